"""The ends of a connection: CLOSE, ABORT, and giving back what it held (RFC 9293 sections 3.6, 3.10.4, 3.10.5)."""

from micropython import const

from ..core.counters import count
from ..core.hot import warm
from . import budget, deadlines, receiving, table, time_wait
from .output import output, owe
from .segment import ACK, RST
from .tcb import (
    CLOSE_WAIT,
    CLOSED,
    ESTABLISHED,
    FIN_WAIT_1,
    FIN_WAIT_2,
    LAST_ACK,
    LISTEN,
    SYN_RECEIVED,
    TIME_WAIT,
    Connection,
)
from .transmission import send_ack, send_control

_FIN_WAIT_MS = const(60_000)


@warm
def _retire(connection: Connection) -> None:
    """Give back what a finished connection holds. What it has acknowledged stays until the program has read it."""
    tcb = connection.tcb
    if connection.recovery:
        connection.recovery = None
    tcb.timer = tcb.snd_queued = tcb.rcv_wnd = 0
    tcb.ack_delayed = tcb.recovering = False
    budget.trim_sending(connection)
    receiving.forget_reordered(connection)
    budget.withdraw(connection)
    if not tcb.rcv_queued:
        table.remove(connection)
        if not table.size:
            budget.note_no_connections()


@warm
def fail(connection: Connection, error: int) -> None:
    if error and connection.tcb.state > LISTEN:
        count("tcp_failed")
    connection.tcb.error = error
    connection.tcb.state = CLOSED
    _retire(connection)


def abort(connection: Connection, error: int) -> None:
    for child in connection.pending:
        receiving.discard(child)  # nobody can accept it now
        abort(child, error)
    try:
        if connection.tcb.state >= SYN_RECEIVED:
            count("tcp_resets_sent")
            send_control(connection, RST | ACK)
    finally:  # the connection ends even if there is no heap for the reset to wait in
        fail(connection, connection.tcb.error or error)


@warm
def shut_down(connection: Connection) -> None:
    """Send a FIN after what is queued."""
    tcb = connection.tcb
    tcb.fin_wanted = True
    if ESTABLISHED <= tcb.state <= CLOSE_WAIT:
        tcb.state = FIN_WAIT_1 if tcb.state == ESTABLISHED else LAST_ACK
        output(connection)


@warm
def close(connection: Connection) -> None:
    """The program is done with the connection, which finishes by itself."""
    tcb = connection.tcb
    if tcb.rcv_queued or tcb.put_back:
        tcb.data_lost = True
    tcb.owner = 0
    tcb.closed, tcb.writing = True, False
    receiving.discard(connection)
    if tcb.state < SYN_RECEIVED:
        abort(connection, 0)
    else:
        settle(connection)


@warm
def settle(connection: Connection) -> None:
    """Do what the state calls for. It can be done again, which is how work that was cut short gets finished."""
    tcb = connection.tcb
    state = tcb.state
    if tcb.reopened and tcb.cwnd:
        time_wait.forget(connection.words)
        tcb.reopened = False
    if state == TIME_WAIT:  # a small record takes the TCB's place
        if tcb.ack_now:
            send_ack(connection)
        time_wait.add(connection)
        fail(connection, 0)
    elif state == CLOSED:
        _retire(connection)
    elif tcb.data_lost and (state == FIN_WAIT_2 or not tcb.wrote):
        # A reset shows that data was lost (SHLD-3). It waits until the peer has all of our answer.
        abort(connection, 0)
    elif (tcb.closed or tcb.fin_wanted) and state <= CLOSE_WAIT:
        shut_down(connection)
    else:
        if tcb.closed and state == FIN_WAIT_2 and not tcb.timer:
            deadlines.start(connection, deadlines.LINGER, _FIN_WAIT_MS)
        owe(connection)
