"""Building and sending a connection's segments. output.py decides which."""

from micropython import const

from ..core import clock
from ..core.hot import hot, warm
from ..ip.ipv4 import DONT_FRAGMENT, ECN_CAPABLE
from ..wire.frames import TRANSPORT_AT, outgoing
from ..wire.memory import copy, copy_word
from ..wire.sequence import assign
from . import budget, rings, segment
from .segment import ACK, CWR, DEFAULT_MSS, ECE, FIN, HEADER_BYTES, PSH, SEG_ACK, SEG_SEQ, SYN, URG, tcp_out
from .tcb import RCV_NXT, SND_UNA, TS_RECENT, Connection

_SACK_PERMITTED_OPTION = b"\1\1\4\2"
_NO_SCALE_OPTION = b"\1\3\3\0"  # the peer's window may be scaled, and ours never needs it
_LARGEST_POINTER = const(0xFFFF)


@hot
def transmit(connection: Connection, offset: int, length: int, flags: int, marks: int) -> None:
    """Send one segment that begins `offset` past SND.UNA. `marks` are for ipv4.send()."""
    tcb = connection.tcb
    if tcb.rcv_unacked or length < tcb.mss or tcb.rcv_wnd < tcb.mss:  # not for each segment of a burst
        budget.offer(connection)
    segment.begin(flags)
    assign(outgoing, connection.words, SEG_SEQ, SND_UNA, offset)
    copy_word(outgoing, connection.words, SEG_ACK, RCV_NXT)
    size = HEADER_BYTES
    if tcb.stamps:
        segment.write_stamps(connection.words, TS_RECENT)
        size += segment.STAMPS_BYTES
    if flags & SYN:
        size += _add_syn_options(connection, size)
    elif tcb.decorated:
        size += _decorate(connection, offset, length, marks)
    if length:
        rings.fetch(connection.sending, tcb.snd_head + offset, outgoing, TRANSPORT_AT + size, length)
    tcb.rcv_unacked = 0
    tcb.ack_now = tcb.ack_delayed = False
    if tcb.mss > DEFAULT_MSS:
        marks |= DONT_FRAGMENT
    segment.seal(connection.words, tcb.rcv_wnd, size, length, marks)


@warm
def _add_syn_options(connection: Connection, size: int) -> int:
    at = TRANSPORT_AT + size
    copy(outgoing, segment.own_mss_option, at, 0, 4)
    if connection.tcb.sack:
        at += 4
        copy(outgoing, _SACK_PERMITTED_OPTION, at, 0, 4)
    if connection.tcb.scaling:
        at += 4
        copy(outgoing, _NO_SCALE_OPTION, at, 0, 4)
    return at + 4 - (TRANSPORT_AT + size)


@warm
def _decorate(connection: Connection, offset: int, length: int, marks: int) -> int:
    """Add what ECN, urgent data and SACK call for. Return the size of the new options."""
    tcb = connection.tcb
    if tcb.echo_ce:
        tcp_out.flags |= ECE
    if tcb.send_cwr and marks & ECN_CAPABLE:  # on new data only (RFC 3168 section 6.1.2)
        tcb.send_cwr = False
        tcp_out.flags |= CWR
    if connection.snd_up > offset:
        tcp_out.urgent_pointer = min(connection.snd_up - offset, _LARGEST_POINTER)
        tcp_out.flags |= URG
    return connection.reassembly.write_sack(tcb.mss - length) if connection.reassembly and tcb.sack else 0


@hot
def send_control(connection: Connection, flags: int) -> None:
    """Send a segment with no data. One past the peer's window would be refused, so only a FIN may lie there."""
    tcb = connection.tcb
    limit = tcb.snd_wnd + 1 if tcb.snd_nxt > tcb.snd_queued else tcb.snd_wnd
    transmit(connection, min(tcb.snd_nxt, limit), 0, flags, 0)


@hot
def send_ack(connection: Connection) -> None:
    send_control(connection, ACK)


@hot
def send_new(connection: Connection, length: int, fin: bool, marks: int) -> None:
    """Send data, and perhaps the FIN, for the first time."""
    tcb = connection.tcb
    offset = tcb.snd_nxt
    flags = ACK | FIN if fin else ACK
    tcb.snd_nxt += length + 1 if fin else length  # first: if sending is cut short, it counts as lost
    tcb.sent_at = clock.now
    if not tcb.rtt_end:
        tcb.rtt_at = clock.now
        tcb.rtt_end = tcb.snd_nxt
    if length < tcb.mss:
        tcb.small_end = tcb.snd_nxt
    # What was running is the persist timer, or that of a lone segment, which is now due a tail loss probe.
    if not offset or offset <= tcb.mss < tcb.snd_nxt and not (tcb.backoff or tcb.recovering):
        tcb.timer = 0
    if length:
        if offset + length == tcb.snd_queued:
            flags |= PSH
        if tcb.ecn:
            marks |= ECN_CAPABLE
    transmit(connection, offset, length, flags, marks)
