"""Making room at the connection limit, and finding sockets that the program dropped without closing.

MicroPython gives Python classes neither finalisers nor weak references. So a TCB records where
its socket is as a distance, which the collector does not follow. After a collection, small
tuples fill the gaps in the heap: where a tuple now stands, the socket is gone. Nothing is written
through that address, and at worst a dropped socket is found on a later try.
"""

import gc
import struct

import uctypes
from micropython import const

from ..core import clock
from ..core.counters import count
from . import closing, table
from .tcb import FIN_WAIT_2, SYN_RECEIVED, Connection

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Any

_CLOSING_ALLOWANCE = const(32)  # closed connections that still deliver data may pass the limit by this many

_searched_at = -1


def _fill_gaps(last: int) -> "Any":
    """The heap hands out its lowest free block first, so this fills every gap up to address `last`."""
    chain: "Any" = (None,)
    try:
        while id(chain) < last:
            chain = (chain,)  # one block
    except MemoryError:
        pass
    return chain


def _socket_address(connection: Connection) -> int:
    return int(id(connection) + connection.tcb.owner)


def close_dropped() -> None:
    owned = [connection for connection in table.bound + table.connections() if connection.tcb.owner]
    if not owned:
        return
    last = max(map(_socket_address, owned))
    kind = struct.pack("P", id(tuple))
    gc.collect()
    _fill_gaps(last)  # the blocks keep their contents when they are freed again
    for connection in [each for each in owned if uctypes.bytes_at(_socket_address(each), len(kind)) == kind]:
        count("tcp_dropped_sockets")
        closing.close(connection)


def make_room(urgent: bool) -> bool:
    """The table is full. Return whether one more connection may enter it. A SYN is not `urgent`."""
    global _searched_at
    if not _evict() and (urgent or _searched_at != clock.seconds):
        _searched_at = clock.seconds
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
