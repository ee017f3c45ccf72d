"""What a connection does with the timestamps that it receives (RFC 7323)."""

from micropython import const

from ..core import clock
from ..core.hot import hot
from ..wire.frames import incoming
from ..wire.sequence import assign, distance
from .segment import seg
from .tcb import TS_RECENT, Connection

_LIFETIME = const(24 * 86400)  # section 5.5
_ECHO = const(4)  # from TSval


@hot
def is_stale(connection: Connection) -> bool:
    """PAWS (section 5.3)."""
    tcb = connection.tcb
    return (
        seg.stamp_at != 0
        and tcb.stamps
        and distance(incoming, connection.words, seg.stamp_at, TS_RECENT) < 0
        and clock.seconds - tcb.heard_at < _LIFETIME
    )


@hot
def hear(connection: Connection, start: int) -> None:
    """Note the sign of life in a valid segment that begins `start` past RCV.NXT (sections 4.3 and 5.5)."""
    tcb = connection.tcb
    if seg.stamp_at and (start <= 0 and not tcb.rcv_unacked or clock.seconds - tcb.heard_at >= _LIFETIME):
        assign(connection.words, incoming, TS_RECENT, seg.stamp_at, 0)
    tcb.heard_at = clock.seconds


def echo_age(connection: Connection) -> int:
    """Return how long ago the timestamp that this segment echoes was sent, or -1."""
    if not (seg.stamp_at and connection.tcb.stamps):
        return -1
    return clock.since(distance(incoming, clock.origin, seg.stamp_at + _ECHO, 0))
