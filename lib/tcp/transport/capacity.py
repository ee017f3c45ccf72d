"""Making room: at the connection limit, and when sockets that the program dropped hold what others need."""

from micropython import const

from ..core import clock
from ..core.counters import count, counts
from ..wire import dropped
from . import budget, closing, rings, table
from .tcb import FIN_WAIT_2, SYN_RECEIVED, Connection

_CLOSING_ALLOWANCE = const(32)  # closed connections that still deliver data may pass the limit by this many
_LONGEST_PAUSE = const(16)  # seconds between searches: each takes two collections, and a stranger can provoke one

_pause = 0
_next_sweep = 0
_crowd = table.CROWD  # the table's size at which to search
_refusals = 0
_used_at = -1  # rings.state.used_at, at the last search for hoarders
_looked_at = -1  # clock.seconds; going through the table at every tick would slow a crowd down


def close_dropped() -> None:
    """Close the connections and listeners whose sockets the program has dropped."""
    global _pause, _next_sweep
    owned = [connection for connection in table.bound + table.connections() if connection.tcb.owner]
    found = dropped.find(owned, [each.tcb.owner for each in owned], table.socket_types)
    _pause = 0 if found else min(2 * _pause or 1, _LONGEST_PAUSE)
    _next_sweep = clock.seconds + _pause
    for connection in found:
        count("tcp_dropped_sockets")
        closing.close(connection)


def sweep() -> None:
    """close_dropped(), unless that found nothing a moment ago."""
    if clock.seconds >= _next_sweep:
        close_dropped()


def _hoards(connection: Connection) -> bool:
    tcb = connection.tcb
    return bool(tcb.owner and tcb.rcv_claim and tcb.heard_at < clock.seconds - 1)


def watch() -> None:
    """A task. Dropped sockets can use up the buffers or the heap long before the table is full."""
    global _crowd, _refusals, _used_at, _looked_at
    if _refusals != (refusals := counts.get("tcp_table_full", 0)):
        _refusals = refusals
        sweep()
    wanted = _used_at != rings.state.used_at  # while no data moves, nobody misses what is hoarded
    if wanted and budget.is_spent() and clock.seconds >= _next_sweep and clock.seconds != _looked_at:
        _looked_at = clock.seconds
        if any(map(_hoards, table.connections())):
            _used_at = rings.state.used_at
            close_dropped()
    if table.size >= _crowd:
        _crowd = 2 * table.size
        close_dropped()
    _crowd = max(min(_crowd, 2 * table.size), table.CROWD)


def make_room(urgent: bool) -> bool:
    """The table is full. Return whether one more connection may enter it.

    A SYN is not `urgent`. It is handled too deep in a board's stack for a search, so watch() makes one for its retry.
    """
    if not _evict() and urgent:
        close_dropped()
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
