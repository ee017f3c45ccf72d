"""The send queue: what the program puts in, and what the peer's acknowledgments take out."""

from micropython import const

from ..core import clock
from ..core.hot import hot, warm
from ..wire.sequence import assign
from . import budget, congestion, deadlines, rings
from .output import output_quietly
from .segment import SYN, tcp_in
from .tcb import CLOSED, CLOSING, ESTABLISHED, FIN_WAIT_1, FIN_WAIT_2, SND_UNA, TIME_WAIT, Connection

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from ..core.pointers import Buffer

_LARGEST_WINDOW = const(0xFFFF)
_LOOKAHEAD = const(4)  # bytes queued past a segment, so that it is not taken for the last and pushed
_WORTH_A_PIECE = const(512)


@hot
def put(connection: Connection, source: "Buffer", at: int, length: int) -> int:
    """SEND (section 3.10.2), without blocking. Return how many bytes were taken."""
    tcb = connection.tcb
    if tcb.state < ESTABLISHED or tcb.fin_wanted:
        return 0
    room = min(budget.send_room(connection), length)
    if room and not budget.claim_to_send(connection, room):
        room = 0
    waited = tcb.writing and not tcb.no_delay  # such a program is likely to write again
    done = 0
    while True:
        # While the window is open, each segment is copied in as the one before it crosses the bus.
        piece = tcb.mss + _LOOKAHEAD - (tcb.snd_queued - tcb.snd_nxt)
        if piece <= _LOOKAHEAD or room - done <= piece + _WORTH_A_PIECE:
            piece = room - done
        stored = rings.store(connection.sending, tcb.snd_head + tcb.snd_queued, source, at + done, piece)
        tcb.snd_queued += stored
        done += stored
        tcb.wrote = True
        tcb.writing = done < length or waited
        output_quietly(connection)
        if done == room:
            break
        if stored < piece:  # the heap is full
            budget.trim_sending(connection)
            break
    tcb.writing = done < length
    return done


@warm
def _state_once_acknowledged(connection: Connection) -> int:
    """Our SYN or FIN is acknowledged."""
    state = connection.tcb.state
    if state < ESTABLISHED:
        congestion.begin(connection)
        return ESTABLISHED
    return FIN_WAIT_2 if state == FIN_WAIT_1 else TIME_WAIT if state == CLOSING else CLOSED


@hot
def acknowledge(connection: Connection, acked: int) -> None:
    """Advance SND.UNA."""
    tcb = connection.tcb
    data = min(acked, tcb.snd_queued)
    head = tcb.snd_head
    timed = 0 < tcb.rtt_end <= acked
    state = _state_once_acknowledged(connection) if acked > data else tcb.state
    # These belong together, so there is no jump among them.
    assign(connection.words, connection.words, SND_UNA, SND_UNA, acked)
    tcb.state = state
    tcb.snd_nxt -= acked
    tcb.snd_queued -= data
    tcb.snd_head = head + data
    tcb.small_end = max(tcb.small_end - acked, 0)
    tcb.rtt_end = max(tcb.rtt_end - acked, 0)
    tcb.timer = tcb.soft_error = 0
    if timed:
        deadlines.sample_rtt(connection, clock.since(tcb.rtt_at))
    if data:
        rings.release(connection.sending, head, data)
        budget.trim_sending(connection)
        congestion.grow(connection, data)


@hot
def take_window(connection: Connection) -> None:
    """Take the window of the segment that has arrived."""
    tcb = connection.tcb
    window = tcp_in.window
    tcb.peer_window = window
    if not tcp_in.flags & SYN:
        window = min(window << tcb.snd_scale, _LARGEST_WINDOW)
    tcb.snd_wnd = window
    tcb.max_snd_wnd = max(tcb.max_snd_wnd, window)
