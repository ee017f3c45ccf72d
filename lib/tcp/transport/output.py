"""Deciding what to send, and when (RFC 9293 section 3.8.6)."""

from micropython import const

from ..core import engine
from ..core.counters import traffic
from ..core.hot import hot
from ..ip.ipv4 import DEFER
from ..link import ethernet
from . import budget, congestion, deadlines
from .tcb import FIN_WAIT_1, LAST_ACK, SYN_RECEIVED, Connection, Tcb
from .transmission import send_ack, send_new

_NOTHING = const(-1)
_LONG_STREAM = const(4)  # segments in flight
_WORTH_DEFERRING = const(128)  # bytes; a shorter frame is sent before anything could overlap it
_ACK_EVERY = const(5)  # segments, while more are waiting to be read

_owed: "Connection | None" = None


@hot
def _next_length(tcb: Tcb, window: int) -> int:
    """Return how much new data to send now, which is 0 for a bare FIN, or _NOTHING."""
    unsent = tcb.snd_queued - tcb.snd_nxt
    if unsent < 0:  # the FIN is out
        return _NOTHING
    length = max(min(min(unsent, tcb.mss), window - tcb.snd_nxt), 0)
    if length == tcb.mss or length == unsent and tcb.state >= FIN_WAIT_1:
        return length
    if not length or length < unsent and length * 2 < tcb.max_snd_wnd:  # silly-window avoidance
        return _NOTHING
    # Nagle, as appendix A.3 modifies it. In a long stream, more is likely to fill the segment.
    if tcb.snd_nxt and tcb.writing and length == unsent:
        return _NOTHING
    if not tcb.no_delay and (tcb.small_end or tcb.snd_nxt > tcb.mss * _LONG_STREAM):
        return _NOTHING
    return length


@hot
def _send_queued(connection: Connection) -> bool:
    """Return whether the last frame still waits in the link."""
    tcb = connection.tcb
    congestion.restart_if_idle(connection)
    window = tcb.cwnd
    if tcb.recovering and connection.recovery:
        window += connection.recovery.retransmit()
    window = min(window, tcb.snd_wnd)
    deferred = False
    while True:
        length = _next_length(tcb, window)
        if length == _NOTHING:
            return deferred
        deferred = length > _WORTH_DEFERRING
        fin = tcb.state >= FIN_WAIT_1 and tcb.snd_nxt + length == tcb.snd_queued
        send_new(connection, length, fin, DEFER if deferred else 0)


@hot
def output(connection: Connection) -> None:
    """Send whatever is due and allowed, and start the timers that this calls for."""
    tcb = connection.tcb
    if tcb.state < SYN_RECEIVED:
        return
    deferred = False
    if SYN_RECEIVED < tcb.state <= LAST_ACK and (tcb.snd_queued or tcb.state >= FIN_WAIT_1):
        deferred = _send_queued(connection)
    if tcb.ack_now:
        send_ack(connection)
    elif tcb.rcv_unacked and not tcb.ack_delayed:
        deadlines.delay_ack(connection)
    if not tcb.timer and (tcb.snd_nxt or tcb.snd_queued):
        deadlines.arm(connection)
    # In a long stream the next call flushes, and the last frame overlaps the program.
    if deferred and (tcb.state >= FIN_WAIT_1 or not tcb.writing and tcb.snd_nxt < tcb.mss * _LONG_STREAM):
        ethernet.flush()


@hot
def output_quietly(connection: Connection) -> None:
    """For a write that has moved bytes: a full heap or C stack must not keep it from saying how many."""
    try:
        output(connection)
    except MemoryError:
        engine.absorb_full_heap()
    except RuntimeError:  # as for a callback's print() on top of a deep program
        engine.absorb_full_stack()


@hot
def owe(connection: Connection) -> None:
    """Put off output() until this batch of frames is over, so that one ACK answers them all (MUST-58, MUST-59)."""
    global _owed
    earlier = _owed
    if earlier is not connection:
        _owed = connection
        if earlier:
            budget.note_neighbours(earlier.tcb, connection.tcb)
            output(earlier)


@hot
def pay() -> int:
    global _owed
    connection = _owed
    if connection:
        unacked = connection.tcb.rcv_unacked
        if not traffic.waiting or not unacked or unacked >= _ACK_EVERY:
            _owed = None
            output(connection)
    return 0
