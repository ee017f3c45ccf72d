"""Events that touch every connection at once. Repairs, and the loss of the address, are done in a full heap too."""

import errno

from ..core import engine
from ..ip import host, paths, ports
from ..ip.paths import IPV6_NET, LOCAL
from ..wire.memory import same_word
from . import budget, closing, deadlines, opening, receiving, table
from .tcb import ESTABLISHED, SYN_SENT, TIME_WAIT, Connection


def _repair(connection: Connection) -> None:
    """This changes nothing in a connection whose work was not cut short."""
    tcb = connection.tcb
    if tcb.taking_ack and connection.recovery:  # a timeout finds what is lost
        connection.recovery = None
    if not connection.recovery:
        tcb.recovering = tcb.cwnd_frozen = False
    tcb.taking_ack = False
    tcb.put_back = connection.put_back is not None
    if not connection.reassembly:  # it steps aside while its ranges move
        receiving.forget_reordered(connection)
    budget.trim_sending(connection)
    if tcb.closed or tcb.discarding:
        receiving.discard(connection)
    elif receiving.has_ended(connection):
        budget.withdraw(connection)
    if tcb.state >= SYN_SENT and not tcb.timer and tcb.snd_nxt:
        deadlines.arm(connection)
    if tcb.state >= ESTABLISHED and tcb.rcv_wnd < tcb.mss and budget.may_widen(connection):
        tcb.ack_now = True
    closing.settle(connection)


def repair() -> None:
    """An exception cut work short: forget what may be half moved, and finish what was begun."""
    engine.wake_in(0)
    budget.state.code_may_go = True
    for index in range(len(table.bound) - 1, -1, -1):
        if table.bound[index].tcb.closed or table.bound[index].tcb.error:
            closing.abort(table.bound[index], 0)
    table.for_each(_repair)


def watch_capacity() -> None:
    if table.size >= min(table.CROWD, table.limit) or table.size > 1 and budget.is_spent():
        opening.shortage().watch()


def _end_if_stranded(connection: Connection) -> None:
    words = connection.words
    if words[LOCAL] == IPV6_NET:
        is_own = host.is_own(paths.local_address(words))
    else:
        is_own = words[LOCAL] == host.LOOPBACK_NET or same_word(words, host.words, LOCAL, host.OWN)
    if connection.tcb.state > TIME_WAIT and not is_own:
        closing.fail(connection, errno.ECONNABORTED)


def follow_address() -> None:
    """The address has changed. Connections from the old one cannot go on, and may not even send a reset."""
    table.for_each(_end_if_stranded)
    for connection in table.bound:
        ports.follow_address(connection.words)
