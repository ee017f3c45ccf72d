"""TIMEOUTS (RFC 9293 sections 3.8.3 and 3.10.8), and the stack-wide events that touch every connection."""

import errno

from micropython import const

from ..core import clock, engine, heap
from ..core.counters import count
from ..core.hot import warm
from ..ip import host
from ..ip.paths import LOCAL
from . import budget, closing, deadlines, table
from .deadlines import LINGER, watched
from .output import output
from .segment import ACK
from .tcb import ESTABLISHED, Connection
from .transmission import send_ack, transmit

_SLICE = const(32)  # connections to look at, or two expiries
_ACK_EFFORT = const(4)
_LONGEST_WAIT_MS = const(1000)

_left = 0  # in this round


@warm
def _tick() -> None:
    """Go through the timers a slice at a time. Hundreds at once would keep their own answers from being read."""
    global _left
    if not _left:
        if not watched:
            return
        _left = len(watched)
        deadlines.soonest = clock.after(_LONGEST_WAIT_MS)
    effort = 0
    while _left and effort < _SLICE:
        _left -= 1
        effort += _check(_left)
    engine.wake_in(0 if _left else clock.until(deadlines.soonest))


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
    elif not tcb.ack_delayed:
        watched.pop(index).tcb.watched = False
    return effort


@warm
def _wake_at(moment: int) -> None:
    if clock.until(moment) < clock.until(deadlines.soonest):
        deadlines.soonest = moment


def _expire(connection: Connection) -> None:
    tcb = connection.tcb
    if tcb.timer == LINGER:
        count("tcp_timeouts")
        return closing.abort(connection, errno.ETIMEDOUT)
    try:
        heap.load("transport.retransmission")
        from . import retransmission

        retransmission.expire(connection)
    except MemoryError:  # the first segment needs no memory, and its ACK may free some
        count("out_of_memory")
        tcb.rtt_end = 0
        deadlines.start(connection, deadlines.RETRANSMIT, _LONGEST_WAIT_MS)
        if tcb.state >= ESTABLISHED:
            transmit(connection, 0, min(tcb.snd_nxt, tcb.snd_queued, tcb.mss), ACK, 0)
            output(connection)


def _await_shortage() -> None:
    """A task that keeps the search for dropped sockets out of RAM until there is a reason for one."""
    if table.size >= min(table.CROWD, table.limit) or table.size > 1 and budget.is_spent():
        heap.load("transport.capacity")
        from . import capacity

        engine.tasks[engine.tasks.index(_await_shortage)] = capacity.watch


def _repair() -> None:
    heap.load("transport.upkeep")
    from . import upkeep

    upkeep.repair()


def _abort_all() -> None:
    from . import upkeep

    upkeep.abort_all()


def _unfinished() -> bool:
    from . import upkeep

    return upkeep.unfinished()


def _follow_address() -> None:
    if table.size or any(each.words[LOCAL] for each in table.bound):
        heap.load("transport.upkeep")
        from . import upkeep

        upkeep.follow_address()


def _link_returned() -> None:
    """Retransmit now, instead of after a long back-off."""
    for connection in watched:
        if connection.tcb.backoff and connection.tcb.timer:
            connection.tcb.backoff = 0
            connection.tcb.timer_at = clock.now
            engine.wake_in(0)


engine.tasks.append(_tick)
engine.tasks.append(_await_shortage)
engine.repairs.append(_repair)
engine.resets.append(_abort_all)
engine.unfinished = _unfinished
host.changes.append(_follow_address)
host.link_ups.append(_link_returned)
