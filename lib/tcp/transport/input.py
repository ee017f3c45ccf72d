"""SEGMENT ARRIVES in a synchronized state, in the order of RFC 9293 section 3.10.7.4."""

import errno

from micropython import const

from ..core import clock, features
from ..core.counters import count
from ..core.hot import warm
from ..ip.ipv4 import CONGESTED
from ..ip.paths import ECN, arrived
from ..wire.frames import incoming
from ..wire.sequence import distance
from . import closing, congestion, deadlines, opening, receiving, sending, timestamps
from .segment import ACK, CWR, ECE, FIN, RST, SEG_ACK, SEG_SEQ, SYN, URG, refuse, seg, sequence_length, tcp_in
from .tcb import ESTABLISHED, RCV_NXT, SND_UNA, SYN_RECEIVED, SYN_SENT, Connection
from .transmission import send_ack

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from .reassembly import Reassembly

_CHALLENGES_A_SECOND = const(10)
_OLDEST = const(-0xFFFF)  # from RCV.NXT: no window was ever larger
_ECHO_SLACK_MS = const(1000)


@warm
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
            _text(connection, start + 1 if tcp_in.flags & SYN else start)
            if start < -1:
                _report_duplicate(connection, -start)
    closing.settle(connection)


def _challenge(connection: Connection, reason: str) -> None:
    """RFC 5961. The limit is each connection's own, since a shared one tells strangers about the others."""
    count(reason)
    tcb = connection.tcb
    if tcb.challenged_at != clock.seconds & 0xFF:
        tcb.challenged_at, tcb.challenges = clock.seconds, 0
    if tcb.challenges == _CHALLENGES_A_SECOND:
        return count("tcp_challenge_limited")
    tcb.challenges += 1
    send_ack(connection)


def _reassembly_of(connection: Connection) -> "Reassembly":
    if connection.reassembly:
        return connection.reassembly
    features.load("reordering")
    from .reassembly import Reassembly

    return Reassembly(connection)


def _report_duplicate(connection: Connection, length: int) -> None:
    """The segment begins with so many old bytes. A sender that is told can undo a needless retransmission."""
    tcb = connection.tcb
    if tcb.sack and seg.length and tcb.state >= ESTABLISHED and features.is_at_hand("reordering"):  # not worth a pause
        _reassembly_of(connection).answer(min(length, seg.length))


@warm
def _acceptable(connection: Connection, start: int) -> bool:
    """The first four checks: sequence number, RST, security (which Diffserv has replaced) and SYN."""
    tcb = connection.tcb
    flags = tcp_in.flags
    if flags & RST:
        if start == 0:
            count("tcp_resets_received")
            closing.fail(connection, errno.ECONNREFUSED if tcb.state == SYN_RECEIVED else errno.ECONNRESET)
        elif 0 < start <= tcb.rcv_wnd:  # a peer that has filled the window resets at its edge
            _challenge(connection, "tcp_inexact_reset")
        else:
            count("tcp_out_of_window")
    elif timestamps.is_stale(connection):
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
    elif start > tcb.rcv_wnd or start < _OLDEST or (start < -1 and not sequence_length()):
        _challenge(connection, "tcp_out_of_window")
    elif start < -1 and start + sequence_length() <= 0:
        count("tcp_duplicate")
        tcb.ack_now = True
        _report_duplicate(connection, seg.length)
    else:  # one before the window too, so that crossing probes and FINs end (appendix A.2)
        return bool(flags & ACK)
    return False


@warm
def _remember(connection: Connection, start: int) -> None:
    """Take note of what any valid segment says: a sign of life, a timestamp, congestion, urgency."""
    tcb = connection.tcb
    timestamps.hear(connection, start)
    if tcb.ecn and (tcp_in.flags & (CWR | SYN) == CWR or arrived[ECN] == CONGESTED):  # RFC 3168 section 6.1.3
        tcb.echo_ce = arrived[ECN] == CONGESTED
        tcb.ack_now = True
    if tcp_in.flags & URG or tcb.urgent:
        from . import urgent

        urgent.arrive(connection)


@warm
def _acknowledgment(connection: Connection, start: int) -> bool:
    """The fifth check."""
    tcb = connection.tcb
    acked = distance(incoming, connection.words, SEG_ACK, SND_UNA)
    if tcb.state == SYN_RECEIVED and acked != 1:
        count("tcp_bad_ack")
        refuse()
        return False
    if tcb.probed and acked == 1 and not tcb.snd_nxt:
        tcb.snd_nxt = 1  # the window had opened, and the probe's byte was taken
    if acked > tcb.snd_nxt or acked < -max(tcb.max_snd_wnd, 1):  # RFC 5961 section 5.2
        _challenge(connection, "tcp_bad_ack")
        return False
    if acked >= 0:
        _accept_ack(connection, start, acked)
    return True


@warm
def _accept_ack(connection: Connection, start: int, acked: int) -> None:
    tcb = connection.tcb
    duplicate = not (acked or seg.length or tcp_in.flags & (SYN | FIN)) and tcp_in.window == tcb.peer_window
    if acked or max(start, 0) >= tcb.snd_wl1:
        _update_window(connection, start, acked)
    tcb.taking_ack = True
    if acked:
        _advance(connection, acked)
    congested = tcb.ecn and tcp_in.flags & (ECE | SYN) == ECE
    if tcb.recovering or congested or tcb.snd_nxt and tcb.snd_wnd and (duplicate or seg.sack_at):
        congestion.recovery_of(connection).on_ack(acked, duplicate)
    tcb.taking_ack = False


@warm
def _advance(connection: Connection, acked: int) -> None:
    tcb = connection.tcb
    if connection.snd_up:
        connection.snd_up = max(connection.snd_up - acked, 0)
    tcb.probed = False
    sending.acknowledge(connection, acked)
    if tcb.backoff or not tcb.srtt:  # an echo times even a retransmission
        age = timestamps.echo_age(connection)
        if 0 <= age <= clock.since(tcb.progress_at) + _ECHO_SLACK_MS:
            deadlines.sample_rtt(connection, age)


@warm
def _update_window(connection: Connection, start: int, acked: int) -> None:
    tcb = connection.tcb
    tcb.snd_wl1 = max(start, 0)
    sending.take_window(connection)
    if not tcb.snd_wnd:
        if not tcb.closed:
            tcb.progress_at = clock.now  # a peer that answers probes is alive (MUST-37)
    elif tcb.timer == deadlines.PERSIST and (tcb.probed or tcb.backoff or tcb.snd_nxt):
        tcb.timer = tcb.backoff = 0
        if tcb.snd_nxt > acked:
            congestion.recovery_of(connection).resend_all()  # the window had shrunk over it


@warm
def _text(connection: Connection, start: int) -> None:
    """The seventh and eighth checks. `start` is where the data begins, from RCV.NXT."""
    tcb = connection.tcb
    end = start + seg.length
    if start < 0 or end > tcb.rcv_wnd:
        tcb.ack_now = True
    if end < 0 or tcb.fin_received or not (seg.length or tcp_in.flags & FIN):
        return
    if connection.reassembly or start > 0:
        _reassembly_of(connection).arrive(start, end)
    elif receiving.take_in_order(connection, start, min(end, tcb.rcv_wnd)) == end and tcp_in.flags & FIN:
        receiving.take_fin(connection)
