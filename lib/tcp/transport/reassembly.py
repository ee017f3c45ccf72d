"""Data that arrives out of order (SHLD-31), and the SACK blocks that report it (RFC 2018) or a duplicate (RFC 2883).

The data goes straight to its place in the receive ring. Only its ranges are kept here, as offsets
from RCV.NXT. If an exception comes between the two moving, they are forgotten.
"""

from micropython import const

from ..core.counters import count
from ..wire.frames import TRANSPORT_AT, incoming, outgoing
from ..wire.sequence import assign
from . import ranges, receiving
from .segment import FIN, LONGEST_HEADER, NO_OPERATION, OPTIONS_AT, SACK, SEG_SEQ, STAMPS_BYTES, seg, tcp_in
from .tcb import RCV_NXT, Connection
from .transmission import send_ack

_THRESHOLD = const(3)
_BLOCK_BYTES = const(8)
_OPTION_START_BYTES = const(4)  # two NOPs, the kind and the length

_repeated = 0  # the first bytes of the segment in `incoming`, while the ACK that says they had come before is made


class Reassembly:
    latest = 0  # where the last segment began
    fin_at = -1
    answered = 0  # duplicate ACKs so far

    def __init__(self, connection: Connection) -> None:
        self.connection = connection
        self.edges: "list[int]" = []
        connection.reassembly = self
        connection.tcb.reordered = True

    def write_sack(self, room: int) -> int:
        """Write as many blocks as fit in `room` bytes: a duplicate, the latest, then from the highest."""
        begin = OPTIONS_AT + STAMPS_BYTES if self.connection.tcb.stamps else OPTIONS_AT
        last = min(TRANSPORT_AT + LONGEST_HEADER, begin + room) - _BLOCK_BYTES
        at = begin + _OPTION_START_BYTES
        if _repeated and at <= last:
            assign(outgoing, incoming, at, SEG_SEQ, 0)
            assign(outgoing, incoming, at + 4, SEG_SEQ, _repeated)
            at += _BLOCK_BYTES
        at = self._write_blocks(self._write_blocks(at, last, True), last, False)
        if at == begin + _OPTION_START_BYTES:
            return 0
        outgoing[begin] = outgoing[begin + 1] = NO_OPERATION
        outgoing[begin + 2], outgoing[begin + 3] = SACK, at - begin - 2
        return at - begin

    def _write_blocks(self, at: int, last: int, latest: bool) -> int:
        edges = self.edges
        index = len(edges) - 2
        while index >= 0 and at <= last:
            if latest == (edges[index] <= self.latest < edges[index + 1]):
                assign(outgoing, self.connection.words, at, RCV_NXT, edges[index])
                assign(outgoing, self.connection.words, at + 4, RCV_NXT, edges[index + 1])
                at += _BLOCK_BYTES
            index -= 2
        return at

    def arrive(self, start: int, end: int) -> None:
        """Take a segment whose data spans these offsets from RCV.NXT."""
        tcb = self.connection.tcb
        if end > tcb.rcv_wnd:
            end = tcb.rcv_wnd
        elif tcp_in.flags & FIN:
            self.fin_at = end
        if start > 0:
            self._hold(start, 0 if tcb.discarding else end - start)
        else:
            self._join(start, end)

    def _hold(self, start: int, length: int) -> None:
        """Keep the data, and tell the peer of the gap."""
        connection = self.connection
        count("tcp_out_of_order")
        repeated = min(ranges.run_from(self.edges, start), length) if connection.tcb.sack else 0
        if length:
            length = receiving.store(connection, start, seg.data_at, length)
            if length and ranges.add(self.edges, start, start + length):
                self.latest = start
            else:
                count("tcp_reassembly_full")
        # Each duplicate counts (RFC 5681 section 4.2). With SACK, later ones can share an ACK and lose nothing.
        if repeated or self.answered < _THRESHOLD or not connection.tcb.sack:
            self.answered += 1
            self.answer(repeated)
        else:
            connection.tcb.ack_now = True

    def answer(self, repeated: int) -> None:
        """Acknowledge the segment, and say that so many of its first bytes had come before."""
        global _repeated
        _repeated = repeated
        try:
            send_ack(self.connection)
        finally:
            _repeated = 0
        if not self.edges and self.fin_at < 0:
            receiving.forget_reordered(self.connection)

    def _join(self, start: int, end: int) -> None:
        """Take data in order, and whatever that reaches."""
        connection = self.connection
        connection.tcb.ack_now = True
        connection.reassembly = None  # until the ranges are right again: in a full heap, the repair may come late
        taken = receiving.take_in_order(connection, start, end)
        self._shift(taken)
        if self.edges and not self.edges[0]:
            receiving.advance(connection, self.edges[1])
            self._shift(self.edges[1])
        connection.reassembly = self
        if self.fin_at == 0:
            receiving.forget_reordered(connection)
            receiving.take_fin(connection)
        elif taken < end or not self.edges and self.fin_at < 0:  # in a full heap, what is held gives way
            receiving.forget_reordered(connection)

    def _shift(self, distance: int) -> None:
        ranges.shift(self.edges, distance)
        self.latest -= distance
        self.fin_at = max(self.fin_at - distance, -1)
