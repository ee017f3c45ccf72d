"""The transmission control block (RFC 9293 section 3.3.1): 112 bytes that viper and bytecode share.

Only SND.UNA, RCV.NXT and TS.Recent are kept as 32-bit numbers, in network byte order. Every other
sequence variable is a small offset from one of them: `snd_nxt` here is SND.NXT - SND.UNA.

Viper modules repeat the indexes they use as constants, since const() does not cross modules.
A test holds them to LAYOUT.
"""

import uctypes
from micropython import const

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Any

# In this order, ranges are meaningful: from ESTABLISHED to LAST_ACK there may be something to send.
CLOSED = const(0)
TIME_WAIT = const(1)
LISTEN = const(2)
SYN_SENT = const(3)
SYN_RECEIVED = const(4)
ESTABLISHED = const(5)
CLOSE_WAIT = const(6)
FIN_WAIT_1 = const(7)
CLOSING = const(8)
LAST_ACK = const(9)
FIN_WAIT_2 = const(10)

# Byte offsets, for wire.sequence
SND_UNA = const(72)
RCV_NXT = const(76)
TS_RECENT = const(80)

_HALF = uctypes.UINT16
_WORD = uctypes.UINT32


def _bit(half: int, position: int) -> int:
    return half * 2 | uctypes.BFUINT16 | position << uctypes.BF_POS | 1 << uctypes.BF_LEN


def _spread(fields: "dict[str, int]") -> "dict[str, int]":
    roomy: "dict[Any, Any]" = dict.fromkeys(range(len(fields) * 2))
    while roomy:
        roomy.popitem()
    roomy.update(fields)
    return roomy


LAYOUT = dict(  # keywords, because long string keys are not interned and are slow to look up
    # Bytes 0 to 9 are the IP layer's path. The peer's port is at 12 and ours at 14, big-endian.
    state=10 | _HALF,
    ack_now=_bit(8, 0),
    watched=_bit(8, 1),  # in deadlines.watched
    reading=_bit(8, 2),  # the program waits for data
    starved=_bit(8, 3),  # data was dropped for lack of buffers
    writing=_bit(8, 4),  # the program has more to write than fitted
    ack_delayed=_bit(8, 5),  # ack_at is running
    wrote=_bit(8, 6),
    fin_received=_bit(8, 7),
    # Any of these keeps segments off the fast path.
    recovering=_bit(8, 8),
    reordered=_bit(8, 9),
    echo_ce=_bit(8, 10),
    send_cwr=_bit(8, 11),
    urgent=_bit(8, 12),
    discarding=_bit(8, 13),  # the program will read no more
    probed=_bit(8, 14),  # a byte past the peer's zero window was sent
    # What was negotiated, or set by the program
    stamps=_bit(9, 0),
    sack=_bit(9, 1),
    ecn=_bit(9, 2),
    scaling=_bit(9, 3),
    no_delay=_bit(9, 4),
    keep_alive=_bit(9, 5),
    reuse_address=_bit(9, 6),
    passive=_bit(9, 7),
    closed=_bit(9, 8),  # by the program
    fin_wanted=_bit(9, 9),
    data_lost=_bit(9, 10),  # received, but closed before it was read
    cwnd_frozen=_bit(9, 11),  # during fast recovery
    snd_queued=20 | _HALF,  # bytes from SND.UNA on, sent or not
    snd_nxt=22 | _HALF,
    snd_wnd=24 | _HALF,  # at most 65535, which is more than is ever queued
    max_snd_wnd=26 | _HALF,
    cwnd=28 | _HALF,
    ssthresh=30 | _HALF,
    mss=32 | _HALF,  # of payload, with the timestamp option taken off
    snd_head=34 | _HALF,  # ring positions
    rcv_head=36 | _HALF,
    rcv_queued=38 | _HALF,
    rcv_wnd=40 | _HALF,
    rcv_unacked=42 | _HALF,  # segments
    rcv_buf=44 | _HALF,
    srtt=46 | _HALF,  # in 1/8 ms; 0 before the first sample
    rttvar=48 | _HALF,  # in 1/4 ms
    rtt_end=50 | _HALF,  # the end of the segment being timed, or 0
    bytes_acked=52 | _HALF,
    small_end=54 | _HALF,  # the end of the last short segment, for Nagle
    timer=56 | _HALF,
    backoff=58 | _HALF,
    snd_scale=60 | _HALF,
    peer_window=62 | _HALF,  # as last seen on the wire
    snd_buf=64 | _HALF,
    snd_wl1=66 | _HALF,  # from RCV.NXT, and 0 if behind it. SND.WL2 never passes SND.UNA, so it is not kept.
    challenges=68 | _HALF,
    retransmissions=70 | _HALF,
    heard_at=84 | _WORD,  # clock.seconds
    timer_at=88 | _WORD,  # these five are clock.now
    ack_at=92 | _WORD,
    rtt_at=96 | _WORD,
    progress_at=100 | _WORD,
    sent_at=104 | _WORD,
    owner=108 | uctypes.INT32,  # where its socket is (see capacity.py), or 0
)
# MicroPython fills a dict to the brim, and then searches most of it. Make this one twice as large.
LAYOUT = _spread(LAYOUT)
del _spread, _bit, _HALF, _WORD


class Connection:
    """A TCB, as `words` for viper and as `tcb` for bytecode. What is rare costs no memory until it is set."""

    sending: "Any" = None  # rings, while they hold data
    received: "Any" = None
    recovery: "Any" = None
    reassembly: "Any" = None
    error = 0
    soft_error = 0
    snd_up = 0
    rcv_up: "Any" = None
    settings: "dict[str, Any]" = {}  # rare socket options; replaced, never changed in place
    # A listener's:
    pending: "Any" = ()
    backlog = 0
    arrive: "Any" = None

    def __init__(self, words: bytearray) -> None:
        self.words = words
        self.tcb: "Any" = uctypes.struct(uctypes.addressof(words), LAYOUT)  # type: ignore[arg-type, unused-ignore]
