"""Deciding what to send (RFC 9293 section 3.8.6) and building it."""

import micropython
from micropython import const

from ..core import engine
from ..core.clock import origin, times
from ..core.counters import frames
from ..ip import ipv4
from ..wire.frames import outgoing
from ..wire.sequence import assign
from .deadlines import arm, start
from .pool import fetch, room
from .pool import state as pool_state
from .segment import seal

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Any

    from ..core.pointers import object, ptr16, ptr32
    from .tcb import Connection

# tcb.LAYOUT: halves, bits of _FLAGS, bits of _MODES, words
_STATE = const(5)
_FLAGS = const(8)
_MODES = const(9)
_SND_QUEUED = const(10)
_SND_NXT = const(11)
_SND_WND = const(12)
_MAX_SND_WND = const(13)
_CWND = const(14)
_MSS = const(16)
_SND_HEAD = const(17)
_RCV_QUEUED = const(19)
_RCV_WND = const(20)
_RCV_UNACKED = const(21)
_RCV_BUF = const(22)
_SRTT = const(23)
_RTT_END = const(25)
_SMALL_END = const(27)
_TIMER = const(28)
_ACK_NOW = const(0x01)
_READING = const(0x04)
_STARVED = const(0x08)
_WRITING = const(0x10)
_ACK_DELAYED = const(0x20)
_RECOVERING = const(0x100)
_REORDERED = const(0x200)
_STAMPS = const(0x01)
_SACK = const(0x02)
_ECN = const(0x04)
_NO_DELAY = const(0x10)
_RTT_AT = const(24)
_SENT_AT = const(26)

_DECORATED = const(0x1E00)  # reordered, echo_ce, send_cwr, urgent
_SYN_RECEIVED = const(4)
_FIN_WAIT_1 = const(7)
_LAST_ACK = const(9)
_FIN = const(0x01)
_SYN = const(0x02)
_PSH = const(0x08)
_ACK = const(0x10)
_ECT = const(0x200)  # ipv4.send's marks, above the flags
_DONT_FRAGMENT = const(0x4000)
_DEFER = const(0x8000)
_INITIAL_WINDOW = const(4380)
_DELAYED_ACK = const(0)  # the timer
_ACK_DELAY_MS = const(40)
_ACK_EVERY = const(5)  # segments, while more are waiting to be read
_WINDOW_FLOOR = const(2920)
_BURST = const(15360)  # ten segments, which is what the W5500 holds when a near peer sends them at once
_FAR = const(64)  # an SRTT of 8 ms

_owed: "Any" = None


@micropython.viper
def possible_window(connection: object) -> int:
    """Return the window to offer now. It never shrinks, and grows only by a useful amount (section 3.8.6.2.2)."""
    tcb = ptr16(connection.words)
    window = int(room(connection.received, 0)) << 10
    limit = ptr16(pool_state)[0] * 320
    if limit > _BURST and tcb[_SRTT] < _FAR:
        limit = _BURST
    if window > limit:
        window = limit
    if window < _WINDOW_FLOOR - tcb[_RCV_QUEUED] and tcb[_FLAGS] & (_STARVED | _READING) != _STARVED:
        window = _WINDOW_FLOOR - tcb[_RCV_QUEUED]
    if window > tcb[_RCV_BUF] - tcb[_RCV_QUEUED]:
        window = tcb[_RCV_BUF] - tcb[_RCV_QUEUED]
    limit = window - tcb[_RCV_WND]
    if tcb[_FLAGS] & _REORDERED and tcb[_MODES] & _SACK == 0:
        limit = 0  # an ACK with a new window would not count as a duplicate
    return window if limit >= tcb[_MSS] or limit * 2 >= tcb[_RCV_BUF] else tcb[_RCV_WND]


@micropython.viper
def transmit(connection: object, offset: int, length: int, flags: int) -> object:
    """Send one segment that begins `offset` past SND.UNA."""
    words = connection.words
    tcb = ptr16(words)
    frame = ptr32(outgoing)
    assign(frame, words, 44, 72, offset)
    frame[12] = ptr32(tcb)[19]
    header = 20
    if tcb[_MODES] & _STAMPS:
        header = 32
        frame[15] = 0x0A080101
        assign(frame, origin, 64, 0, ptr32(times)[0])
        frame[17] = ptr32(tcb)[20]
    if flags & _SYN:
        header = int(_add_syn_options(connection.tcb, header))
    elif tcb[_FLAGS] & _DECORATED:
        flags = int(_decorate(connection, offset, length, flags))
        header += flags >> 16
        flags &= 0xFFFF
    if length:
        fetch(connection.sending, tcb[_SND_HEAD] + offset, outgoing, 40 + header, length)
    if tcb[_RCV_UNACKED] or length < tcb[_MSS] or tcb[_RCV_WND] < _WINDOW_FLOOR:  # not for each of a burst
        tcb[_RCV_WND] = int(possible_window(connection))
    tcb[_RCV_UNACKED] = 0
    tcb[_FLAGS] &= 0xFFFF ^ (_ACK_NOW | _ACK_DELAYED)
    seal(words, flags | (_DONT_FRAGMENT if tcb[_MSS] > 536 else 0), tcb[_RCV_WND], header, length)


def _add_syn_options(tcb: "Any", header: int) -> int:
    # MSS 1460, SACK permitted, and a window scale of 0: the peer's window may be scaled, ours never needs it.
    options = b"\2\4\x05\xb4\1\1\4\2\1\3\3\0" if tcb.sack else b"\2\4\x05\xb4\1\3\3\0\0\0\0\0"
    outgoing[40 + header : 52 + header] = options
    return header + 4 + 4 * (tcb.sack + tcb.scaling)


def _decorate(connection: "Connection", offset: int, length: int, flags: int) -> int:
    """Add what ECN, urgent data and SACK call for. Return the flags, under the size of the new options."""
    tcb = connection.tcb
    if tcb.echo_ce:
        flags |= 0x40
    if tcb.send_cwr and flags & _ECT:  # on new data only (RFC 3168 section 6.1.2)
        tcb.send_cwr = 0
        flags |= 0x80
    if connection.snd_up > offset:
        outgoing[58], outgoing[59] = divmod(min(connection.snd_up - offset, 0xFFFF), 256)
        flags |= 0x20
    if tcb.reordered and tcb.sack:
        flags |= connection.reassembly.write_sack(tcb.mss - length) << 16
    return flags


@micropython.viper
def send_ack(connection: object) -> object:
    tcb = ptr16(connection.words)
    # A segment past the peer's window would be refused, and its ACK with it. Only a FIN may lie past it.
    limit = tcb[_SND_WND] + int(tcb[_SND_NXT] > tcb[_SND_QUEUED])
    transmit(connection, tcb[_SND_NXT] if tcb[_SND_NXT] < limit else limit, 0, _ACK)


@micropython.viper
def send_new(connection: object, length: int, flags: int) -> object:
    """Send data, and perhaps the FIN, for the first time."""
    tcb = ptr16(connection.words)
    offset = tcb[_SND_NXT]
    tcb[_SND_NXT] = offset + length + (flags & _FIN)  # first: if sending is cut short, it counts as lost
    now = ptr32(times)[0]
    ptr32(tcb)[_SENT_AT] = now
    if tcb[_RTT_END] == 0:
        tcb[_RTT_END] = tcb[_SND_NXT]
        ptr32(tcb)[_RTT_AT] = now
    if length < tcb[_MSS]:
        tcb[_SMALL_END] = tcb[_SND_NXT]
    if offset == 0:
        tcb[_TIMER] = 0  # it was the persist timer, if any
    if length and offset + length == tcb[_SND_QUEUED]:
        flags |= _PSH
    transmit(connection, offset, length, flags | (_ECT if length and tcb[_MODES] & _ECN else 0))


@micropython.viper
def output(connection: object) -> object:
    """Send whatever is due and allowed, and start the timers that this calls for."""
    tcb = ptr16(connection.words)
    if tcb[_STATE] < _SYN_RECEIVED:
        return
    sent = 0
    if tcb[_STATE] > _SYN_RECEIVED and tcb[_STATE] <= _LAST_ACK:
        if tcb[_SND_NXT] == 0 and tcb[_CWND] > _INITIAL_WINDOW:  # restart after idleness (RFC 5681 section 4.1)
            if (ptr32(times)[0] - ptr32(tcb)[_SENT_AT]) & 0x1FFFFFFF > 250 + (tcb[_SRTT] >> 2):
                tcb[_CWND] = _INITIAL_WINDOW
        window = tcb[_CWND]
        if tcb[_FLAGS] & _RECOVERING:
            window += int(connection.recovery.retransmit())
        if window > tcb[_SND_WND]:
            window = tcb[_SND_WND]
        while tcb[_SND_NXT] <= tcb[_SND_QUEUED]:
            unsent = tcb[_SND_QUEUED] - tcb[_SND_NXT]
            length = window - tcb[_SND_NXT]
            if length > tcb[_MSS]:
                length = tcb[_MSS]
            flags = _ACK | _DEFER
            if length >= unsent or unsent == 0:
                length = unsent
                if tcb[_STATE] >= _FIN_WAIT_1:
                    flags |= _FIN
            if length < tcb[_MSS] and flags & _FIN == 0:
                if length <= 0 or (length < unsent and length * 2 < tcb[_MAX_SND_WND]):
                    break  # silly-window avoidance
                # Nagle, as appendix A.3 modifies it. In a long stream, more is likely to fill the segment.
                if tcb[_SND_NXT] and tcb[_FLAGS] & _WRITING and length == unsent:
                    break
                if tcb[_MODES] & _NO_DELAY == 0 and (tcb[_SMALL_END] or tcb[_SND_NXT] > tcb[_MSS] << 2):
                    break
            send_new(connection, length, flags if length > 128 else flags ^ _DEFER)
            sent = flags if length > 128 else 0
    if tcb[_FLAGS] & _ACK_NOW:
        send_ack(connection)
    elif tcb[_RCV_UNACKED] and tcb[_FLAGS] & _ACK_DELAYED == 0:
        start(connection, _DELAYED_ACK, _ACK_DELAY_MS)
    if tcb[_TIMER] == 0 and tcb[_SND_NXT] | tcb[_SND_QUEUED] | tcb[_FLAGS] & _WRITING:
        arm(connection)
    if sent and (tcb[_SND_NXT] < tcb[_MSS] << 2 and tcb[_FLAGS] & _WRITING == 0 or sent & _FIN):
        ipv4.flush()  # in a long stream the next call does this, and the last frame overlaps the program


def owe(connection: "Connection | None") -> None:
    """Put off output() until this batch of frames is over, so that one ACK answers them all (MUST-58, MUST-59)."""
    global _owed
    if _owed is not connection:
        earlier = _owed
        _owed = connection
        if earlier:
            output(earlier)


@micropython.viper
def _pay() -> int:
    global _owed
    connection = _owed
    if connection:
        unacked = ptr16(connection.words)[_RCV_UNACKED]
        if ptr32(frames)[2] == 0 or unacked == 0 or unacked >= _ACK_EVERY:
            _owed = None
            output(connection)
    return 0


engine.pollers.append(_pay)
