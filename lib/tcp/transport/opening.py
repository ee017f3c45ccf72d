"""What active and passive opens share (RFC 9293 sections 3.4.1, 3.5 and 3.7.1)."""

import hashlib
import os

from micropython import const

from ..allocator import heap
from ..core import clock, engine, features
from ..core.hot import frequent, warm
from ..ip import host, ipv4, paths
from ..wire.frames import incoming
from ..wire.sequence import assign
from . import budget, deadlines, table, time_wait
from .segment import ACK, CWR, DEFAULT_MSS, ECE, HEADER_BYTES, LARGEST_MSS, SEG_SEQ, STAMPS_BYTES, SYN, seg, tcp_in
from .tcb import RCV_NXT, SND_UNA, SYN_SENT, TCB_BYTES, TS_RECENT, Connection
from .transmission import transmit

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Any

    from .capacity import Shortage

_FIRST_RTO_MS = const(1000)
_SMALLEST_MSS = const(8)
_ROUTE_BYTES = const(40)
_PAST_OLD_NUMBERS = const(0x10001)
_TICKS_A_MILLISECOND = const(250)  # of the sequence numbers' clock

secret = os.urandom(16)
quiet_until = 0  # clock.seconds; see nic.config(quiet_time=)
defaults: "dict[str, Any]" = {}  # for the settings of new connections; replaced, never changed in place
_opened_at = 0  # when the program last connected or accepted


def new_connection() -> Connection:
    connection = Connection(bytearray(TCB_BYTES))
    connection.words[paths.TTL] = paths.USUAL_TTL
    tcb = connection.tcb
    tcb.mss = DEFAULT_MSS
    tcb.rttvar = _FIRST_RTO_MS
    tcb.ssthresh = 0xFFFF
    budget.set_defaults(tcb)
    return connection


def shortage() -> "Shortage":
    features.load("capacity")
    from . import capacity

    return capacity.shortage


@warm
def has_room(urgent: bool) -> bool:
    heap.note_crowd(table.size)
    return table.size < table.limit or shortage().make_room(urgent)


@warm
def look_for_dropped(others: int, least_lull_ms: int, peer: bytes) -> None:
    """The program connects or accepts, beside so many other connections. If it is in no hurry, it may search."""
    global _opened_at
    lull_ms = clock.since(_opened_at)
    if others > 0 and lull_ms >= least_lull_ms and not engine.in_background():
        shortage().before_opening(lull_ms, peer)
    _opened_at = clock.now


def take_defaults(connection: Connection) -> None:
    connection.settings = dict(defaults, **connection.settings) if connection.settings else defaults
    connection.tcb.keep_alive = bool(connection.settings.get("keep_alive"))


@frequent
def _choose_initial_number(connection: Connection) -> None:
    words = connection.words
    record_at = time_wait.find(words)
    connection.tcb.reopened = record_at >= 0
    if record_at >= 0:  # MAY-2
        assign(words, time_wait.records, SND_UNA, record_at + time_wait.RECORD_SND_NXT, _PAST_OLD_NUMBERS)
    else:  # RFC 6528: a keyed hash of the addresses and ports, plus a clock that ticks every 4 us
        ticks = (int.from_bytes(clock.origin, "big") + clock.now) * _TICKS_A_MILLISECOND
        assign(words, hashlib.sha256(secret + paths.identity(words)).digest(), SND_UNA, 0, ticks & 0xFFFFFFFF)


@warm
def begin(connection: Connection, state: int) -> None:
    """Enter the table, and send the SYN."""
    _choose_initial_number(connection)
    tcb = connection.tcb
    tcb.snd_nxt = tcb.rtt_end = 1
    tcb.rtt_at = clock.now
    tcb.heard_at = clock.seconds
    table.add(connection)
    tcb.state = state
    deadlines.arm(connection)
    send_syn(connection)


@warm
def send_syn(connection: Connection) -> None:
    flags, ecn_flags = (SYN, ECE | CWR) if connection.tcb.state == SYN_SENT else (SYN | ACK, ECE)
    transmit(connection, 0, 0, flags | ecn_flags if connection.tcb.ecn else flags, 0)


@warm
def offer_options(connection: Connection) -> None:
    tcb = connection.tcb
    tcb.stamps = tcb.sack = tcb.scaling = tcb.ecn = True


@warm
def effective_mss(connection: Connection, size: int) -> int:
    """MUST-16: take off the timestamps, and the room for a source route. A size of 0 means the default."""
    if host.ipv6 and connection.words[paths.LOCAL] == paths.IPV6_NET:
        size = host.ipv6.segment_size(size)
    size = min(min(size or DEFAULT_MSS, connection.settings.get("mss", LARGEST_MSS)), ipv4.payload_limit - HEADER_BYTES)
    if "route" in connection.settings:
        size -= _ROUTE_BYTES
    if connection.tcb.stamps:
        size -= STAMPS_BYTES
    return max(size, _SMALLEST_MSS)


@warm
def accept_syn(connection: Connection) -> None:
    """Take the peer's sequence number, and keep the options that both ends have offered."""
    tcb = connection.tcb
    flags = tcp_in.flags
    assign(connection.words, incoming, RCV_NXT, SEG_SEQ, 1)
    tcb.sack &= seg.sack_permitted != 0
    tcb.ecn &= flags & (ECE | CWR) == (ECE if flags & ACK else ECE | CWR)  # RFC 3168 section 6.1.1
    tcb.scaling &= seg.scaling != 0
    tcb.snd_scale = seg.scale if tcb.scaling else 0
    tcb.stamps &= seg.stamp_at != 0
    if tcb.stamps:
        assign(connection.words, incoming, TS_RECENT, seg.stamp_at, 0)
    tcb.mss = effective_mss(connection, seg.mss)
    tcb.snd_wnd = tcb.max_snd_wnd = tcp_in.window  # a SYN's is not scaled
    tcb.heard_at = clock.seconds
