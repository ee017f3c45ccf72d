"""Binding, the LISTEN state and accepting (RFC 9293 sections 3.10.1 and 3.10.7.2)."""

import errno

from micropython import const

from ..core import clock
from ..core.counters import count
from ..ip import host
from ..ip.ipv4 import arrived
from . import opening, table, time_wait  # noqa: F401  (a server needs it at its first close)
from .segment import ACK, RST, SYN, refuse, seg
from .tcb import LISTEN, SYN_RECEIVED, Connection

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Any

_HALF_OPEN = const(16)  # past this, SYNs are answered with cookies
_SHORTEST_BACKLOG = const(8)  # a browser opens six connections at once
_EADDRNOTAVAIL = const(99)

_cookies: "Any" = None  # the module, once a flood has needed it


def _taken(connection: Connection, local: bytes, port: bytes) -> bool:
    sharing = connection.tcb.reuse_address
    for other in table.bound if sharing else table.bound + table.connections():
        if other is not connection and other.words[14:16] == port and other.tcb.owner:
            if local == host.ANY or other.words[:4] in (local, host.ANY):
                if other.tcb.state == LISTEN or not (sharing and other.tcb.reuse_address):
                    return True
    return False


def _claim(connection: Connection, local: bytes, port: bytes) -> None:
    if _taken(connection, local, port):
        from . import capacity

        capacity.close_dropped()
        if _taken(connection, local, port):
            raise OSError(errno.EADDRINUSE)


def bind(connection: Connection, local: bytes, number: int) -> None:
    if connection.tcb.state or connection in table.bound or connection.tcb.snd_nxt:
        raise OSError(errno.EINVAL, "already bound")
    if local != host.ANY and not host.is_own(local):
        raise OSError(_EADDRNOTAVAIL, "not this board's address")
    port = number.to_bytes(2, "big")
    while port == b"\0\0" or not number and _taken(connection, local, port):
        from .active_open import random_port

        port = random_port()
    _claim(connection, local, port)
    connection.words[:4] = local
    connection.words[14:16] = port
    table.bound.append(connection)


def listen(listener: Connection, backlog: int) -> None:
    if listener not in table.bound:
        bind(listener, host.ANY, 0)
    listener.backlog = max(backlog, _SHORTEST_BACKLOG)
    if listener.tcb.state != LISTEN:
        if listener.tcb.reuse_address:
            _claim(listener, bytes(listener.words[:4]), bytes(listener.words[14:16]))
        listener.pending = []
        listener.arrive = _arrive
        listener.tcb.state = LISTEN


def _count_half_open(listener: Connection) -> int:
    half_open = 0
    for child in listener.pending[:]:
        if child.tcb.state < SYN_RECEIVED:
            listener.pending.remove(child)  # which is how a passive open returns to LISTEN
        half_open += child.tcb.state == SYN_RECEIVED
    return half_open


def spawn(listener: Connection) -> Connection:
    """Return a connection for the segment that has arrived, with the listener's options."""
    words = bytearray(listener.words)
    words[:8] = arrived[:8]
    words[12:16] = arrived[12:16]
    child = Connection(words)
    child.tcb.state = child.tcb.owner = child.tcb.reading = 0
    child.tcb.passive = 1
    if listener.settings:
        child.settings = listener.settings
    return child


def _arrive(listener: Connection) -> "Connection | None":
    """Return a connection that is to process the segment, if a cookie has made one."""
    global _cookies
    if seg.flags & RST or not seg.flags & (SYN | ACK):
        return None
    half_open = _count_half_open(listener) if listener.pending else 0
    full = len(listener.pending) - half_open >= listener.backlog
    if seg.flags & ACK:
        if seg.flags & SYN or not (_cookies and _cookies.valid()):
            refuse()
        elif not full and _cookies.has_room(listener):
            child = _cookies.open_from(spawn(listener))
            listener.pending.append(child)
            return child  # type: ignore[no-any-return, unused-ignore]
    elif full or clock.seconds < opening.quiet_until:
        count("tcp_backlog_full" if full else "tcp_quiet_time")
    else:
        if half_open >= _HALF_OPEN or half_open and table.size >= table.limit:
            from . import cookies as _cookies  # type: ignore[no-redef, unused-ignore]

            if _cookies.answer(listener):
                return None
        if opening.has_room():
            child = spawn(listener)
            opening.offer_options(child)
            opening.accept_syn(child)
            listener.pending.append(child)
            opening.begin(child, SYN_RECEIVED)
    return None
