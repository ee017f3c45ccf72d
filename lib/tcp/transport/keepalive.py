"""Keep-alives (RFC 9293 section 3.8.4). Only what the peer sends counts as a sign of life."""

import errno

from micropython import const

from ..core import clock, engine
from ..core.counters import count
from . import closing, opening, table
from .deadlines import KEEP_COUNT, KEEP_IDLE, KEEP_INTERVAL
from .segment import ACK
from .tcb import ESTABLISHED, Connection
from .transmission import transmit

_LONGEST_SLEEP = const(10)  # seconds; a connection that is opened meanwhile is seen this late

_due = _next_due = 0  # clock.seconds


def reschedule() -> None:
    global _due
    _due = 0


def _check(connection: Connection) -> int:
    """Probe or give up if it is time. Return the seconds until the next look."""
    tcb = connection.tcb
    idle: int = connection.settings.get("keep_idle", KEEP_IDLE)
    interval: int = connection.settings.get("keep_interval", KEEP_INTERVAL)
    overdue = clock.seconds - tcb.heard_at - idle - 1  # heard_at was rounded down
    if tcb.state < ESTABLISHED or tcb.snd_nxt or tcb.snd_queued:  # retransmission watches over it (MUST-26)
        return idle
    if overdue < 0:
        return -overdue
    heard_at, probes, probed_at = connection.keep_state
    if heard_at != tcb.heard_at:
        probes = 0
    elif clock.seconds < probed_at + interval:
        return probed_at + interval - clock.seconds
    most: int = connection.settings.get("keep_count", KEEP_COUNT)
    if probes < most:
        try:
            connection.keep_state = tcb.heard_at, probes + 1, clock.seconds
        except MemoryError:
            probes = overdue // interval  # with no heap to count them, go by the time
    if probes >= most:
        count("tcp_keepalive_timeouts")
        closing.abort(connection, errno.ETIMEDOUT)
    else:
        count("tcp_keepalives")
        transmit(connection, -1, 0, ACK, 0)
    return min(interval, idle)


def _visit(connection: Connection) -> None:
    global _next_due
    if connection.tcb.keep_alive:
        _next_due = min(_next_due, clock.seconds + _check(connection))


def tick() -> None:
    global _due, _next_due
    longest_sleep = min(_LONGEST_SLEEP, opening.defaults.get("keep_idle", KEEP_IDLE))
    if not 0 < _due - clock.seconds <= longest_sleep:
        _next_due = clock.seconds + longest_sleep
        for listener in table.bound:
            _visit(listener)
        table.for_each(_visit)
        _due = _next_due
    engine.wake_at(_due)
