"""What is sent when the retransmission, probe or persist timer expires (RFC 9293 sections 3.8.3 and 3.8.6)."""

import errno

from micropython import const

from ..core.counters import count
from ..ip import arp, host, paths
from . import congestion, opening
from .deadlines import PROBE
from .output import output
from .segment import ACK, FIN
from .tcb import ESTABLISHED, SYN_SENT, Connection
from .transmission import send_new, transmit

_R1 = const(3)  # retransmissions


def expire(connection: Connection, timer: int) -> None:
    """timers.py has backed off, and started the next timer."""
    tcb = connection.tcb
    if tcb.state < ESTABLISHED:
        _resend_syn(connection)
    elif not tcb.snd_wnd:
        _probe_window(connection)
    elif not tcb.snd_nxt:
        _override(connection)
    elif timer == PROBE:
        congestion.recovery_of(connection).probe()
    else:
        _resend(connection)
    output(connection)


def _doubt_the_path(connection: Connection) -> None:
    tcb = connection.tcb
    if tcb.backoff == connection.settings.get("r1", _R1):
        tcb.soft_error = tcb.soft_error or errno.ETIMEDOUT  # SHLD-9
        peer = paths.peer_address(connection.words)
        (host.ipv6.doubt if host.ipv6 and peer[0] == paths.IPV6_NET else arp.doubt)(peer)


def _resend_syn(connection: Connection) -> None:
    tcb = connection.tcb
    _doubt_the_path(connection)
    if tcb.state == SYN_SENT and tcb.backoff > 1:
        tcb.ecn = False  # something on the way may drop SYNs that ask for it (RFC 3168 section 6.1.1.1)
    tcb.retransmissions += 1
    count("tcp_retransmissions")
    opening.send_syn(connection)


def _probe_window(connection: Connection) -> None:
    """Section 3.8.6.1."""
    tcb = connection.tcb
    count("tcp_window_probes")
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


def _resend(connection: Connection) -> None:
    count("tcp_retransmission_timeouts")
    _doubt_the_path(connection)
    congestion.recovery_of(connection).on_timeout()
    if connection.tcb.backoff >= _R1:
        from . import path_errors

        path_errors.suspect_black_hole(connection)
