"""The urgent mechanism (RFC 9293 section 3.8.5). Urgent data stays in the stream; only its end is marked."""

from ..wire.frames import incoming
from ..wire.sequence import assign, distance
from . import receiving
from .segment import SEG_SEQ, URG, tcp_in
from .tcb import ESTABLISHED, RCV_NXT, Connection
from .transmission import send_ack


def mark(connection: Connection, more: int) -> None:
    """Make urgent all that is queued, and the `more` bytes that are about to be."""
    tcb = connection.tcb
    if tcb.state >= ESTABLISHED:
        connection.snd_up = tcb.snd_queued + more
        tcb.urgent = True
        if more and tcb.snd_nxt < tcb.snd_queued or not tcb.snd_wnd:
            send_ack(connection)  # the data may have to wait, but the news need not


def pending(connection: Connection) -> int:
    if not connection.rcv_up:
        return 0
    tcb = connection.tcb
    ahead = distance(connection.rcv_up, connection.words, 0, RCV_NXT)
    return max((min(ahead + 1, 0) if tcb.fin_received else ahead) + receiving.unread(connection), 0)


def arrive(connection: Connection) -> None:
    """The sixth check. It also puts the connection back on the fast path once the urgent data is past."""
    if tcp_in.flags & URG and not connection.tcb.fin_received:
        pointer = bytearray(4)
        assign(pointer, incoming, 0, SEG_SEQ, tcp_in.urgent_pointer)  # one past the data (MUST-62)
        if not connection.rcv_up or distance(pointer, connection.rcv_up, 0, 0) > 0:
            connection.rcv_up = pointer
    if not pending(connection):
        connection.rcv_up = None
    connection.tcb.urgent = bool(connection.rcv_up or connection.snd_up)
