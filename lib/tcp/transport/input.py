"""SEGMENT ARRIVES in a synchronized state, in the order of RFC 9293 section 3.10.7.4."""

import errno

from micropython import const

from ..core import clock
from ..core.counters import count
from ..ip.ipv4 import arrived
from ..wire.frames import incoming
from ..wire.sequence import assign, distance
from . import closing, opening
from .output import send_ack
from .queues import acknowledge, deliver, sample_rtt
from .segment import ACK, CWR, ECE, FIN, RST, SEG_ACK, SEG_SEQ, SYN, refuse, seg
from .tcb import RCV_NXT, SND_UNA, SYN_RECEIVED, SYN_SENT, TS_RECENT, Connection

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Any

_URG = const(0x20)
_PERSIST = const(3)
_CHALLENGES_A_SECOND = const(10)
_STAMP_LIFETIME = const(24 * 86400)  # RFC 7323 section 5.5

# The next state, by state: when our SYN or FIN is acknowledged, and when the peer's FIN arrives.
#    CLOSED TIME-WAIT LISTEN SYN-SENT SYN-RECEIVED ESTABLISHED CLOSE-WAIT FIN-WAIT-1 CLOSING LAST-ACK FIN-WAIT-2
_ONCE_ACKED = b"\x00\x01\x02\x03\x05\x05\x06\x0a\x01\x00\x0a"
_AFTER_FIN = b"\x00\x01\x02\x03\x06\x06\x06\x08\x08\x09\x01"


def arrive(connection: Connection) -> None:
    if connection.tcb.state == SYN_SENT:
        from . import active_open

        if active_open.arrive(connection):
            _remember(connection, 0)
            _text(connection, 0)
    else:
        start = distance(incoming, connection.words, SEG_SEQ, RCV_NXT)
        if _acceptable(connection, start) and _acknowledgment(connection, start):
            _remember(connection, start)
            _text(connection, start + (seg.flags >> 1 & 1))
    closing.settle(connection)


def _challenge(connection: Connection, reason: str) -> None:
    """RFC 5961. The limit is each connection's own, since a shared one tells strangers about the others."""
    count(reason)
    tcb = connection.tcb
    second = (clock.seconds & 0xFFF) << 4
    used = tcb.challenges - second
    if used == _CHALLENGES_A_SECOND:
        return count("tcp_challenge_limited")
    tcb.challenges = second + (used + 1 if 0 <= used < _CHALLENGES_A_SECOND else 1)
    send_ack(connection)


def _acceptable(connection: Connection, start: int) -> bool:
    """The first four checks: sequence number, RST, security (which Diffserv has replaced) and SYN."""
    tcb = connection.tcb
    flags = seg.flags
    if flags & RST:
        if start == 0:
            count("tcp_resets_received")
            closing.fail(connection, errno.ECONNREFUSED if tcb.state == SYN_RECEIVED else errno.ECONNRESET)
        elif 0 < start < tcb.rcv_wnd:
            _challenge(connection, "tcp_inexact_reset")
        else:
            count("tcp_out_of_window")
    elif _stale(connection):
        _challenge(connection, "tcp_old_timestamp")
    elif flags & SYN:
        if tcb.state != SYN_RECEIVED:
            _challenge(connection, "tcp_unexpected_syn")
        elif start == -1 and flags & ACK:
            return True  # the second SYN of a simultaneous open
        elif start == -1:
            tcb.rtt_end = 0
            _remember(connection, start)
            opening.send_syn(connection)  # ours was lost
        elif tcb.passive and 0 <= start < tcb.rcv_wnd:
            closing.fail(connection, errno.ECONNRESET)
        else:
            _challenge(connection, "tcp_unexpected_syn")
    elif start > tcb.rcv_wnd or start < -0xFFFF or (start < -1 and not (seg.length or flags & FIN)):
        _challenge(connection, "tcp_out_of_window")
    elif start < -1 and start + seg.length + (flags & FIN) <= 0:
        count("tcp_duplicate")
        tcb.ack_now = 1
    else:  # one before the window too, so that crossing probes and FINs end (appendix A.2)
        return bool(flags & ACK)
    return False


def _stale(connection: Connection) -> bool:
    """PAWS (RFC 7323 section 5.3)."""
    if not (seg.stamp_at and connection.tcb.stamps):
        return False
    older = distance(incoming, connection.words, seg.stamp_at, TS_RECENT) < 0
    return bool(older and clock.seconds - connection.tcb.heard_at < _STAMP_LIFETIME)


def _remember(connection: Connection, start: int) -> None:
    """Take note of what any valid segment says: a sign of life, a timestamp, congestion, urgency."""
    tcb = connection.tcb
    if seg.stamp_at and (start <= 0 and not tcb.rcv_unacked or clock.seconds - tcb.heard_at >= _STAMP_LIFETIME):
        assign(connection.words, incoming, TS_RECENT, seg.stamp_at, 0)  # RFC 7323 sections 4.3 and 5.5
    tcb.heard_at = clock.seconds
    if tcb.ecn and (seg.flags & (CWR | SYN) == CWR or arrived[11] == 3):  # RFC 3168 section 6.1.3
        tcb.echo_ce = arrived[11] == 3
        tcb.ack_now = 1
    if seg.flags & _URG or tcb.urgent:
        from . import urgent

        urgent.arrive(connection)


def _acknowledgment(connection: Connection, start: int) -> bool:
    """The fifth check."""
    tcb = connection.tcb
    acked = distance(incoming, connection.words, SEG_ACK, SND_UNA)
    if tcb.state == SYN_RECEIVED:
        if acked != 1:
            count("tcp_bad_ack")
            refuse()
            return False
        opening.initial_window(connection)
        tcb.cwnd -= 1  # acknowledge() counts the SYN
    elif tcb.probed and acked == 1 and not tcb.snd_nxt:
        tcb.snd_nxt = 1  # the window had opened, and the probe's byte was taken
    if acked > tcb.snd_nxt or acked < -max(tcb.max_snd_wnd, 1):  # RFC 5961 section 5.2
        _challenge(connection, "tcp_bad_ack")
        return False
    if acked >= 0:
        _accept_ack(connection, start, acked)
    return True


def _accept_ack(connection: Connection, start: int, acked: int) -> None:
    tcb = connection.tcb
    duplicate = not (acked or seg.length or seg.flags & (SYN | FIN)) and seg.window == tcb.peer_window
    if acked or max(start, 0) >= tcb.snd_wl1:
        _update_window(connection, start)
    if acked:
        _advance(connection, acked)
    congested = tcb.ecn and seg.flags & (ECE | SYN) == ECE
    if tcb.recovering or congested or tcb.snd_nxt and tcb.snd_wnd and (duplicate or seg.sack_at):
        from . import recovery

        recovery.of(connection).on_ack(acked, duplicate)


def _advance(connection: Connection, acked: int) -> None:
    tcb = connection.tcb
    state = _ONCE_ACKED[tcb.state] if acked > tcb.snd_queued else tcb.state
    if connection.soft_error:
        connection.soft_error = 0
    if connection.snd_up:
        connection.snd_up = max(connection.snd_up - acked, 0)
    acknowledge(connection, acked)
    tcb.state = state
    tcb.probed = 0
    if (tcb.backoff or not tcb.srtt) and tcb.stamps and seg.stamp_at:  # an echo times even a retransmission
        age = clock.since(distance(incoming, clock.origin, seg.stamp_at + 4, 0))
        if age <= clock.since(tcb.progress_at) + 1000:
            sample_rtt(connection.words, age)


def _update_window(connection: Connection, start: int) -> None:
    tcb = connection.tcb
    tcb.snd_wl1 = max(start, 0)
    tcb.peer_window = seg.window
    tcb.snd_wnd = min(seg.window << (0 if seg.flags & SYN else tcb.snd_scale), 0xFFFF)
    tcb.max_snd_wnd = max(tcb.max_snd_wnd, tcb.snd_wnd)
    if not tcb.snd_wnd:
        if not tcb.closed:
            tcb.progress_at = clock.now  # a peer that answers probes is alive (MUST-37)
    elif tcb.timer == _PERSIST and (tcb.probed or tcb.backoff or tcb.snd_nxt):
        tcb.timer = tcb.backoff = 0
        if tcb.snd_nxt > max(distance(incoming, connection.words, SEG_ACK, SND_UNA), 0):
            from . import recovery

            recovery.of(connection).resend_all()  # the window had shrunk over it


def _text(connection: Connection, start: int) -> None:
    """The seventh and eighth checks. `start` is where the data begins, from RCV.NXT."""
    tcb = connection.tcb
    end = start + seg.length
    if start < 0 or end > tcb.rcv_wnd:
        tcb.ack_now = 1
    if end < 0 or tcb.fin_received or not (seg.length or seg.flags & FIN):
        return
    if start > 0 or tcb.reordered:
        from . import reassembly

        reassembly.arrive(connection, start, end)
    elif take_in_order(connection, start, min(end, tcb.rcv_wnd)) == end and seg.flags & FIN:
        take_fin(connection)


def take_in_order(connection: Connection, start: int, end: int) -> int:
    """Accept the segment's data from RCV.NXT to `end`. Return how much was taken."""
    if not end:
        return 0
    tcb: "Any" = connection.tcb
    tcb.snd_wl1 = 0
    if not tcb.discarding:
        return deliver(connection, seg.data_at - start, end)
    assign(connection.words, connection.words, RCV_NXT, RCV_NXT, end)
    tcb.data_lost = tcb.closed
    tcb.ack_now = 1
    return end


def take_fin(connection: Connection) -> None:
    tcb = connection.tcb
    assign(connection.words, connection.words, RCV_NXT, RCV_NXT, 1)
    tcb.state = _AFTER_FIN[tcb.state]
    tcb.fin_received = tcb.ack_now = 1
    tcb.snd_wl1 = 0
