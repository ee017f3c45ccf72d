"""Starting a connection's timers. Only connections with a timer running are ever looked at."""

from micropython import const

from ..core import clock, engine

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Any

    from .tcb import Connection

RETRANSMIT = const(1)
PROBE = const(2)  # tail loss probe (RFC 8985 section 7)
PERSIST = const(3)  # zero window, or the override of silly-window avoidance
LINGER = const(4)  # FIN-WAIT-2 after close()

_ESTABLISHED = const(5)
_ACK_DELAY_MS = const(40)
_RTO_MARGIN_MS = const(250)  # outlasts a peer's delayed ACK
_RTO_LIMIT_MS = const(60_000)
_PROBE_FLOOR_MS = const(10)

watched: "list[Connection]" = []


def rto(tcb: "Any") -> int:
    """RFC 6298 section 2, with a floor under the variance term in place of one second under the sum."""
    return min(((tcb.srtt >> 3) + max(tcb.rttvar, _RTO_MARGIN_MS)) << min(tcb.backoff, 8), _RTO_LIMIT_MS)


def _watch(connection: "Connection", milliseconds: int) -> int:
    if not connection.tcb.watched:
        watched.append(connection)
        connection.tcb.watched = 1
    engine.wake_in(milliseconds)
    return clock.after(milliseconds)


def start(connection: "Connection", timer: int, milliseconds: int) -> None:
    connection.tcb.timer_at = _watch(connection, milliseconds)
    connection.tcb.timer = timer


def delay_ack(connection: "Connection") -> None:
    connection.tcb.ack_at = _watch(connection, _ACK_DELAY_MS)
    connection.tcb.ack_delayed = 1


def arm(connection: "Connection") -> None:
    """Start the timer that waiting data calls for. None is running: the peer has just made progress."""
    tcb = connection.tcb
    tcb.progress_at = clock.now
    if tcb.state < _ESTABLISHED:
        start(connection, RETRANSMIT, rto(tcb))
    elif not tcb.snd_wnd:
        start(connection, PERSIST, rto(tcb))
    elif not tcb.snd_nxt:
        if tcb.snd_queued:
            start(connection, PERSIST, _RTO_MARGIN_MS)
    elif tcb.sack and tcb.srtt and not tcb.backoff and (tcb.snd_nxt > tcb.mss or tcb.recovering):
        start(connection, PROBE, (tcb.srtt >> 2) + _PROBE_FLOOR_MS)
    else:  # a lone segment's probe would have to wait out a delayed ACK, as the RTO does
        start(connection, RETRANSMIT, rto(tcb))
