"""Starting a connection's timers. Only connections with a timer running are ever looked at."""

import micropython
from micropython import const

from ..core.clock import times
from ..core.engine import wake_in

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from ..core.pointers import object, ptr16, ptr32
    from .tcb import Connection

RETRANSMIT = const(1)
PROBE = const(2)  # tail loss probe (RFC 8985 section 7)
PERSIST = const(3)  # zero window, or the override of silly-window avoidance
LINGER = const(4)  # FIN-WAIT-2 after close()

# tcb.LAYOUT: halves, bits of _FLAGS, bits of _MODES, words
_STATE = const(5)
_FLAGS = const(8)
_MODES = const(9)
_SND_QUEUED = const(10)
_SND_NXT = const(11)
_SND_WND = const(12)
_MSS = const(16)
_SRTT = const(23)
_RTTVAR = const(24)
_TIMER = const(28)
_BACKOFF = const(29)
_WATCHED = const(0x02)
_ACK_DELAYED = const(0x20)
_RECOVERING = const(0x100)
_SACK = const(0x02)
_TIMER_AT = const(22)
_ACK_AT = const(23)
_PROGRESS_AT = const(25)

_ESTABLISHED = const(5)
_RTO_MARGIN_MS = const(250)  # outlasts a peer's delayed ACK
_RTO_LIMIT_MS = const(60_000)
_PROBE_FLOOR_MS = const(10)

watched: "list[Connection]" = []


@micropython.viper
def rto(tcb: ptr16) -> int:
    """RFC 6298 section 2, with a floor under the variance term in place of one second under the sum."""
    timeout = (tcb[_SRTT] >> 3) + (tcb[_RTTVAR] if tcb[_RTTVAR] > _RTO_MARGIN_MS else _RTO_MARGIN_MS)
    timeout <<= tcb[_BACKOFF] if tcb[_BACKOFF] < 8 else 8
    return timeout if timeout < _RTO_LIMIT_MS else _RTO_LIMIT_MS


@micropython.viper
def start(connection: object, timer: int, milliseconds: int) -> object:
    """Start one of the four timers, of which one runs at a time, or with 0 the delayed ACK beside it."""
    tcb = ptr16(connection.words)
    if tcb[_FLAGS] & _WATCHED == 0:
        watched.append(connection)
        tcb[_FLAGS] |= _WATCHED
    moment = (ptr32(times)[0] + milliseconds) & 0x1FFFFFFF
    if timer:
        ptr32(tcb)[_TIMER_AT] = moment
        tcb[_TIMER] = timer
    else:
        ptr32(tcb)[_ACK_AT] = moment
        tcb[_FLAGS] |= _ACK_DELAYED
    if milliseconds < 250:  # the tasks run that often anyway
        wake_in(milliseconds)


@micropython.viper
def arm(connection: object) -> object:
    """Start the timer that waiting data calls for. None is running: the peer has just made progress."""
    tcb = ptr16(connection.words)
    ptr32(tcb)[_PROGRESS_AT] = ptr32(times)[0]
    timer = RETRANSMIT
    milliseconds = int(rto(tcb))
    if tcb[_STATE] >= _ESTABLISHED:
        if tcb[_SND_WND] == 0:
            timer = PERSIST
        elif tcb[_SND_NXT] == 0:
            timer = PERSIST if tcb[_SND_QUEUED] else 0
            milliseconds = _RTO_MARGIN_MS
        elif tcb[_SND_NXT] > tcb[_MSS] or tcb[_FLAGS] & _RECOVERING:  # a lone segment waits out a delayed ACK
            if tcb[_MODES] & _SACK and tcb[_SRTT] and tcb[_BACKOFF] == 0:
                timer = PROBE
                milliseconds = (tcb[_SRTT] >> 2) + _PROBE_FLOOR_MS
    if timer:
        start(connection, timer, milliseconds)
