"""SEGMENT ARRIVES in the LISTEN state (RFC 9293 section 3.10.7.2)."""

from micropython import const

from ..allocator import heap
from ..core import clock, features
from ..core.counters import count
from ..core.hot import warm
from ..ip.paths import ADDRESSES_BYTES, PORTS, arrived
from ..wire.memory import copy, copy_word
from . import opening, table
from .segment import ACK, RST, SYN, refuse, tcp_in
from .tcb import CLOSED, SYN_RECEIVED, Connection

_HALF_OPEN = const(16)  # past this, SYNs are answered with cookies

_flooded = False  # cookies have been sent


@warm
def _count_half_open(listener: Connection) -> int:
    half_open = 0
    for child in listener.pending[:]:
        if child.tcb.state == SYN_RECEIVED:
            half_open += 1
        elif not child.is_acceptable():
            listener.pending.remove(child)  # which is how a passive open returns to LISTEN
    return half_open


@warm
def _spawn(listener: Connection) -> Connection:
    """Return a connection for the segment that has arrived, with the listener's options."""
    child = Connection(bytearray(listener.words))
    copy(child.words, arrived, 0, 0, ADDRESSES_BYTES)
    copy_word(child.words, arrived, PORTS, PORTS)
    child.tcb.state = CLOSED
    child.tcb.owner = 0
    child.tcb.passive = True
    if listener.settings:
        child.settings = listener.settings
    if opening.defaults:
        opening.take_defaults(child)
    return child


@warm
def arrive(listener: Connection) -> "Connection | None":
    """Return a connection that is to process the segment, if a cookie has made one."""
    global _flooded
    flags = tcp_in.flags
    if flags & RST or not flags & (SYN | ACK):
        return None
    half_open = _count_half_open(listener) if listener.pending else 0
    full = len(listener.pending) - half_open >= listener.backlog
    if flags & ACK:
        if flags & SYN or not _flooded:
            refuse()
            return None
        from . import cookies

        return cookies.redeem(listener, _spawn(listener), full)
    if full or clock.seconds < opening.quiet_until:
        count("tcp_backlog_full" if full else "tcp_quiet_time")
        return None
    if half_open >= _HALF_OPEN or half_open and table.size >= table.limit:
        features.load("cookies")
        from . import cookies

        _flooded = True
        if cookies.answer(listener):
            return None
    if opening.has_room(urgent=False):
        heap.prepare_for_small()
        child = _spawn(listener)
        opening.offer_options(child)
        opening.accept_syn(child)
        listener.pending.append(child)
        opening.begin(child, SYN_RECEIVED)
    return None
