"""TIMEOUTS (RFC 9293 sections 3.8.3 and 3.10.8), and the stack-wide events that touch every connection."""

import errno

from micropython import const

from ..core import clock, engine
from ..core.counters import count
from ..ip import host
from . import closing, deadlines, table
from .deadlines import LINGER, watched
from .output import output, send_ack, transmit
from .tcb import ESTABLISHED, Connection

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Any

_ACK = const(0x10)
_SLICE = const(32)  # connections to look at, or two expiries
_LONGEST_WAIT_MS = const(1000)

_left = 0  # in this round
_soonest = 0


def _tick() -> None:
    """Go through the timers a slice at a time. Hundreds at once would keep their own answers from being read."""
    global _left, _soonest
    if not _left:
        if not watched:
            return
        _left = len(watched)
        _soonest = clock.after(_LONGEST_WAIT_MS)
    effort = 0
    while _left and effort < _SLICE:
        _left = min(_left, len(watched)) - 1  # a repair may have shortened the list
        if _left < 0:
            _left = 0
        else:
            effort += _check(_left)
    engine.wake_in(0 if _left else clock.until(_soonest))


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
            effort += 4
        else:
            _wake_at(tcb.ack_at)
    if tcb.timer:
        _wake_at(tcb.timer_at)
    elif not tcb.ack_delayed:
        watched.pop(index).tcb.watched = 0
    return effort


def _wake_at(moment: int) -> None:
    global _soonest
    if clock.until(moment) < clock.until(_soonest):
        _soonest = moment


def _expire(connection: Connection) -> None:
    tcb = connection.tcb
    if tcb.timer == LINGER:
        count("tcp_timeouts")
        return closing.abort(connection, errno.ETIMEDOUT)
    try:
        from . import retransmission

        retransmission.expire(connection)
    except MemoryError:  # the first segment needs no memory, and its ACK may free some
        count("out_of_memory")
        tcb.rtt_end = 0
        deadlines.start(connection, deadlines.RETRANSMIT, 1000)
        if tcb.state >= ESTABLISHED:
            transmit(connection, 0, min(tcb.snd_nxt, tcb.snd_queued, tcb.mss), _ACK)
            output(connection)


def _upkeep() -> "Any":
    from . import upkeep

    return upkeep


engine.tasks.append(_tick)
engine.repairs.append(lambda: _upkeep().repair())
engine.resets.append(lambda: _upkeep().abort_all())
engine.unfinished = lambda: _upkeep().unfinished()
host.changes.append(lambda: table.size and _upkeep().abort_stale())
host.link_ups.append(lambda: watched and _upkeep().link_returned())
