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


def _tick() -> None:
    index = len(watched)
    while index:
        index -= 1
        if not _check(watched[index]):
            watched.pop(index).tcb.watched = 0


def _check(connection: Connection) -> bool:
    """Run what is due. Return whether a timer is still running."""
    tcb = connection.tcb
    if tcb.timer and clock.until(tcb.timer_at) <= 0:
        _expire(connection)
    if tcb.ack_delayed:
        if clock.until(tcb.ack_at) <= 0:
            send_ack(connection)
        else:
            engine.wake_in(clock.until(tcb.ack_at))
    if tcb.timer:
        engine.wake_in(clock.until(tcb.timer_at))
    return bool(tcb.timer or tcb.ack_delayed)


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
