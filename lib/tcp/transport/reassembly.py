"""Data that arrives out of order (SHLD-31), and the SACK blocks that report it (RFC 2018).

The data goes straight to its place in the receive ring. Only its ranges are kept here. They have an
origin of their own, so they stay true if an exception comes after RCV.NXT has moved.
"""

import micropython
from micropython import const

from ..core.counters import count
from ..wire.frames import incoming, outgoing
from ..wire.sequence import assign, distance
from . import closing, pool, ranges
from .input import take_fin, take_in_order
from .output import send_ack
from .queues import advance
from .segment import FIN, seg
from .tcb import RCV_NXT, Connection

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from ..core.pointers import object, ptr8, ptr16, ptr32

# tcb.LAYOUT: halves, bits of _FLAGS, bits of _MODES
_FLAGS = const(8)
_MODES = const(9)
_RCV_HEAD = const(18)
_RCV_QUEUED = const(19)
_ACK_NOW = const(0x01)
_STARVED = const(0x08)
_STAMPS = const(0x01)
_SACK = const(0x02)

# Halves of Reassembly.state, after its ranges
_LATEST = const(17)  # where the last segment began
_FIN_END = const(18)  # one past the FIN, or 0
_ANSWERED = const(19)  # duplicate ACKs so far
_ORIGIN_BYTE = const(40)

_THRESHOLD = const(3)


class Reassembly:
    def __init__(self, connection: Connection) -> None:
        self.connection = connection
        self.state = bytearray(_ORIGIN_BYTE + 4)
        assign(self.state, connection.words, _ORIGIN_BYTE, RCV_NXT, 0)

    @micropython.viper
    def _catch_up(self: object) -> object:
        """Move the origin to RCV.NXT."""
        state = ptr16(self.state)
        moved = int(distance(self.connection.words, state, RCV_NXT, _ORIGIN_BYTE))
        if moved:
            ranges.shift(state, moved)
            assign(state, state, _ORIGIN_BYTE, _ORIGIN_BYTE, moved)
            state[_LATEST] -= moved
            state[_FIN_END] = state[_FIN_END] - moved if state[_FIN_END] > moved else 0

    @micropython.viper
    def write_sack(self: object, room: int) -> int:
        """Write as many blocks as fit in `room` bytes: the latest, then from the highest. Return their size."""
        state = ptr16(self.state)
        begin = 72 if ptr16(self.connection.words)[_MODES] & _STAMPS else 60
        at = begin + 4
        for turn in range(2):
            index = state[0]
            while index and at + 8 <= 100 and at + 8 <= begin + room:
                if turn != int(state[index - 1] <= state[_LATEST] and state[_LATEST] < state[index]):
                    assign(outgoing, state, at, _ORIGIN_BYTE, state[index - 1])
                    assign(outgoing, state, at + 4, _ORIGIN_BYTE, state[index])
                    at += 8
                index -= 2
        if at == begin + 4:
            return 0
        ptr32(outgoing)[begin >> 2] = 0x050101  # NOP, NOP, SACK
        ptr8(outgoing)[begin + 3] = at - begin - 2
        return at - begin

    @micropython.viper
    def hold(self: object, start: int, at: int, length: int) -> object:
        """Keep the data at incoming[at], which belongs `start` past RCV.NXT, and tell the peer of the gap."""
        state = ptr16(self.state)
        connection = self.connection
        tcb = ptr16(connection.words)
        count("tcp_out_of_order")
        self._catch_up()
        if length:
            ring = connection.received
            if not ring:
                ring = connection.received = pool.new_ring()
            position = tcb[_RCV_HEAD] + tcb[_RCV_QUEUED] + start
            length = int(pool.store(ring, position, incoming, at, length, 0)) if ring else 0
            if length and ranges.add(state, start, start + length):
                state[_LATEST] = start
            else:
                count("tcp_reassembly_full")
        if state[0] | state[_FIN_END] == 0:
            self._finish(False)
        # Each duplicate counts (RFC 5681 section 4.2). With SACK, later ones can share an ACK and lose nothing.
        if state[_ANSWERED] < _THRESHOLD or tcb[_MODES] & _SACK == 0:
            state[_ANSWERED] += 1
            send_ack(connection)
        else:
            tcb[_FLAGS] |= _ACK_NOW

    @micropython.viper
    def join(self: object) -> object:
        """Data was taken in order. Take what it has reached."""
        state = ptr16(self.state)
        tcb = ptr16(self.connection.words)
        tcb[_FLAGS] |= _ACK_NOW
        self._catch_up()
        if state[0] and state[1] == 0:
            advance(tcb, state[2])
            self._catch_up()
        # What is held must never keep out the data before it.
        if state[_FIN_END] == 1 or state[0] | state[_FIN_END] == 0 or tcb[_FLAGS] & _STARVED:
            self._finish(state[_FIN_END] == 1)

    @micropython.viper
    def note_fin(self: object, at: int) -> object:
        self._catch_up()
        ptr16(self.state)[_FIN_END] = at + 1

    def _finish(self, fin: bool) -> None:
        connection = self.connection
        connection.tcb.reordered = 0
        connection.reassembly = None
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
    reassembly = connection.reassembly
    if end > tcb.rcv_wnd:
        end = tcb.rcv_wnd
    elif seg.flags & FIN:
        reassembly.note_fin(end)
    if start > 0:
        reassembly.hold(start, seg.data_at, 0 if tcb.discarding else end - start)
    else:
        taken = take_in_order(connection, start, end)
        reassembly.join()
        # The held data has given way. If this waited for a retransmission, that data could come back first.
        if taken < end and not tcb.fin_received:
            take_in_order(connection, start - taken, end - taken)
