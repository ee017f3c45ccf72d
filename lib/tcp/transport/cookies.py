"""SYN cookies (RFC 4987 section 3.6): a flooded listener keeps no state until the handshake ends.

The initial sequence number is a keyed hash, with the peer's MSS in its last two bits. A
connection that is opened this way has no other options.
"""

import hashlib

from micropython import const

from ..core import clock
from ..core.counters import count
from ..ip import paths
from ..ip.paths import arrived
from ..wire.frames import incoming, outgoing
from ..wire.memory import copy
from ..wire.sequence import assign
from . import closing, opening, segment, table, time_wait
from .rings import SCRAP_BYTES
from .segment import (
    ACK,
    DEFAULT_IPV6_MSS,
    DEFAULT_MSS,
    HEADER_BYTES,
    LARGEST_MSS,
    SEG_ACK,
    SEG_SEQ,
    SYN,
    seg,
)
from .tcb import RCV_NXT, SND_UNA, SYN_RECEIVED, Connection

_SIZES = (64, DEFAULT_MSS, DEFAULT_IPV6_MSS, LARGEST_MSS)
_SIZE_BITS = const(3)
_PERIOD = const(64)  # seconds; a cookie is good in its own period and the next
_ABANDONED = const(3)  # unanswered retransmissions of a SYN-ACK

_last_period = -2


def _number(at: int, increase: int) -> bytearray:
    number = bytearray(4)
    assign(number, incoming, 0, at, increase)
    return number


def _cookie(peers_number: bytearray, period: int, size_index: int) -> bytes:
    facts = paths.identity(arrived) + peers_number + bytes((period & 0xFF, size_index))
    digest = hashlib.sha256(opening.secret + facts).digest()
    return digest[:3] + bytes((digest[3] & ~_SIZE_BITS | size_index,))


def _window(listener: Connection) -> int:
    return min(SCRAP_BYTES, listener.tcb.rcv_buf)  # all that can be promised with no claim


def _recycle(listener: Connection, retransmissions: int) -> bool:
    """Forget the oldest half-open connection, if it has waited that long (RFC 4987 section 3.4)."""
    for child in listener.pending:
        if child.tcb.state == SYN_RECEIVED and child.tcb.backoff >= retransmissions:
            count("tcp_evicted")
            closing.fail(child, 0)
            return True
    return False


def answer(listener: Connection) -> bool:
    """Answer the SYN with a cookie. Return false if there is room for a half-open connection after all."""
    global _last_period
    if _recycle(listener, _ABANDONED):
        return False
    time_wait.forget(arrived)  # or its record would take the ACK
    count("tcp_cookies_sent")
    _last_period = clock.seconds // _PERIOD
    mss = seg.mss or (DEFAULT_IPV6_MSS if arrived[paths.LOCAL] == paths.IPV6_NET else DEFAULT_MSS)
    size_index = len([size for size in _SIZES[1:] if size <= mss])
    segment.begin(SYN | ACK)
    outgoing[SEG_SEQ:SEG_ACK] = _cookie(_number(SEG_SEQ, 0), _last_period, size_index)
    assign(outgoing, incoming, SEG_ACK, SEG_SEQ, 1)
    copy(outgoing, segment.own_mss_option, segment.OPTIONS_AT, 0, len(segment.own_mss_option))
    segment.seal(arrived, _window(listener), HEADER_BYTES + len(segment.own_mss_option), 0, 0)
    return True


def redeem(listener: Connection, child: Connection, full: bool) -> "Connection | None":
    """If the ACK returns a cookie and there is room, return `child` in the state that the SYN would have left."""
    period = clock.seconds // _PERIOD
    peers_number, cookie = _number(SEG_SEQ, -1), _number(SEG_ACK, -1)
    size_index = cookie[-1] & _SIZE_BITS
    if period - _last_period > 1 or all(cookie != _cookie(peers_number, period - age, size_index) for age in (0, 1)):
        segment.refuse()
        return None
    if not full and table.size >= table.limit:  # a peer that has returned its cookie goes before one that has not
        _recycle(listener, 0)
    if full or not opening.has_room(urgent=False):
        return None
    tcb = child.tcb
    assign(child.words, peers_number, RCV_NXT, 0, 1)
    assign(child.words, cookie, SND_UNA, 0, 0)
    tcb.mss = opening.effective_mss(child, _SIZES[size_index])
    tcb.snd_nxt = 1
    tcb.rcv_wnd = _window(listener)
    tcb.ack_now = True  # to offer a larger window
    listener.pending.append(child)
    table.add(child)
    tcb.state = SYN_RECEIVED
    return child
