"""The congestion window while nothing is lost (RFC 5681). recovery.py has the rest."""

from micropython import const

from ..core import clock, features
from ..core.hot import hot, warm
from .deadlines import RTO_MARGIN_MS

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from .recovery import Recovery
    from .tcb import Connection

_INITIAL_WINDOW = const(4380)
_LARGEST_WINDOW = const(32768)  # more than a ring holds
_RTO_AFTER_LOST_SYN_MS = const(3000)


@warm
def begin(connection: "Connection") -> None:
    """Section 3.1, and RFC 6298 section 5.7."""
    tcb = connection.tcb
    tcb.sent_at = clock.now
    if tcb.retransmissions:
        tcb.cwnd = tcb.mss
        tcb.rttvar = _RTO_AFTER_LOST_SYN_MS
        tcb.backoff = 0
    else:
        tcb.cwnd = (3 if 4 * tcb.mss > _INITIAL_WINDOW else 4) * tcb.mss


@hot
def grow(connection: "Connection", acked: int) -> None:
    """Section 3.1."""
    tcb = connection.tcb
    if tcb.cwnd_frozen or tcb.cwnd >= _LARGEST_WINDOW:
        return
    if tcb.cwnd < tcb.ssthresh:
        tcb.cwnd += min(acked, tcb.mss)
    elif tcb.bytes_acked + acked < tcb.cwnd:
        tcb.bytes_acked += acked
    else:
        tcb.bytes_acked = 0
        tcb.cwnd += tcb.mss


@hot
def restart_if_idle(connection: "Connection") -> None:
    """Section 4.1."""
    tcb = connection.tcb
    if not tcb.snd_nxt and clock.since(tcb.sent_at) > RTO_MARGIN_MS + tcb.srtt // 4:
        tcb.cwnd = min(tcb.cwnd, _INITIAL_WINDOW)


def recovery_of(connection: "Connection") -> "Recovery":
    """Return the connection's recovery, which this may begin."""
    if not connection.recovery:
        features.load("recovery")
        from .recovery import Recovery

        connection.recovery = Recovery(connection)
        connection.tcb.recovering = True
    return connection.recovery
