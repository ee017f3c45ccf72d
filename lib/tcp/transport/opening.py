"""What active and passive opens share (RFC 9293 sections 3.4.1, 3.5 and 3.7.1)."""

import hashlib
import os

from micropython import const

from ..core import clock
from ..wire.frames import incoming
from ..wire.sequence import assign
from . import closing, deadlines, pool, table
from .output import transmit
from .segment import ACK, CWR, ECE, SEG_SEQ, SYN, seg
from .tcb import RCV_NXT, SND_UNA, SYN_SENT, TS_RECENT, Connection

_RING_LIMIT = const(31 * 1024)

secret = os.urandom(16)
clock.origin[:] = os.urandom(4)  # timestamps do not tell the uptime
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
    if table.size < table.limit:
        return True
    from . import capacity

    return capacity.make_room(urgent)


def begin(connection: Connection, state: int) -> None:
    """Choose the initial sequence number, enter the table, and send the SYN."""
    words = connection.words
    if not (closing.time_wait and closing.time_wait.succeed(words)):
        # RFC 6528: a keyed hash of the addresses and ports, plus a clock that ticks every 4 us.
        digest = hashlib.sha256(secret + words[:8] + words[12:16]).digest()
        assign(words, digest, SND_UNA, 0, 0)
        _add_clock(words)
    tcb = connection.tcb
    tcb.snd_nxt = tcb.rtt_end = 1
    tcb.rtt_at = clock.now
    tcb.heard_at = clock.seconds
    table.add(connection)
    tcb.state = state
    deadlines.arm(connection)
    send_syn(connection)


def _add_clock(words: bytearray) -> None:
    ticks = (int.from_bytes(clock.origin, "big") + clock.now) * 250 + int.from_bytes(words[72:76], "big")
    words[72:76] = (ticks & 0xFFFFFFFF).to_bytes(4, "big")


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
    settings = connection.settings
    return int(max(min(size, settings.get("mss", 1460)) - 12 * connection.tcb.stamps - 40 * ("route" in settings), 8))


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
