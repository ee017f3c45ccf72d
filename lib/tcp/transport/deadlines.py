"""Round-trip time (RFC 6298), and starting a connection's timers. Only connections with one running are looked at."""

from micropython import const

from ..core import clock, engine
from ..core.hot import frequent, hot
from .tcb import ESTABLISHED, Connection

RETRANSMIT = const(1)
PROBE = const(2)  # tail loss probe (RFC 8985 section 7)
PERSIST = const(3)  # zero window, or the override of silly-window avoidance
LINGER = const(4)  # FIN-WAIT-2 after close()

# Keep-alives, in seconds:
KEEP_IDLE = const(7200)  # MUST-28
KEEP_INTERVAL = const(75)
LONGEST_KEEP = const(1 << 24)
KEEP_COUNT = const(9)
MOST_KEEP_COUNT = const(255)

RTO_MARGIN_MS = const(250)  # outlasts a peer's delayed ACK
_RTO_LIMIT_MS = const(60_000)
_R2_MS = const(300_000)
R2_SYN_MS = const(190_000)  # MUST-23: the last retransmission comes after three minutes
_MOST_DOUBLINGS = const(8)
_LONGEST_SAMPLE_MS = const(8000)
_NEAR_MS = const(8)
_PROBE_FLOOR_MS = const(10)
_ACK_DELAY_MS = const(40)

watched: "list[Connection]" = []
overlooked = False  # some connection has a timer, and found no heap to join them
soonest = 0  # the first deadline that timers.py knows of in its present round


@hot
def sample_rtt(connection: Connection, milliseconds: int) -> None:
    """RFC 6298 section 2."""
    tcb = connection.tcb
    milliseconds = min(milliseconds, _LONGEST_SAMPLE_MS)
    if milliseconds < _NEAR_MS:
        tcb.near = True
    if tcb.srtt:
        error = milliseconds - tcb.srtt // 8
        tcb.srtt += error
        tcb.rttvar += max(error, -error) - tcb.rttvar // 4
    else:
        tcb.srtt = max(milliseconds * 8, 1)
        tcb.rttvar = milliseconds * 2
    tcb.backoff = 0


@hot
def rto(connection: Connection) -> int:
    """RFC 6298 section 2, with a floor under the variance term in place of one second under the sum."""
    tcb = connection.tcb
    return min((tcb.srtt // 8 + max(tcb.rttvar, RTO_MARGIN_MS)) << min(tcb.backoff, _MOST_DOUBLINGS), _RTO_LIMIT_MS)


@hot
def probe_timeout(connection: Connection) -> int:
    return connection.tcb.srtt // 4 + _PROBE_FLOOR_MS  # two round trips


def patience(connection: Connection) -> int:
    """Return for how many ms a peer may stay silent (R2 of RFC 9293 section 3.8.3)."""
    settings = connection.settings
    if connection.tcb.state >= ESTABLISHED:
        default = _R2_MS
    else:
        default = R2_SYN_MS if connection.tcb.passive else settings.get("connect_timeout", R2_SYN_MS)
    return int(settings.get("user_timeout") or default)


@frequent
def enlist(connection: Connection) -> None:
    global overlooked
    try:
        watched.append(connection)
        connection.tcb.watched = True
    except MemoryError:
        overlooked = True


@hot
def _watch(connection: Connection, milliseconds: int) -> int:
    """See that the connection is looked at in time. Return the deadline."""
    global soonest
    if not connection.tcb.watched:
        enlist(connection)
    moment = clock.after(milliseconds)
    if milliseconds < engine.TICK_MS:  # there is a tick that soon anyway
        engine.tick_in(milliseconds)
        if milliseconds < clock.until(soonest):
            soonest = moment
    return moment


@hot
def start(connection: Connection, timer: int, milliseconds: int) -> None:
    """Start one of the four timers, of which one runs at a time."""
    tcb = connection.tcb
    tcb.timer_at = _watch(connection, milliseconds)
    tcb.timer = timer


@hot
def delay_ack(connection: Connection) -> None:
    tcb = connection.tcb
    tcb.ack_at = _watch(connection, _ACK_DELAY_MS)
    tcb.ack_delayed = True


@hot
def arm(connection: Connection) -> None:
    """Start the timer that waiting data calls for. None is running: the peer has just made progress."""
    tcb = connection.tcb
    tcb.progress_at = clock.now
    timer = RETRANSMIT
    milliseconds = rto(connection)
    if tcb.state >= ESTABLISHED:
        if not tcb.snd_wnd:
            timer = PERSIST
        elif not tcb.snd_nxt:
            timer = PERSIST
            milliseconds = RTO_MARGIN_MS
        elif tcb.snd_nxt > tcb.mss or tcb.recovering:  # a lone segment waits out a delayed ACK
            if tcb.sack and tcb.srtt and not tcb.backoff:
                timer = PROBE
                milliseconds = probe_timeout(connection)
    start(connection, timer, milliseconds)
