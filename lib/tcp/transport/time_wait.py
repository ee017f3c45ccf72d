"""TIME-WAIT (RFC 9293 section 3.6.1) in records of 32 bytes. When they run out, the oldest is reused.

A record is a path with its ports (16 bytes), SND.NXT, RCV.NXT, TS.Recent, and the second it ends.
"""

import micropython
from micropython import const

from ..core import clock
from ..core.counters import count, throttled
from ..ip.ipv4 import arrived
from ..wire.frames import incoming, outgoing
from ..wire.memory import copy
from ..wire.sequence import assign, distance
from .segment import ACK, FIN, RST, SEG_SEQ, SYN, seal, seg
from .tcb import SND_UNA

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from ..core.pointers import object, ptr32
    from .tcb import Connection

_BYTES = const(32 * 32)
_HAS_STAMPS = const(10)
_CHALLENGED = const(11)
_SND_NXT_AT = const(16)
_RCV_NXT_AT = const(20)
_TS_RECENT_AT = const(24)
_TWO_MSL = const(240)  # seconds (MUST-13)

records = bytearray(_BYTES)
_next = 0


@micropython.viper
def find(path: ptr32) -> int:
    """Return the offset of this connection's record, or -1."""
    words = ptr32(records)
    at = 0
    while at < _BYTES >> 2:
        if words[at + 3] == path[3] and words[at + 1] == path[1] and words[at] == path[0]:
            if words[at + 7] > int(clock.seconds):
                return at << 2
        at += 8
    return -1


@micropython.viper
def _keep(at: int, seconds: int) -> object:
    ptr32(records)[(at >> 2) + 7] = int(clock.seconds) + seconds


def add(connection: "Connection") -> None:
    global _next
    at = _next
    _next = (at + 32) % _BYTES
    copy(records, connection.words, at, 0, 16)
    copy(records, connection.words, at + _SND_NXT_AT, SND_UNA, 12)
    records[at + _HAS_STAMPS] = connection.tcb.stamps
    records[at + _CHALLENGED] = 0
    _keep(at, _TWO_MSL + 1)


def clear() -> None:
    records[:] = bytes(_BYTES)


def forget(path: bytearray) -> int:
    """End this connection's record. Return its offset, or -1."""
    at = find(path)
    if at >= 0:
        _keep(at, 0)
    return at


def succeed(words: bytearray) -> bool:
    """If a new connection replaces a record, start it past the old one's sequence numbers (MAY-2)."""
    at = forget(words)
    if at >= 0:
        assign(words, records, SND_UNA, at + _SND_NXT_AT, 0x10001)
    return at >= 0


def _reopens(at: int) -> bool:
    """RFC 6191 section 2."""
    if seg.stamp_at:
        newer = distance(incoming, records, seg.stamp_at, at + _TS_RECENT_AT) if records[at + _HAS_STAMPS] else 1
        if newer:
            return newer > 0
    return distance(incoming, records, SEG_SEQ, at + _RCV_NXT_AT) >= 0


def arrive() -> bool:
    """Return whether the segment belongs to a record, and has been dealt with."""
    at = find(arrived)
    flags = seg.flags
    if at < 0 or flags & (SYN | ACK | RST) == SYN and _reopens(at):
        return False
    start = distance(incoming, records, SEG_SEQ, at + _RCV_NXT_AT)
    if flags & RST:
        count("tcp_reset_in_time_wait")
        if records[at + _CHALLENGED] and not start:  # a rebooted peer's answer. Others are RFC 1337's hazard.
            _keep(at, 0)
    elif (start or seg.length or flags & (SYN | FIN)) and not throttled("tcp_challenge_limited", 100):
        if flags & FIN and start + seg.length == -1:
            _keep(at, _TWO_MSL + 1)
        records[at + _CHALLENGED] = flags & SYN
        _acknowledge(at)
    return True


def _acknowledge(at: int) -> None:
    copy(outgoing, records, SEG_SEQ, at + _SND_NXT_AT, 8)
    outgoing[60:64] = b"\1\1\x08\x0a"
    assign(outgoing, clock.origin, 64, 0, clock.now)
    assign(outgoing, records, 68, at + _TS_RECENT_AT, 0)
    seal(records[at : at + 16], ACK, 0, 20 + 12 * records[at + _HAS_STAMPS], 0)
