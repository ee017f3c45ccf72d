"""Data that arrives out of order (SHLD-31), and the SACK blocks that report it (RFC 2018).

The data goes straight to its place in the receive ring. Only a list of ranges is kept here.
"""

from micropython import const

from ..core.counters import count
from ..wire.frames import incoming, outgoing
from ..wire.sequence import assign
from . import closing, pool
from .input import take_fin, take_in_order
from .output import send_ack
from .queues import advance
from .ranges import merged, shifted
from .segment import FIN, seg
from .tcb import RCV_NXT, Connection

_RANGES = const(8)


class Reassembly:
    def __init__(self, connection: Connection) -> None:
        self.connection = connection
        self.ranges: "list[tuple[int, int]]" = []  # from RCV.NXT
        self.latest = 0  # where the last segment began
        self.fin_at = -1

    def write_sack(self, room: int) -> int:
        """Write as many blocks as fit in `room` bytes, the latest first. Return the option's size."""
        stamps = self.connection.tcb.stamps
        blocks = [block for block in self.ranges if block[0] <= self.latest < block[1]]
        blocks += [block for block in reversed(self.ranges) if block not in blocks]
        blocks = blocks[: max(min(4 - stamps, (room - 4) >> 3), 0)]
        if not blocks:
            return 0
        at = 60 + 12 * stamps
        outgoing[at : at + 4] = bytes((1, 1, 5, 2 + 8 * len(blocks)))
        for block in blocks:
            assign(outgoing, self.connection.words, at + 4, RCV_NXT, block[0])
            assign(outgoing, self.connection.words, at + 8, RCV_NXT, block[1])
            at += 8
        return 4 + 8 * len(blocks)

    def hold(self, start: int, end: int) -> None:
        connection = self.connection
        if not connection.received:
            connection.tcb.rcv_head = 0
            connection.received = pool.new_ring()
        if connection.received and len(merged(self.ranges, start, end)) <= _RANGES:
            position = connection.tcb.rcv_head + connection.tcb.rcv_queued + start
            if stored := pool.store(connection.received, position, incoming, seg.data_at, end - start, 0):
                self.ranges = merged(self.ranges, start, start + stored)
                self.latest = start
                return
        count("tcp_reassembly_full")

    def fill(self, start: int, end: int) -> None:
        connection = self.connection
        taken = take_in_order(connection, start, end)
        if taken < end:  # what is held must never keep out the data before it
            return self.finish(False)
        if self.ranges and self.ranges[0][0] <= taken:
            joined = merged(self.ranges, 0, taken)[0][1]
            advance(connection.words, joined - taken)
            taken = joined
        self.ranges = shifted(self.ranges, taken)
        self.latest -= taken
        self.fin_at -= taken

    def finish(self, fin: bool) -> None:
        connection = self.connection
        connection.tcb.reordered = 0
        connection.reassembly = None
        self.ranges, self.fin_at = [], -1
        if not connection.tcb.rcv_queued:
            closing.drop_received(connection)
        if fin:
            take_fin(connection)


def arrive(connection: Connection, start: int, end: int) -> None:
    """Take a segment whose data spans these offsets from RCV.NXT, when it or an earlier one left a gap."""
    tcb = connection.tcb
    if not tcb.reordered:
        connection.reassembly = Reassembly(connection)
        tcb.reordered = 1
    state = connection.reassembly
    if seg.flags & FIN and end <= tcb.rcv_wnd:
        state.fin_at = end
    end = min(end, tcb.rcv_wnd)
    if start <= 0:
        state.fill(start, end)
    else:
        count("tcp_out_of_order")
        if end > start and not tcb.discarding:
            state.hold(start, end)
    if state.fin_at == 0 or state.fin_at < 0 and not state.ranges:
        state.finish(state.fin_at == 0)
    if start > 0:
        send_ack(connection)  # each duplicate counts (RFC 5681 section 4.2)
    else:
        tcb.ack_now = 1
