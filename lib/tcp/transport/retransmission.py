"""What happens when the retransmission, probe or persist timer expires."""

import errno

from micropython import const

from ..core import clock, heap
from ..core.counters import count
from ..ip import arp, host, paths
from . import closing, deadlines, opening
from .deadlines import PERSIST, PROBE, RETRANSMIT, rto
from .output import output
from .segment import ACK, FIN
from .tcb import ESTABLISHED, SYN_SENT, Connection
from .transmission import send_new, transmit

R1 = const(3)  # retransmissions (RFC 9293 section 3.8.3)
_R2_MS = const(300_000)
_R2_SYN_MS = const(190_000)  # MUST-23: the last retransmission comes after three minutes


def _patience(connection: Connection) -> int:
    default = _R2_MS if connection.tcb.state >= ESTABLISHED else _R2_SYN_MS
    return int(connection.settings.get("user_timeout") or default)


def expire(connection: Connection) -> None:
    tcb = connection.tcb
    left = _patience(connection) - clock.since(tcb.progress_at)
    if left <= 0:
        count("tcp_timeouts")
        return closing.abort(connection, errno.ETIMEDOUT)
    if tcb.state < ESTABLISHED:
        _resend_syn(connection)
    elif not tcb.snd_wnd:
        _probe_window(connection)
    elif not tcb.snd_nxt:
        return _override(connection)
    else:
        _resend(connection)
    # While its probes are answered a connection lives on, however far apart they are.
    timer = RETRANSMIT if tcb.snd_wnd or tcb.state < ESTABLISHED else PERSIST
    deadlines.start(connection, timer, min(rto(connection), max(left // 2, 1) if timer == PERSIST else left))
    output(connection)


def _back_off(connection: Connection) -> None:
    tcb = connection.tcb
    tcb.rtt_end = 0  # Karn
    tcb.backoff = min(tcb.backoff + 1, 255)
    if tcb.backoff == connection.settings.get("r1", R1):
        peer = paths.peer_address(connection.words)
        (host.ipv6.doubt if host.ipv6 and peer[0] == paths.IPV6_NET else arp.doubt)(peer)
        tcb.soft_error = tcb.soft_error or errno.ETIMEDOUT  # SHLD-9


def _resend_syn(connection: Connection) -> None:
    tcb = connection.tcb
    _back_off(connection)
    if tcb.state == SYN_SENT and tcb.backoff > 1:
        tcb.ecn = False  # something on the way may drop SYNs that ask for it (RFC 3168 section 6.1.1.1)
    tcb.retransmissions += 1
    count("tcp_retransmissions")
    opening.send_syn(connection)


def _probe_window(connection: Connection) -> None:
    """Section 3.8.6.1."""
    tcb = connection.tcb
    count("tcp_window_probes")
    tcb.rtt_end = 0
    tcb.backoff = min(tcb.backoff + 1, 255)
    if tcb.snd_queued:
        tcb.probed = True
        transmit(connection, 0, 1, ACK, 0)
    elif tcb.snd_nxt:
        transmit(connection, 0, 0, ACK | FIN, 0)


def _override(connection: Connection) -> None:
    """The window has stayed too small to be worth using, so use it (section 3.8.6.2.1)."""
    tcb = connection.tcb
    tcb.timer = 0
    if length := min(tcb.snd_queued, tcb.snd_wnd, tcb.mss):
        send_new(connection, length, False, 0)
    output(connection)


def _resend(connection: Connection) -> None:
    heap.load("transport.recovery")
    from . import recovery

    if connection.tcb.timer == PROBE:
        return recovery.of(connection).probe()
    count("tcp_retransmission_timeouts")
    _back_off(connection)
    recovery.of(connection).on_timeout()
    if connection.tcb.backoff >= R1:
        heap.load("transport.path_errors")
        from . import path_errors

        path_errors.suspect_black_hole(connection)
