"""The send and receive queues: what the program puts in and takes out, and what segments do to them."""

import micropython
from micropython import const

from ..core.clock import times
from ..core.counters import count
from ..wire.frames import incoming
from ..wire.sequence import assign
from .output import output, possible_window
from .pool import fetch, new_ring, release, store
from .pool import state as pool_state

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from ..core.pointers import object, ptr16, ptr32
    from .tcb import Connection

# tcb.LAYOUT: halves, bits of _FLAGS, bits of _MODES, words
_STATE = const(5)
_FLAGS = const(8)
_MODES = const(9)
_SND_QUEUED = const(10)
_SND_NXT = const(11)
_SND_WND = const(12)
_CWND = const(14)
_SSTHRESH = const(15)
_MSS = const(16)
_SND_HEAD = const(17)
_RCV_HEAD = const(18)
_RCV_QUEUED = const(19)
_RCV_WND = const(20)
_RCV_UNACKED = const(21)
_SRTT = const(23)
_RTTVAR = const(24)
_RTT_END = const(25)
_BYTES_ACKED = const(26)
_SMALL_END = const(27)
_TIMER = const(28)
_BACKOFF = const(29)
_SND_BUF = const(32)
_ACK_NOW = const(0x01)
_READING = const(0x04)
_STARVED = const(0x08)
_WRITING = const(0x10)
_WROTE = const(0x40)
_FIN_RECEIVED = const(0x80)
_REORDERED = const(0x200)
_DISCARDING = const(0x2000)
_NO_DELAY = const(0x10)
_CLOSED = const(0x100)
_FIN_WANTED = const(0x200)
_CWND_FROZEN = const(0x800)
_RTT_AT = const(24)

_SYN_SENT = const(3)
_ESTABLISHED = const(5)
_CWND_LIMIT = const(32768)  # more than a ring holds
_EBADF = const(9)
_EPIPE = const(32)
_ENOTCONN = const(107)
END = const(-1)  # what read() returns at the end of the stream; other negative results are errno values


@micropython.viper
def sample_rtt(tcb: ptr16, milliseconds: int) -> object:
    """RFC 6298 section 2."""
    if milliseconds > 8000:
        milliseconds = 8000
    if tcb[_SRTT]:
        milliseconds -= tcb[_SRTT] >> 3
        tcb[_SRTT] += milliseconds
        tcb[_RTTVAR] += (milliseconds if milliseconds > 0 else 0 - milliseconds) - (tcb[_RTTVAR] >> 2)
    else:
        tcb[_SRTT] = milliseconds << 3 | 1
        tcb[_RTTVAR] = milliseconds << 1
    tcb[_BACKOFF] = 0


@micropython.viper
def acknowledge(connection: object, acked: int) -> object:
    """Advance SND.UNA. This calls only viper, so that nothing can interrupt it."""
    tcb = ptr16(connection.words)
    assign(tcb, tcb, 72, 72, acked)
    tcb[_SND_NXT] -= acked
    tcb[_TIMER] = 0
    tcb[_SMALL_END] = tcb[_SMALL_END] - acked if tcb[_SMALL_END] > acked else 0
    if tcb[_RTT_END] > acked:
        tcb[_RTT_END] -= acked
    elif tcb[_RTT_END]:
        tcb[_RTT_END] = 0
        sample_rtt(tcb, (ptr32(times)[0] - ptr32(tcb)[_RTT_AT]) & 0x1FFFFFFF)
    if acked < tcb[_SND_QUEUED]:
        release(connection.sending, tcb[_SND_HEAD], acked)
        tcb[_SND_HEAD] += acked
        tcb[_SND_QUEUED] -= acked
    elif tcb[_SND_QUEUED]:
        release(connection.sending, tcb[_SND_HEAD], -1)
        connection.sending = None
        tcb[_SND_HEAD] = 0
        tcb[_SND_QUEUED] = 0
    if tcb[_MODES] & _CWND_FROZEN == 0 and tcb[_CWND] < _CWND_LIMIT:  # RFC 5681 section 3.1
        if tcb[_CWND] < tcb[_SSTHRESH]:
            tcb[_CWND] += acked if acked < tcb[_MSS] else tcb[_MSS]
        elif tcb[_BYTES_ACKED] + acked < tcb[_CWND]:
            tcb[_BYTES_ACKED] += acked
        else:
            tcb[_BYTES_ACKED] = 0
            tcb[_CWND] += tcb[_MSS]


@micropython.viper
def advance(tcb: ptr16, length: int) -> object:
    """Advance RCV.NXT over bytes that are in the ring."""
    assign(tcb, tcb, 76, 76, length)
    tcb[_RCV_QUEUED] += length
    tcb[_RCV_WND] = tcb[_RCV_WND] - length if tcb[_RCV_WND] > length else 0
    tcb[_RCV_UNACKED] += 1
    if tcb[_RCV_UNACKED] > 1 or tcb[_RCV_WND] < tcb[_MSS]:
        tcb[_FLAGS] |= _ACK_NOW


@micropython.viper
def deliver(connection: object, at: int, length: int) -> int:
    """Queue data from `incoming` that begins at RCV.NXT. Return how much there was room for."""
    tcb = ptr16(connection.words)
    ring = connection.received
    if not ring:
        ring = connection.received = new_ring()
        tcb[_RCV_HEAD] = 0
    stored = 0
    if ring:
        privilege = 1 if tcb[_FLAGS] & _READING else 0
        stored = int(store(ring, tcb[_RCV_HEAD] + tcb[_RCV_QUEUED], incoming, at, length, privilege))
        advance(tcb, stored)
    tcb[_FLAGS] &= 0xFFFF ^ _STARVED
    if stored < length:  # close the window, so that the peer probes instead of timing out
        tcb[_RCV_WND] = 0
        tcb[_FLAGS] |= _STARVED | _ACK_NOW
        count("tcp_no_buffer")
    return stored


@micropython.viper
def await_data(connection: object) -> int:
    """The program waits for more data. Return 0, or why none will come."""
    tcb = ptr16(connection.words)
    if tcb[_MODES] & _CLOSED:
        return 0 - _EBADF
    if tcb[_FLAGS] & (_FIN_RECEIVED | _DISCARDING):
        return END
    if tcb[_STATE] < _SYN_SENT:
        return 0 - (int(connection.error) or _ENOTCONN)
    if tcb[_FLAGS] & _READING == 0:
        tcb[_FLAGS] |= _READING
        if tcb[_FLAGS] & _STARVED:
            _announce_window(connection)
    return 0


@micropython.viper
def _announce_window(connection: object) -> object:
    tcb = ptr16(connection.words)
    if tcb[_FLAGS] & _FIN_RECEIVED == 0 and int(possible_window(connection)) > 2 * tcb[_RCV_WND]:
        tcb[_FLAGS] |= _ACK_NOW
        output(connection)


@micropython.viper
def take(connection: object, target: object, at: int, length: int) -> int:
    """RECEIVE (section 3.10.3), without blocking. Return a count, END or a negative errno."""
    tcb = ptr16(connection.words)
    if tcb[_RCV_QUEUED] == 0:
        return int(await_data(connection))
    if length > tcb[_RCV_QUEUED]:
        length = tcb[_RCV_QUEUED]
    ring = connection.received
    if target:  # None only discards
        fetch(ring, tcb[_RCV_HEAD], target, at, length)
    tcb[_RCV_QUEUED] -= length
    tcb[_FLAGS] &= 0xFFFF ^ _READING
    if tcb[_RCV_QUEUED] or tcb[_FLAGS] & _REORDERED:
        release(ring, tcb[_RCV_HEAD], length)
    else:
        release(ring, tcb[_RCV_HEAD], -1)
        connection.received = None
    tcb[_RCV_HEAD] += length
    if tcb[_RCV_WND] * 2 < ptr16(pool_state)[0] * 320 or tcb[_RCV_WND] < tcb[_MSS]:
        _announce_window(connection)
    return length


@micropython.viper
def put(connection: object, source: object, at: int, length: int) -> int:
    """SEND (section 3.10.2), without blocking. Return a count or a negative errno."""
    tcb = ptr16(connection.words)
    if tcb[_STATE] < _ESTABLISHED or tcb[_MODES] & _FIN_WANTED:
        return int(why_unwritable(connection))
    ring = connection.sending
    if not ring:
        ring = connection.sending = new_ring(2)
    waited = 0 if tcb[_MODES] & _NO_DELAY else tcb[_FLAGS] & _WRITING  # such a program is likely to write again
    done = 0
    while True:
        wanted = length - done
        # While the window is open, each segment is copied in as the one before it crosses the bus.
        missing = tcb[_MSS] + 4 - tcb[_SND_QUEUED] + tcb[_SND_NXT]  # 4 more, so that it is not the last and pushed
        if missing > 4 and wanted > missing + 512:
            wanted = missing
        stored = tcb[_SND_BUF] - tcb[_SND_QUEUED]
        stored = 0 if stored < 0 else stored if stored < wanted else wanted
        if ring:
            privilege = 2 if tcb[_SND_WND] > tcb[_SND_QUEUED] else 0
            stored = int(store(ring, tcb[_SND_HEAD] + tcb[_SND_QUEUED], source, at + done, stored, privilege))
            tcb[_SND_QUEUED] += stored
            done += stored
            if tcb[_SND_QUEUED] == 0:
                release(ring, 0, -1)
                connection.sending = None
        tcb[_FLAGS] = tcb[_FLAGS] & (0xFFFF ^ _WRITING) | _WROTE | (_WRITING if done < length else waited)
        output(connection)
        if done == length:
            tcb[_FLAGS] &= 0xFFFF ^ _WRITING
        if done == length or stored < wanted or not ring:
            return done


def why_unwritable(connection: "Connection") -> int:
    if connection.tcb.closed:
        return -_EBADF
    if connection.error:
        return -connection.error
    if connection.tcb.fin_wanted:
        return -_EPIPE
    return 0 if connection.tcb.state >= _SYN_SENT else -_ENOTCONN
