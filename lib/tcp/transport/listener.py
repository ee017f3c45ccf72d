"""Binding, the LISTEN state and accepting (RFC 9293 sections 3.10.1 and 3.10.7.2)."""

import errno

from micropython import const

from ..core import clock, heap
from ..core.counters import count
from ..core.hot import warm
from ..ip import host, paths
from ..ip.paths import ADDRESSES_BYTES, LOCAL, LOCAL_PORT, PORTS, arrived
from ..wire.memory import copy, copy_word
from . import opening, table
from .segment import ACK, RST, SYN, refuse, tcp_in
from .tcb import CLOSED, LISTEN, SYN_RECEIVED, Connection

_HALF_OPEN = const(16)  # past this, SYNs are answered with cookies
_SHORTEST_BACKLOG = const(8)  # a browser opens six connections at once

_flooded = False  # cookies have been sent


def _taken(connection: Connection, local: bytes, port: int) -> bool:
    sharing = connection.tcb.reuse_address
    for other in table.bound if sharing else table.bound + table.connections():
        if other is not connection and paths.port(other.words, LOCAL_PORT) == port and other.tcb.owner:
            if not (local[0] and other.words[LOCAL]) or paths.local_address(other.words) == local:
                if other.tcb.state == LISTEN or not (sharing and other.tcb.reuse_address):
                    return True
    return False


def _claim(connection: Connection, local: bytes, port: int) -> None:
    if _taken(connection, local, port):
        heap.load("transport.capacity")
        from . import capacity

        capacity.close_dropped()
        if _taken(connection, local, port):
            raise OSError(errno.EADDRINUSE)


def ask_to_give_way(port: int) -> None:
    """Outside the lock, before bind(): tell the listeners that have offered to give this port up."""
    for other in table.bound[:]:
        if other.give_way and paths.port(other.words, LOCAL_PORT) == port:
            other.give_way()


def bind(connection: Connection, local: bytes, port: int) -> None:
    if connection.tcb.state or connection in table.bound or connection.tcb.snd_nxt:
        raise OSError(errno.EINVAL, "already bound")
    if local not in (host.ANY, host.ANY_VERSION) and not host.is_own(local):
        from ..core import errors

        raise OSError(errors.EADDRNOTAVAIL, "not this board's address")
    if not port:
        from ..ip.ports import random_port

        while _taken(connection, local, port := random_port()):
            pass
    _claim(connection, local, port)
    paths.set_address(connection.words, LOCAL, local)
    paths.set_port(connection.words, LOCAL_PORT, port)
    table.bound.append(connection)


def listen(listener: Connection, backlog: int) -> None:
    if listener not in table.bound:
        bind(listener, host.ANY, 0)
    listener.backlog = max(backlog, _SHORTEST_BACKLOG)
    if listener.tcb.state != LISTEN:
        if listener.tcb.reuse_address:
            _claim(listener, paths.local_address(listener.words), paths.port(listener.words, LOCAL_PORT))
        listener.pending = []
        listener.arrive = _arrive
        listener.tcb.state = LISTEN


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
    return child


@warm
def _arrive(listener: Connection) -> "Connection | None":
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
        heap.load("transport.cookies")
        from . import cookies

        _flooded = True
        if cookies.answer(listener):
            return None
    if opening.has_room(urgent=False):
        child = _spawn(listener)
        opening.offer_options(child)
        opening.accept_syn(child)
        listener.pending.append(child)
        opening.begin(child, SYN_RECEIVED)
    return None
