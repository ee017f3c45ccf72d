"""Taking a port, and the passive OPEN (RFC 9293 section 3.10.1)."""

import errno

from micropython import const

from ..core import engine
from ..ip import host, paths
from ..ip.paths import LOCAL, LOCAL_PORT
from ..ip.ports import random_port
from . import opening, table, time_wait
from .tcb import LISTEN, Connection

_SHORTEST_BACKLOG = const(8)  # a browser opens six connections at once
_CROWD = const(8)  # from this many bound sockets on, some may have been dropped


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
        opening.shortage().close_dropped()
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
        from ..core import port_errors

        raise OSError(port_errors.EADDRNOTAVAIL, "not this board's address")
    if len(table.bound) >= _CROWD and not engine.in_background():
        opening.shortage().before_binding()
    if not port:
        while _taken(connection, local, port := random_port()):
            pass
    _claim(connection, local, port)
    paths.set_address(connection.words, LOCAL, local)
    paths.set_port(connection.words, LOCAL_PORT, port)
    table.bound.append(connection)


def listen(listener: Connection, backlog: int) -> None:
    time_wait.prepare()
    if listener not in table.bound:
        bind(listener, host.ANY, 0)
    listener.backlog = max(backlog, _SHORTEST_BACKLOG)
    if listener.tcb.state != LISTEN:
        if listener.tcb.reuse_address:
            _claim(listener, paths.local_address(listener.words), paths.port(listener.words, LOCAL_PORT))
        listener.pending = []
        listener.tcb.state = LISTEN
