"""TIMEOUTS (RFC 9293 sections 3.8.3 and 3.10.8): finding the timers that have expired, backing off, and giving up."""

import errno

from micropython import const

from ..core import clock, engine
from ..core.counters import count
from ..core.hot import warm
from . import closing, deadlines, table
from .deadlines import LINGER, PERSIST, PROBE, RETRANSMIT, rto, watched
from .segment import ACK, FIN
from .tcb import ESTABLISHED, Connection
from .transmission import send_ack, transmit

_SLICE = const(32)  # connections to look at, or two expiries
_ACK_EFFORT = const(4)
_RECENT_MS = const(100)  # a connection that has sent within these will soon have a timer again

_left = 0  # in this round


@warm
def tick() -> None:
    """Go through the timers a slice at a time. Hundreds at once would keep their own answers from being read."""
    global _left
    if deadlines.overlooked:
        deadlines.overlooked = False
        table.for_each(_catch_up)
    if not _left:
        if not watched:
            return
        _left = len(watched)
        deadlines.soonest = clock.after(engine.TICK_MS)
    effort = 0
    while _left and effort < _SLICE:
        _left -= 1
        effort += _check(_left)
    engine.tick_in(0 if _left else clock.until(deadlines.soonest))


@warm
def _check(index: int) -> int:
    """Run what is due, and forget a connection with no timer left. Return how much work that was."""
    connection = watched[index]
    tcb = connection.tcb
    effort = 1
    if tcb.timer and clock.until(tcb.timer_at) <= 0:
        _expire(connection)
        effort = _SLICE // 2
    if tcb.ack_delayed:
        if clock.until(tcb.ack_at) <= 0:
            send_ack(connection)
            effort += _ACK_EFFORT
        else:
            _wake_at(tcb.ack_at)
    if tcb.timer:
        _wake_at(tcb.timer_at)
    elif not (tcb.ack_delayed or clock.since(tcb.sent_at) < _RECENT_MS):
        watched.pop(index).tcb.watched = False
    return effort


@warm
def _wake_at(moment: int) -> None:
    if clock.until(moment) < clock.until(deadlines.soonest):
        deadlines.soonest = moment


def _catch_up(connection: Connection) -> None:
    """Look after a connection that a full heap keeps out of `watched`."""
    tcb = connection.tcb
    if not tcb.watched and (tcb.timer or tcb.ack_delayed):
        deadlines.enlist(connection)
        if tcb.timer and clock.until(tcb.timer_at) <= 0:
            _expire(connection)
        if tcb.ack_delayed:
            send_ack(connection)


def _expire(connection: Connection) -> None:
    """Backing off, resending the first segment and giving up need no heap."""
    engine.wake_in(engine.TICK_MS)  # what this sends or frees may be a task's work
    tcb = connection.tcb
    left = 0 if tcb.timer == LINGER else deadlines.patience(connection) - clock.since(tcb.progress_at)
    if left <= 0:
        count("tcp_timeouts")
        return closing.abort(connection, errno.ETIMEDOUT)
    timer = tcb.timer
    shut = tcb.state >= ESTABLISHED and not tcb.snd_wnd
    if shut or tcb.snd_nxt and timer != PROBE:
        tcb.rtt_end = 0  # Karn
        tcb.backoff = min(tcb.backoff + 1, 255)
    if shut:  # while its probes are answered a connection lives on, however far apart they are
        deadlines.start(connection, PERSIST, min(rto(connection), max(left // 2, 1)))
    else:
        deadlines.start(connection, RETRANSMIT, min(rto(connection), left))
    try:
        from . import retransmission

        retransmission.expire(connection, timer)
    except MemoryError as error:
        engine.absorb(error)
        _resend_first(connection)


def _resend_first(connection: Connection) -> None:
    """Its ACK may free some heap."""
    tcb = connection.tcb
    if tcb.state >= ESTABLISHED and tcb.snd_nxt:
        tcb.rtt_end = 0
        count("tcp_retransmissions")
        length = min(tcb.snd_nxt, tcb.snd_queued, tcb.mss, max(tcb.snd_wnd, 1))
        transmit(connection, 0, length, ACK if length else ACK | FIN, 0)


def hurry() -> None:
    """The cable is back. Retransmit now, instead of after a long back-off."""
    for connection in watched:
        if connection.tcb.backoff and connection.tcb.timer:
            connection.tcb.backoff = 0
            connection.tcb.timer_at = clock.now
            engine.tick_in(0)
