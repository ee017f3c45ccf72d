"""SYN cookies (RFC 4987 section 3.6): a flooded listener keeps no state until the handshake ends.

The initial sequence number is a keyed hash, with the peer's MSS in its last two bits. A
connection that is opened this way has no other options.
"""

import hashlib

from micropython import const

from ..core import clock
from ..core.counters import count
from ..ip.ipv4 import arrived
from ..wire.frames import incoming, outgoing
from ..wire.sequence import assign
from . import closing, opening, table
from .segment import ACK, SEG_ACK, SEG_SEQ, SYN, seal, seg
from .tcb import RCV_NXT, SND_UNA, SYN_RECEIVED, Connection

_SIZES = (64, 536, 1220, 1460)
_PERIOD = const(64)  # seconds; a cookie is good in its own period and the next
_WINDOW = const(2920)
_ABANDONED = const(3)  # unanswered retransmissions of a SYN-ACK

_last_period = -2
_numbers = bytearray(8)  # the peer's initial sequence number, and ours


def _cookie(period: int, size: int) -> bytes:
    facts = arrived[:8] + arrived[12:16] + _numbers[:4] + bytes((period & 0xFF, size))
    digest = hashlib.sha256(opening.secret + facts).digest()
    return digest[:3] + bytes((digest[3] & 0xFC | size,))


def _recycle(listener: Connection, retransmissions: int) -> bool:
    """Forget the oldest half-open connection, if it has waited that long (RFC 4987 section 3.4)."""
    for child in listener.pending:
        if child.tcb.state == SYN_RECEIVED and child.tcb.backoff >= retransmissions:
            count("tcp_evicted")
            closing.fail(child, 0)
            return True
    return False


def has_room(listener: Connection) -> bool:
    """A peer that has returned its cookie goes before one that has not answered."""
    if table.size >= table.limit:
        _recycle(listener, 0)
    return opening.has_room()


def answer(listener: Connection) -> bool:
    """Answer the SYN with a cookie. Return false if there is room for a half-open connection after all."""
    global _last_period
    if _recycle(listener, _ABANDONED):
        return False
    if closing.time_wait:
        closing.time_wait.forget(arrived)  # or its record would take the ACK
    count("tcp_cookies_sent")
    _last_period = clock.seconds // _PERIOD
    assign(_numbers, incoming, 0, SEG_SEQ, 0)
    size = max(sum(size <= (seg.mss or 536) for size in _SIZES) - 1, 0)
    outgoing[SEG_SEQ:SEG_ACK] = _cookie(_last_period, size)
    assign(outgoing, incoming, SEG_ACK, SEG_SEQ, 1)
    outgoing[60:64] = b"\2\4\x05\xb4"
    seal(arrived, SYN | ACK, min(_WINDOW, listener.tcb.rcv_buf), 24, 0)
    return True


def valid() -> bool:
    period = clock.seconds // _PERIOD
    if period - _last_period > 1:
        return False
    assign(_numbers, incoming, 0, SEG_SEQ, -1)
    assign(_numbers, incoming, 4, SEG_ACK, -1)
    return any(_numbers[4:] == _cookie(period - age, _numbers[7] & 3) for age in (0, 1))


def open_from(child: Connection) -> Connection:
    """Put `child` in the state that the SYN would have, for the ACK that valid() has just checked."""
    tcb = child.tcb
    assign(child.words, _numbers, RCV_NXT, 0, 1)
    assign(child.words, _numbers, SND_UNA, 4, 0)
    tcb.mss = opening.effective_mss(child, _SIZES[_numbers[7] & 3])
    tcb.snd_nxt = 1
    tcb.rcv_wnd = min(_WINDOW, tcb.rcv_buf)
    table.add(child)
    tcb.state = SYN_RECEIVED
    return child
