"""The urgent mechanism (RFC 9293 section 3.8.5). Urgent data stays in the stream; only its end is marked."""

from micropython import const

from ..wire.frames import incoming
from ..wire.sequence import assign, distance
from .output import send_ack
from .segment import SEG_SEQ, seg
from .tcb import ESTABLISHED, RCV_NXT, Connection

_URG = const(0x20)


def mark(connection: Connection, more: int) -> None:
    """Make urgent all that is queued, and the `more` bytes that are about to be."""
    tcb = connection.tcb
    if tcb.state >= ESTABLISHED:
        connection.snd_up = tcb.snd_queued + more
        tcb.urgent = 1
        if more and tcb.snd_nxt < tcb.snd_queued or not tcb.snd_wnd:
            send_ack(connection)  # the data may have to wait, but the news need not


def pending(connection: Connection) -> int:
    if not connection.rcv_up:
        return 0
    tcb = connection.tcb
    ahead = distance(connection.rcv_up, connection.words, 0, RCV_NXT)
    return int(max((min(ahead + 1, 0) if tcb.fin_received else ahead) + tcb.rcv_queued, 0))


def arrive(connection: Connection) -> None:
    """The sixth check. It also puts the connection back on the fast path once the urgent data is past."""
    if seg.flags & _URG and not connection.tcb.fin_received:
        pointer = bytearray(4)
        assign(pointer, incoming, 0, SEG_SEQ, incoming[58] << 8 | incoming[59])  # one past the data (MUST-62)
        if not connection.rcv_up or distance(pointer, connection.rcv_up, 0, 0) > 0:
            connection.rcv_up = pointer
    if not pending(connection):
        connection.rcv_up = None
    connection.tcb.urgent = bool(connection.rcv_up or connection.snd_up)
