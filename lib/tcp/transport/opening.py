"""What active and passive opens share (RFC 9293 sections 3.4.1, 3.5 and 3.7.1)."""

import gc
import hashlib
import os

import micropython
from micropython import const

from ..core import clock
from ..wire.frames import incoming
from ..wire.sequence import assign
from . import closing, deadlines, pool, table
from .output import transmit
from .segment import ACK, CWR, ECE, SEG_SEQ, SYN, seg
from .tcb import RCV_NXT, SND_UNA, SYN_SENT, TS_RECENT, Connection

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from ..core.pointers import object, ptr8

_PACK_EVERY = const(20)  # connections
_RING_LIMIT = const(31 * 1024)

secret = os.urandom(16)
clock.origin[:] = os.urandom(4)  # timestamps do not tell the uptime
_packed_size = 0
quiet_until = 0  # clock.seconds; see nic.config(quiet_time=)


def new_connection() -> Connection:
    connection = Connection(bytearray(112))
    connection.words[8] = 64  # TTL
    tcb = connection.tcb
    tcb.mss = 536
    tcb.rttvar = 1000  # makes the first RTO one second
    tcb.ssthresh = 0xFFFF
    tcb.snd_buf = min(pool.state[0] * 384, _RING_LIMIT)
    tcb.rcv_buf = min(max(pool.state[0] * 480, 2920), _RING_LIMIT)
    return connection


def has_room(urgent: bool = False) -> bool:
    global _packed_size
    # Left among their own garbage, hundreds of connections would leave no gap large enough for a buffer.
    if table.size >= _packed_size + _PACK_EVERY:
        gc.collect()
        _packed_size = table.size
    elif table.size < _packed_size:
        _packed_size = table.size
    if table.size < table.limit:
        return True
    from . import capacity

    return capacity.make_room(urgent)


def begin(connection: Connection, state: int) -> None:
    """Choose the initial sequence number, enter the table, and send the SYN."""
    words = connection.words
    if not (closing.time_wait and closing.time_wait.succeed(words)):
        # RFC 6528: a keyed hash of the addresses and ports, plus a clock that ticks every 4 us.
        assign(words, hashlib.sha256(secret + words[:8] + words[12:16]).digest(), SND_UNA, 0, 0)
        _add_clock(words)
    tcb = connection.tcb
    tcb.snd_nxt = tcb.rtt_end = 1
    tcb.rtt_at = clock.now
    tcb.heard_at = clock.seconds
    table.add(connection)
    tcb.state = state
    deadlines.arm(connection)
    send_syn(connection)


@micropython.viper
def _add_clock(words: ptr8) -> object:
    ticks = ptr8(clock.origin)
    sequence = (ticks[0] << 24 | ticks[1] << 16 | ticks[2] << 8 | ticks[3]) + int(clock.now)
    sequence = sequence * 250 + (words[72] << 24 | words[73] << 16 | words[74] << 8 | words[75])
    words[72] = sequence >> 24
    words[73] = sequence >> 16
    words[74] = sequence >> 8
    words[75] = sequence


def send_syn(connection: Connection) -> None:
    tcb = connection.tcb
    if tcb.state == SYN_SENT:
        transmit(connection, 0, 0, SYN | (ECE | CWR) * tcb.ecn)
    else:
        transmit(connection, 0, 0, SYN | ACK | ECE * tcb.ecn)


def offer_options(connection: Connection) -> None:
    tcb = connection.tcb
    tcb.stamps = tcb.sack = tcb.scaling = tcb.ecn = 1


def effective_mss(connection: Connection, size: int) -> int:
    """MUST-16: take off the timestamps, and the room for a source route."""
    if settings := connection.settings:
        size = min(size, settings.get("mss", 1460)) - 40 * ("route" in settings)
    size = (size if size < 1460 else 1460) - 12 * connection.tcb.stamps
    return size if size > 8 else 8


def accept_syn(connection: Connection) -> None:
    """Take the peer's sequence number, and keep the options that both ends have offered."""
    tcb = connection.tcb
    assign(connection.words, incoming, RCV_NXT, SEG_SEQ, 1)
    tcb.sack &= seg.sack_permitted
    tcb.ecn &= seg.flags & (ECE | CWR) == (ECE if seg.flags & ACK else ECE | CWR)  # RFC 3168 section 6.1.1
    tcb.scaling &= seg.scale > 0
    tcb.snd_scale = (seg.scale - 1) * tcb.scaling
    tcb.stamps &= seg.stamp_at > 0
    if tcb.stamps:
        assign(connection.words, incoming, TS_RECENT, seg.stamp_at, 0)
    tcb.mss = effective_mss(connection, seg.mss or 536)
    tcb.snd_wnd = tcb.max_snd_wnd = seg.window  # a SYN's is not scaled
    tcb.heard_at = clock.seconds


def initial_window(connection: Connection) -> None:
    tcb = connection.tcb
    tcb.sent_at = clock.now
    if tcb.retransmissions:  # RFC 5681 section 3.1 and RFC 6298 section 5.7
        tcb.cwnd = tcb.mss
        tcb.rttvar = 3000
        tcb.backoff = 0
    else:
        tcb.cwnd = (3 if tcb.mss > 1095 else 4) * tcb.mss
