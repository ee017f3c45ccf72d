"""Making room at the connection limit."""

from micropython import const

from ..core import clock
from ..core.counters import count
from . import closing, dropped, table
from .tcb import FIN_WAIT_2, SYN_RECEIVED

_CLOSING_ALLOWANCE = const(32)  # closed connections that still deliver data may pass the limit by this many
_SWEEP_SECONDS = const(2)  # a search takes two collections, and a stranger can provoke one

_next_sweep = 0


def close_dropped() -> None:
    """Close the connections and listeners whose sockets the program has dropped."""
    owned = [connection for connection in table.bound + table.connections() if connection.tcb.owner]
    for connection in dropped.find(owned, [each.tcb.owner for each in owned], getattr(table, "socket_types", ())):
        count("tcp_dropped_sockets")
        closing.close(connection)


def sweep() -> None:
    """close_dropped(), unless that was tried a moment ago."""
    global _next_sweep
    if clock.seconds >= _next_sweep:
        _next_sweep = clock.seconds + _SWEEP_SECONDS
        close_dropped()


def make_room(urgent: bool) -> bool:
    """The table is full. Return whether one more connection may enter it. A SYN is not `urgent`."""
    if not _evict():
        if urgent:
            close_dropped()
        else:
            sweep()
        _evict()
    finishing = sum(connection.tcb.closed for connection in table.connections())
    if table.size - min(finishing, _CLOSING_ALLOWANCE) < table.limit:
        return True
    count("tcp_table_full")
    return False


def _evict() -> bool:
    """Forget a connection that no program will miss, and whose data has all been delivered."""
    for connection in table.connections():
        tcb = connection.tcb
        if tcb.closed and tcb.state == FIN_WAIT_2 or tcb.passive and tcb.state == SYN_RECEIVED and tcb.backoff:
            count("tcp_evicted")
            closing.fail(connection, 0)
            return True
    return False
