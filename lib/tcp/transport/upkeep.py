"""Rare work on every connection at once."""

import errno

from ..core import engine
from ..ip import arp, host, paths, ports
from . import budget, closing, deadlines, receiving, table, time_wait
from .output import output
from .tcb import ESTABLISHED, SYN_SENT, TIME_WAIT


def repair() -> None:
    """An exception cut work short: forget what may be half moved, and finish what was begun."""
    for connection in table.bound[:]:
        if connection.tcb.closed or connection.tcb.error:
            closing.abort(connection, 0)
    for connection in table.connections():
        tcb = connection.tcb
        if connection.recovery:  # a timeout finds what is lost
            connection.recovery = None
        tcb.recovering = tcb.cwnd_frozen = False
        receiving.forget_reordered(connection)
        budget.trim_sending(connection)
        if tcb.closed or tcb.discarding:
            receiving.discard(connection)
        elif receiving.has_ended(connection):
            budget.withdraw(connection)
        if tcb.state >= SYN_SENT and not tcb.timer and tcb.snd_nxt:
            deadlines.arm(connection)
        if tcb.state >= ESTABLISHED and (tcb.rcv_unacked or tcb.rcv_wnd < tcb.mss):
            tcb.ack_now = True
        closing.settle(connection)
    engine.wake_in(0)


def abort_all() -> None:
    for connection in table.bound + table.connections():
        closing.abort(connection, errno.ECONNABORTED)
    time_wait.records[:] = bytes(len(time_wait.records))


def follow_address() -> None:
    """The address has changed. Connections from the old one cannot go on, and may not even send a reset."""
    for connection in table.connections():
        if connection.tcb.state > TIME_WAIT and not host.is_own(paths.local_address(connection.words)):
            closing.fail(connection, errno.ECONNABORTED)
    for connection in table.bound:
        ports.follow_address(connection.words)


def unfinished() -> bool:
    """The program is ending: close its connections. Return whether any still has data or a FIN to deliver."""
    waiting = False
    with engine.lock:
        for connection in table.bound + table.connections():
            if not connection.tcb.closed:
                closing.close(connection)
                output(connection)
            waiting |= connection.tcb.state >= ESTABLISHED and connection.tcb.snd_nxt + connection.tcb.snd_queued > 0
    return waiting or arp.is_waiting() or host.ipv6 is not None and host.ipv6.is_waiting()
