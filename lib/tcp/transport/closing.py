"""The ends of a connection: CLOSE, ABORT, and giving back what it held (RFC 9293 sections 3.6, 3.10.4, 3.10.5)."""

from micropython import const

from ..core.counters import count
from . import deadlines, pool, table
from .output import output, owe, send_ack, transmit
from .tcb import CLOSE_WAIT, CLOSED, ESTABLISHED, FIN_WAIT_1, FIN_WAIT_2, LAST_ACK, SYN_RECEIVED, TIME_WAIT

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Any

    from .tcb import Connection

_RST_ACK = const(0x14)
_FIN_WAIT_MS = const(60_000)

time_wait: "Any" = None  # the module, once a connection has needed it


def drop_received(connection: "Connection") -> None:
    if connection.reassembly:
        connection.reassembly = None
        connection.tcb.reordered = 0
    if connection.received:
        pool.release(connection.received, connection.tcb.rcv_head, -1)
        connection.received = None
        connection.tcb.rcv_queued = 0


def retire(connection: "Connection") -> None:
    """Give back what a finished connection holds, but for data that the program can still read."""
    tcb = connection.tcb
    tcb.timer = tcb.ack_delayed = tcb.recovering = 0
    if connection.recovery:
        connection.recovery = None
    if connection.sending:
        pool.release(connection.sending, tcb.snd_head, -1)
        connection.sending = None
        tcb.snd_queued = 0
    if not (tcb.rcv_queued and tcb.owner):
        drop_received(connection)
        table.remove(connection)


def fail(connection: "Connection", error: int) -> None:
    connection.error = error
    connection.tcb.state = CLOSED
    retire(connection)


def abort(connection: "Connection", error: int) -> None:
    tcb = connection.tcb
    for child in connection.pending:
        abort(child, error)
    if tcb.state >= SYN_RECEIVED:
        count("tcp_resets_sent")
        transmit(connection, min(tcb.snd_nxt, tcb.snd_wnd + (tcb.snd_nxt > tcb.snd_queued)), 0, _RST_ACK)
    drop_received(connection)
    fail(connection, connection.error or error)


def shut_down(connection: "Connection") -> None:
    """Send a FIN after what is queued."""
    tcb = connection.tcb
    tcb.fin_wanted = 1
    if ESTABLISHED <= tcb.state <= CLOSE_WAIT:
        tcb.state = FIN_WAIT_1 if tcb.state == ESTABLISHED else LAST_ACK
        output(connection)


def close(connection: "Connection") -> None:
    """The program is done with the connection, which finishes by itself."""
    tcb = connection.tcb
    tcb.data_lost |= tcb.rcv_queued > 0
    tcb.owner = tcb.writing = 0
    tcb.closed = tcb.discarding = 1
    drop_received(connection)
    if tcb.state < SYN_RECEIVED:
        abort(connection, 0)
    else:
        settle(connection)


def settle(connection: "Connection") -> None:
    """Do what the state calls for. It can be done again, which is how work that was cut short gets finished."""
    global time_wait
    tcb = connection.tcb
    if tcb.state == TIME_WAIT:  # a small record takes the TCB's place
        if tcb.ack_now:
            send_ack(connection)
        fail(connection, 0)
        if not time_wait:
            from . import time_wait  # type: ignore[no-redef, unused-ignore]
        time_wait.add(connection)
    elif tcb.state == CLOSED:
        retire(connection)
    elif tcb.data_lost and (tcb.state == FIN_WAIT_2 or not tcb.wrote):
        # A reset shows that data was lost (SHLD-3). It waits until the peer has all of our answer.
        abort(connection, 0)
    elif (tcb.closed or tcb.fin_wanted) and tcb.state <= CLOSE_WAIT:
        shut_down(connection)
    else:
        if tcb.closed and tcb.state == FIN_WAIT_2 and not tcb.timer:
            deadlines.start(connection, deadlines.LINGER, _FIN_WAIT_MS)
        owe(connection)
