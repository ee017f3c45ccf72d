"""What happens when the retransmission, probe or persist timer expires."""

import errno

from micropython import const

from ..core import clock
from ..core.counters import count
from ..ip import ipv4
from . import closing, deadlines, opening
from .deadlines import PERSIST, PROBE, RETRANSMIT, rto
from .output import output, send_new, transmit
from .segment import ACK, FIN
from .tcb import ESTABLISHED, SYN_SENT, Connection

_R1 = const(3)  # retransmissions (RFC 9293 section 3.8.3)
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
    deadlines.start(connection, timer, min(rto(tcb), max(left // 2, 1) if timer == PERSIST else left))
    output(connection)


def _back_off(connection: Connection) -> None:
    tcb = connection.tcb
    tcb.rtt_end = 0  # Karn
    tcb.backoff = min(tcb.backoff + 1, 255)
    if tcb.backoff == connection.settings.get("r1", _R1):
        ipv4.doubt(connection.words)
        connection.soft_error = connection.soft_error or errno.ETIMEDOUT  # SHLD-9


def _resend_syn(connection: Connection) -> None:
    tcb = connection.tcb
    _back_off(connection)
    if tcb.state == SYN_SENT and tcb.backoff > 1:
        tcb.ecn = 0  # something on the way may drop SYNs that ask for it (RFC 3168 section 6.1.1.1)
    tcb.retransmissions += 1
    count("tcp_retransmissions")
    opening.send_syn(connection)


def _probe_window(connection: Connection) -> None:
    """Section 3.8.6.1."""
    tcb = connection.tcb
    if not (tcb.snd_queued or tcb.snd_nxt or tcb.writing):
        return
    count("tcp_window_probes")
    tcb.rtt_end = 0
    tcb.backoff = min(tcb.backoff + 1, 255)
    if tcb.snd_queued:
        tcb.probed = 1
        transmit(connection, 0, 1, ACK)
    elif tcb.snd_nxt:
        transmit(connection, 0, 0, ACK | FIN)
    else:  # the program waits to write, and the pool had no room for even one byte
        transmit(connection, -1, 0, ACK)


def _override(connection: Connection) -> None:
    """The window has stayed too small to be worth using, so use it (section 3.8.6.2.1)."""
    tcb = connection.tcb
    tcb.timer = 0
    if length := min(tcb.snd_queued, tcb.snd_wnd, tcb.mss):
        send_new(connection, length, ACK)
    output(connection)


def _resend(connection: Connection) -> None:
    from . import recovery

    if connection.tcb.timer == PROBE:
        return recovery.of(connection).probe()
    count("tcp_retransmission_timeouts")
    _back_off(connection)
    recovery.of(connection).on_timeout()
    if connection.tcb.backoff >= _R1:
        from . import path_errors

        path_errors.suspect_black_hole(connection)
