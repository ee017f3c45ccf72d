"""Rare work on every connection at once."""

import errno

from ..core import clock, engine
from ..ip import host
from . import closing, deadlines, pool, table
from .output import output
from .tcb import ESTABLISHED, SYN_SENT, TIME_WAIT


def repair() -> None:
    """An exception cut work short: rebuild what can be derived, and finish what was begun."""
    connections = table.connections()
    pool.recount(ring for each in connections for ring in (each.sending, each.received) if ring)
    for connection in table.bound[:]:
        if connection.tcb.closed or connection.error:
            closing.abort(connection, 0)
    for connection in connections:
        tcb = connection.tcb
        tcb.recovering = tcb.cwnd_frozen = tcb.reordered = 0
        if connection.recovery:  # its offsets may be half moved; a timeout finds what is lost
            connection.recovery = None
        if connection.reassembly:  # the peer keeps what was only selectively acknowledged
            connection.reassembly = None
        if not tcb.rcv_queued:
            closing.drop_received(connection)
        if tcb.state >= SYN_SENT and not tcb.timer and tcb.snd_nxt:
            deadlines.arm(connection)
        if tcb.state >= ESTABLISHED and tcb.starved | tcb.rcv_unacked | (tcb.rcv_wnd < tcb.mss):
            tcb.ack_now = 1
        closing.settle(connection)
    engine.wake_in(0)


def abort_all() -> None:
    for connection in table.bound + table.connections():
        closing.abort(connection, errno.ECONNABORTED)
    if closing.time_wait:
        closing.time_wait.clear()


def abort_stale() -> None:
    """The address has changed. Connections from the old one cannot go on, and may not even send a reset."""
    for connection in table.connections():
        if connection.tcb.state > TIME_WAIT and not host.is_own(bytes(connection.words[:4])):
            closing.fail(connection, errno.ECONNABORTED)


def link_returned() -> None:
    """Retransmit now, instead of after a long back-off."""
    for connection in deadlines.watched:
        if connection.tcb.backoff and connection.tcb.timer:
            connection.tcb.backoff = 0
            connection.tcb.timer_at = clock.now
    engine.wake_in(0)


def unfinished() -> bool:
    """The program is ending: close its connections. Return whether any still has data or a FIN to deliver."""
    waiting = False
    with engine.lock:
        for connection in table.bound + table.connections():
            if not connection.tcb.closed:
                closing.close(connection)
                output(connection)
            waiting |= connection.tcb.state >= ESTABLISHED and connection.tcb.snd_nxt + connection.tcb.snd_queued > 0
    return waiting
