"""Making room: at the connection limit, and when sockets that the program dropped hold what others need."""

from micropython import const

from ..allocator import heap
from ..core import clock, engine
from ..core.counters import count, counts
from ..ip import paths
from . import budget, closing, rings, table
from .tcb import FIN_WAIT_2, SYN_RECEIVED, Connection

_CLOSING_ALLOWANCE = const(32)  # closed connections that still deliver data may pass the limit by this many
_LONGEST_PAUSE = const(16)  # seconds between searches: each is slow, and a stranger can provoke one
_LULL = const(3)  # a program that has let so many times a search's length pass between two connections is in no hurry
_REST = const(20)  # any other gives one part in so many of its time


def _held() -> "list[Connection]":
    """Return the connections that the program has been given a socket for, and has not closed."""
    return [connection for connection in table.connections() if connection.tcb.owner]


def _hoards(connection: Connection) -> bool:
    tcb = connection.tcb
    return bool(tcb.owner and tcb.rcv_claim and tcb.heard_at < clock.seconds - 1)


def _evict() -> bool:
    """Forget a connection that no program will miss, and whose data has all been delivered."""
    for connection in table.connections():
        tcb = connection.tcb
        if tcb.closed and tcb.state == FIN_WAIT_2 or tcb.passive and tcb.state == SYN_RECEIVED and tcb.backoff:
            count("tcp_evicted")
            closing.fail(connection, 0)
            return True
    return False


class Shortage:
    def __init__(self) -> None:
        self.pause = self.next_search = 0  # seconds
        self.crowd = table.CROWD  # the table's size at which to search
        self.refusals = 0
        self.used_at = -1  # rings.state.used_at, at the last search for hoarders
        self.looked_at = -1  # clock.seconds; going through the table at every tick would slow a crowd down
        self.searched_at = self.search_ms = 0  # the last search's end and length
        self.survivors = 0  # of its connections
        self.bound_crowd = 0  # so many bound sockets call for the next

    def close_dropped(self) -> None:
        """Close the connections and listeners whose sockets the program has dropped."""
        clock.update()
        owned = [connection for connection in table.bound if connection.tcb.owner] + _held()
        found = heap.with_dropped_sockets(owned, [each.tcb.owner for each in owned])
        self.pause = 0 if found else min(2 * self.pause or 1, _LONGEST_PAUSE)
        self.next_search = clock.seconds + self.pause
        for connection in found:
            count("tcp_dropped_sockets")
            closing.close(connection)
        self.crowd = max(2 * table.size, table.CROWD)
        self.survivors, self.bound_crowd = len(_held()), 2 * len(table.bound)
        self.search_ms = clock.staleness()
        clock.update()
        self.searched_at = clock.now

    def before_opening(self, lull_ms: int, peer: bytes) -> None:
        """The program may have dropped what it has opened since the last search, or be replacing a connection.

        That matters long before anything is short here: the peer may have room for only a few.
        """
        if lull_ms >= _LULL * self.search_ms or clock.since(self.searched_at) >= _REST * self.search_ms:
            held = _held()
            self.survivors = min(self.survivors, len(held))
            rested = bool(peer) and clock.seconds >= self.next_search
            if len(held) > self.survivors or rested and any(paths.peer_address(each.words) == peer for each in held):
                self.close_dropped()

    def before_binding(self) -> None:
        self.bound_crowd = min(self.bound_crowd, 2 * len(table.bound))
        if len(table.bound) >= self.bound_crowd:
            self.close_dropped()

    def watch(self) -> None:
        """For a task. Dropped sockets can use up the buffers or the heap long before the table is full."""
        rested = clock.seconds >= self.next_search
        refusals = counts.get("tcp_table_full", 0)
        suspicious = rested and refusals != self.refusals
        self.refusals = refusals
        wanted = self.used_at != rings.state.used_at  # while no data moves, nobody misses what is hoarded
        if wanted and budget.is_spent():
            engine.wake_at(clock.seconds + 1)
            if rested and clock.seconds != self.looked_at:
                self.looked_at = clock.seconds
                if any(map(_hoards, table.connections())):
                    self.used_at, suspicious = rings.state.used_at, True
        if table.size >= self.crowd:
            self.crowd, suspicious = 2 * table.size, True
        self.crowd = max(min(self.crowd, 2 * table.size), table.CROWD)
        if suspicious:
            heap.when_convenient(self.close_dropped)

    def make_room(self, urgent: bool) -> bool:
        """The table is full. Return whether one more connection may enter it.

        A SYN is not `urgent`. It is handled too deep in a board's stack for a search: watch() sees to its retry.
        """
        if not _evict() and urgent:
            self.close_dropped()
            _evict()
        finishing = sum(connection.tcb.closed for connection in table.connections())
        if table.size - min(finishing, _CLOSING_ALLOWANCE) < table.limit:
            return True
        count("tcp_table_full")
        return False


shortage = Shortage()
