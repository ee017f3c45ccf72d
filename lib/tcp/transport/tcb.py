"""The transmission control block (RFC 9293 section 3.3.1).

Only SND.UNA, RCV.NXT and TS.Recent are kept as 32-bit numbers, in network byte order. Every other
sequence variable is a small offset from one of them: `snd_nxt` here is SND.NXT - SND.UNA.
"""

from micropython import const

from ..core.hot import frequent, warm
from ..core.records import bits, flag, record, u8, u16, u30, view

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

    from .put_back import PutBack
    from .reassembly import Reassembly
    from .recovery import Recovery
    from .rings import Ring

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


@record
class Tcb:
    """It begins with the connection's path (ip/paths.py)."""

    state = u8(10)
    timer = u8(11)  # the one of deadlines.py that is running, or 0

    ack_now = flag(16, 0)
    ack_delayed = flag(16, 1)  # ack_at is running
    watched = flag(16, 2)  # in deadlines.watched
    writing = flag(16, 3)  # the program has more to write than fitted
    wrote = flag(16, 4)
    fin_received = flag(16, 5)
    bulk = flag(16, 6)  # since the last read, a segment was large or filled the window
    put_back = flag(16, 7)  # Connection.put_back comes before the queue

    reordered = flag(17, 0)
    echo_ce = flag(17, 1)
    send_cwr = flag(17, 2)
    urgent = flag(17, 3)
    decorated = bits(17, 0, 4)  # any of those four, which add something to the segments that are sent
    recovering = flag(17, 4)
    probed = flag(17, 5)  # a byte past the peer's zero window was sent
    troubled = bits(17, 0, 6)  # any of those six
    cwnd_frozen = flag(17, 6)  # during fast recovery
    reopened = flag(17, 7)  # a TIME-WAIT record stays until the handshake ends

    # What was negotiated, or set by the program
    stamps = flag(18, 0)
    sack = flag(18, 1)
    ecn = flag(18, 2)
    scaling = flag(18, 3)
    no_delay = flag(18, 4)
    keep_alive = flag(18, 5)
    reuse_address = flag(18, 6)
    passive = flag(18, 7)
    closed = flag(19, 0)  # by the program
    fin_wanted = flag(19, 1)
    discarding = flag(19, 2)  # the program will read no more
    data_lost = flag(19, 3)  # received, but closed before it was read
    insistent = flag(19, 4)  # the program cannot go on until its write is taken whole
    looped = flag(19, 5)  # it has connected to this very host
    near = flag(19, 6)  # some round trip was short. A busy program makes the others look longer than they are.
    taking_ack = flag(19, 7)  # SND.UNA is moving, and the offsets of recovery.py have yet to follow

    backoff = u8(20)
    snd_scale = bits(21, 0, 4)
    was_wide = flag(21, 4)  # a window of over two chunks was offered
    quick_ack = flag(21, 5)  # set by the program
    snd_claim = u8(22)  # chunks (see budget.py)
    rcv_claim = u8(23)
    rcv_earned = u8(24)
    rcv_unacked = u8(25)  # segments
    error = u8(26)  # the errno that ended the connection
    soft_error = u8(27)

    snd_queued = u16(28)  # bytes from SND.UNA on, sent or not
    snd_nxt = u16(30)
    snd_wnd = u16(32)  # at most 65535, which is more than is ever queued
    max_snd_wnd = u16(34)
    cwnd = u16(36)  # 0 until the connection is established
    ssthresh = u16(38)
    mss = u16(40)  # of payload, with the timestamp option taken off
    snd_head = u16(42)  # ring positions
    rcv_head = u16(44)
    rcv_queued = u16(46)
    rcv_wnd = u16(48)
    rcv_buf = u16(50)
    srtt = u16(52)  # in 1/8 ms; 0 before the first sample
    rttvar = u16(54)  # in 1/4 ms
    rtt_end = u16(56)  # the end of the segment being timed, or 0
    bytes_acked = u16(58)
    small_end = u16(60)  # the end of the last short segment, for Nagle
    snd_buf = u16(62)
    peer_window = u16(64)  # as last seen on the wire
    snd_wl1 = u16(66)  # from RCV.NXT, and 0 if behind it. SND.WL2 never passes SND.UNA, so it is not kept.
    challenges = u8(68)  # in the second challenged_at
    challenged_at = u8(69)
    retransmissions = u16(70)

    heard_at = u30(84)  # clock.seconds
    timer_at = u30(88)  # these five are clock.now
    ack_at = u30(92)
    rtt_at = u30(96)
    progress_at = u30(100)
    sent_at = u30(104)
    owner = u30(108)  # where its socket is (see allocator/dropped.py), or 0


SND_UNA = const(72)
RCV_NXT = const(76)
TS_RECENT = const(80)
TCB_BYTES = const(112)


class Connection:
    """A TCB, as bytes and as fields. What is rare costs no memory until it is set."""

    sending: "Ring" = None  # while they hold data
    received: "Ring" = None
    recovery: "Recovery | None" = None
    reassembly: "Reassembly | None" = None
    put_back: "PutBack | None" = None
    snd_up = 0
    rcv_up: "bytearray | None" = None
    keep_state = -1, 0, 0  # see keepalive.py
    settings: "dict[str, Any]" = {}  # rare socket options; replaced, never changed in place
    # A listener's:
    pending: "list[Connection]" = []  # replaced by listen()
    backlog = 0
    give_way: "Callable[[], object] | None" = None  # called when another socket wants the port

    @frequent
    def __init__(self, words: bytearray) -> None:
        self.words = words
        self.tcb = view(Tcb, words)

    @warm
    def is_acceptable(self) -> bool:
        """Say whether accept() may return this child of a listener: it is open, or has left data to be read."""
        return self.tcb.state >= ESTABLISHED or self.tcb.rcv_queued > 0
