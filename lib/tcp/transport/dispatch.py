"""Where each TCP segment goes: header prediction, a connection's full checks, TIME-WAIT, a listener, or a reset."""

import micropython
from micropython import const

from ..core import clock
from ..core.counters import count
from ..ip import ipv4
from ..ip.ipv4 import arrived
from ..wire.frames import incoming
from ..wire.sequence import distance
from . import closing, input, table
from .output import owe
from .queues import acknowledge, deliver
from .segment import fields, parse, refuse

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Any

    from ..core.pointers import object, ptr8, ptr16, ptr32

# tcb.LAYOUT: halves, bits of _MODES, words
_STATE = const(5)
_FLAGS = const(8)
_MODES = const(9)
_SND_NXT = const(11)
_SND_WND = const(12)
_MAX_SND_WND = const(13)
_RCV_WND = const(20)
_RCV_UNACKED = const(21)
_BACKOFF = const(29)
_SND_SCALE = const(30)
_PEER_WINDOW = const(31)
_SND_WL1 = const(33)
_STAMPS = const(0x01)
_HEARD_AT = const(21)

_ESTABLISHED = const(5)
_PSH = const(0x08)
_ACK = const(0x10)


@micropython.viper
def _predicted(connection: object) -> bool:
    """Handle the usual segment: the next in order, with new data or a new ACK and nothing else to say."""
    tcb = ptr16(connection.words)
    frame = ptr32(incoming)
    segment = ptr16(fields)  # flags, length, window, data_at, stamp_at
    if (
        tcb[_STATE] != _ESTABLISHED
        or tcb[_FLAGS] >> 8 | tcb[_BACKOFF] | tcb[_SND_WL1]
        or segment[0] | _PSH != _ACK | _PSH
    ):
        return False
    if frame[11] != ptr32(tcb)[19] or segment[1] > tcb[_RCV_WND] or segment[2] == 0 or tcb[_SND_WND] == 0:
        return False
    acked = 0 if frame[12] == ptr32(tcb)[18] else int(distance(frame, tcb, 48, 72))
    if acked < 0 or acked > tcb[_SND_NXT] or acked | segment[1] == 0:
        return False
    if segment[4] and tcb[_MODES] & _STAMPS and frame[16] != ptr32(tcb)[20]:
        if int(distance(frame, tcb, 64, 80)) < 0:
            return False
        if tcb[_RCV_UNACKED] == 0:
            ptr32(tcb)[20] = frame[16]
    ptr32(tcb)[_HEARD_AT] = int(clock.seconds)
    tcb[_PEER_WINDOW] = segment[2]
    window = segment[2] << tcb[_SND_SCALE]
    tcb[_SND_WND] = window if window < 0xFFFF else 0xFFFF
    if tcb[_SND_WND] > tcb[_MAX_SND_WND]:
        tcb[_MAX_SND_WND] = tcb[_SND_WND]
    if acked:
        acknowledge(connection, acked)
    if segment[1]:
        deliver(connection, segment[3], segment[1])
    owe(connection)
    return True


@micropython.viper
def _receive(buffer: object, length: object) -> object:
    path = ptr8(arrived)
    if path[10] or buffer is not incoming:  # MUST-57; and a segment past our MSS, reassembled
        count("tcp_not_acceptable")
        return
    options = int(parse(length))
    if options:
        connection = table.find(arrived) or _find_other()
        if connection and (options > 1 or path[11] == 3 or not _predicted(connection)):
            input.arrive(connection)


def _find_other() -> "Any":
    if closing.time_wait and closing.time_wait.arrive():
        return None
    for listener in table.bound:
        words = listener.words
        if words[15] == arrived[15] and words[14] == arrived[14] and listener.arrive:
            if not words[0] or words[:4] == arrived[:4]:
                return listener.arrive(listener)
    count("tcp_no_connection")
    return refuse()


def _error(path: bytearray, quoted: bytes, error: int, hard: bool, payload_limit: int) -> None:
    from . import path_errors

    path_errors.arrive(path, quoted, error, hard, payload_limit)


ipv4.handlers[6] = _receive
ipv4.error_handlers[6] = _error
