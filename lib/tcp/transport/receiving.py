"""The receive queue: what segments put in, and what the program takes out."""

from micropython import const

from ..core import engine
from ..core.counters import count
from ..core.hot import hot, warm
from ..wire.frames import incoming
from ..wire.sequence import assign
from . import budget, rings
from .output import output
from .segment import seg
from .tcb import CLOSE_WAIT, CLOSING, FIN_WAIT_1, FIN_WAIT_2, RCV_NXT, SYN_SENT, TIME_WAIT, Connection

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from ..core.pointers import Buffer


@hot
def store(connection: Connection, start: int, at: int, length: int) -> int:
    """Keep the data at incoming[at], which belongs `start` past RCV.NXT. Return how much the heap had room for."""
    tcb = connection.tcb
    if not connection.received:
        connection.received = rings.obtain(tcb.rcv_claim == 0)
        if not connection.received:
            return 0
    return rings.store(connection.received, tcb.rcv_head + tcb.rcv_queued + start, incoming, at, length)


@hot
def advance(connection: Connection, length: int) -> None:
    """Advance RCV.NXT over bytes that are in the ring."""
    tcb = connection.tcb
    assign(connection.words, connection.words, RCV_NXT, RCV_NXT, length)
    tcb.rcv_queued += length
    tcb.rcv_wnd -= length
    tcb.rcv_unacked += 1
    # In a crowd, each window is full at once. The read that opens it again can acknowledge too.
    awaits_read = tcb.rcv_queued < 2 * tcb.mss and budget.has_rivals(tcb)
    if tcb.quick_ack or (tcb.rcv_unacked > 1 or tcb.rcv_wnd < tcb.mss) and not awaits_read:
        tcb.ack_now = True
    budget.note_arrival(tcb, length)


@hot
def deliver(connection: Connection, at: int, length: int) -> int:
    """Queue data from `incoming` that begins at RCV.NXT and fits the window. Return how much was taken."""
    stored = store(connection, 0, at, length)
    advance(connection, stored)
    if stored < length:
        count("tcp_no_buffer")
    return stored


@warm
def take_in_order(connection: Connection, start: int, end: int) -> int:
    """Accept the segment's data, which begins at `start`, from RCV.NXT to `end`. Return how much was taken."""
    if not end:
        return 0
    tcb = connection.tcb
    tcb.snd_wl1 = 0
    if not tcb.discarding:
        return deliver(connection, seg.data_at - start, end)
    assign(connection.words, connection.words, RCV_NXT, RCV_NXT, end)
    tcb.data_lost = tcb.closed
    tcb.ack_now = True
    return end


@warm
def take_fin(connection: Connection) -> None:
    tcb = connection.tcb
    state = TIME_WAIT if tcb.state == FIN_WAIT_2 else CLOSING if tcb.state == FIN_WAIT_1 else CLOSE_WAIT
    assign(connection.words, connection.words, RCV_NXT, RCV_NXT, 1)
    tcb.state = state
    tcb.fin_received = tcb.ack_now = True
    tcb.snd_wl1 = 0
    budget.withdraw(connection)


@hot
def has_ended(connection: Connection) -> bool:
    """Say whether nothing more will join the queue."""
    tcb = connection.tcb
    return tcb.fin_received or tcb.discarding or tcb.state < SYN_SENT


def unread(connection: Connection) -> int:
    return connection.tcb.rcv_queued + (connection.put_back.size() if connection.put_back else 0)


@hot
def peek(connection: Connection, target: "Buffer", at: int, length: int) -> int:
    """Copy what the program would read next. Return how many bytes that was."""
    tcb = connection.tcb
    if tcb.put_back and connection.put_back:
        return connection.put_back.peek(target, at, length)
    length = min(length, tcb.rcv_queued)
    rings.fetch(connection.received, tcb.rcv_head, target, at, length)
    return length


@hot
def consume(connection: Connection, length: int) -> None:
    """The program has read bytes that peek() gave."""
    tcb = connection.tcb
    if tcb.put_back and connection.put_back:
        connection.put_back.consume(connection, length)
        return
    ring = connection.received
    head = tcb.rcv_head
    tcb.rcv_queued -= length
    tcb.rcv_head = head + length
    rings.release(ring, head, length)
    if not (tcb.rcv_queued or tcb.reordered):
        connection.received = None
        tcb.rcv_head = 0
        rings.recycle(ring, head + length, tcb.rcv_claim == 0)
    budget.note_read(tcb)
    if has_ended(connection) or budget.is_half_shut(tcb):
        _follow_read(connection)


@hot
def _follow_read(connection: Connection) -> None:
    """A full heap or C stack must not keep the program from getting the bytes that it has read."""
    try:
        if has_ended(connection):
            budget.withdraw(connection)
        elif budget.may_widen(connection):
            connection.tcb.ack_now = True
            output(connection)
    except MemoryError:
        engine.absorb_full_heap()
    except RuntimeError:
        engine.absorb_full_stack()


@hot
def take(connection: Connection, target: "Buffer", at: int, length: int) -> int:
    """RECEIVE (section 3.10.3), without blocking. Return how many bytes were read."""
    length = peek(connection, target, at, length)
    if length:
        consume(connection, length)
    return length


@warm
def forget_reordered(connection: Connection) -> None:
    """The peer keeps what was only selectively acknowledged."""
    tcb = connection.tcb
    if connection.reassembly:
        connection.reassembly = None
    tcb.reordered = False
    if connection.received and not tcb.rcv_queued:
        connection.received = None
        tcb.rcv_head = 0


@warm
def discard(connection: Connection) -> None:
    """The program will read no more."""
    tcb = connection.tcb
    if connection.put_back:
        connection.put_back = None
    tcb.discarding = True
    tcb.put_back = False
    tcb.rcv_queued = 0
    forget_reordered(connection)
    budget.withdraw(connection)
