"""Loss recovery and the answer to congestion. It exists only while a connection is in trouble.

One rule serves SACK (RFC 6675), NewReno (RFC 6582), limited transmit (RFC 3042) and timeouts:
bytes that were selectively acknowledged, or are lost and not yet resent, have left the network,
and as many more may be sent. Without SACK, each duplicate ACK stands for one segment.

What runs for each ACK is viper. What runs once for each loss is bytecode, which is smaller.
"""

from array import array

import micropython
from micropython import const

from ..core import clock
from ..core.counters import count
from ..wire.frames import incoming
from ..wire.sequence import distance
from . import deadlines, ranges
from .output import send_new, transmit
from .segment import ACK, ECE, FIN, seg
from .tcb import SND_UNA, Connection

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from ..core.pointers import object, ptr16

# tcb.LAYOUT: halves, bits of _FLAGS, bits of _MODES
_FLAGS = const(8)
_MODES = const(9)
_SND_NXT = const(11)
_CWND = const(14)
_MSS = const(16)
_SRTT = const(23)
_RTT_END = const(25)
_TIMER = const(28)
_BACKOFF = const(29)
_RECOVERING = const(0x100)
_SACK = const(0x02)
_CWND_FROZEN = const(0x800)

# Halves of Recovery.state, after the ranges that were selectively acknowledged. First, offsets from SND.UNA:
_LOST = const(17)  # below this, what is not in a range is lost
_RESENT = const(18)  # HighRxt
_RESENT_BEFORE = const(19)  # SND.NXT at the last retransmission
_POINT = const(20)  # RecoveryPoint, while losses are being repaired
_REDUCED = const(21)  # cwnd is reduced once for the data below this
_PROBE_END = const(22)  # of a tail loss probe that resent data
_DUPLICATES = const(23)
_FORCED = const(24)  # the next retransmission does not wait for cwnd
_PROBING = const(25)  # a probe is unanswered
_SACKED = const(26)  # bytes
_HALVES = const(27)

_THRESHOLD = const(3)
_RETRANSMIT = const(1)
_PSH = const(0x08)
_NOTHING_NEW = const(-0xFFFF)


class Recovery:
    probe_at = 0

    def __init__(self, connection: Connection) -> None:
        self.connection = connection
        self.state = array("H", bytearray(2 * _HALVES))

    def on_ack(self, acked: int, duplicate: bool) -> None:
        """Take the ACK in `seg`. SND.UNA has already moved."""
        tcb = self.connection.tcb
        state = self.state
        if duplicate and tcb.snd_nxt and not tcb.sack and state[_DUPLICATES] < 0x7FFF:
            state[_DUPLICATES] += 1
        if tcb.ecn and seg.flags & ECE and state[_REDUCED] <= acked:  # RFC 3168 section 6.1.2
            count("tcp_congestion_notices")
            self._reduce(acked)
            state[_REDUCED] += 1  # the peer echoes until it has the CWR on the next new data
        self.take(acked, seg.stamp_at, seg.sack_at, seg.sack_at and seg.sack_end)

    @micropython.viper
    def take(self: object, acked: int, stamp_at: int, at: int, end: int) -> object:
        """Take an ACK whose timestamps are at incoming[stamp_at] or 0, and whose SACK blocks span `at` to `end`."""
        state = ptr16(self.state)
        tcb = ptr16(self.connection.words)
        if acked:
            self._advance(acked, stamp_at)
        while at < end and tcb[_MODES] & _SACK:
            left = int(distance(incoming, tcb, at, SND_UNA))
            right = int(distance(incoming, tcb, at + 4, SND_UNA))
            if left > 0 and left < right and right <= tcb[_SND_NXT]:
                ranges.add(state, left, right)
            at += 8
        sacked = 0
        at = state[0]
        while at:
            sacked += state[at] - state[at - 1]
            at -= 2
        if sacked > state[_SACKED] and tcb[_TIMER] == _RETRANSMIT and tcb[_BACKOFF] == 0 and tcb[_SRTT]:
            deadlines.start(self.connection, deadlines.PROBE, (tcb[_SRTT] >> 2) + 10)  # ACKs flow: probe again
        state[_SACKED] = sacked
        if state[_POINT]:
            if sacked and state[state[0] - 1] > state[_LOST]:
                state[_LOST] = state[state[0] - 1]
            if sacked and state[_RESENT] and state[state[0]] > state[_RESENT_BEFORE] + tcb[_MSS]:
                state[_RESENT] = 0  # data sent after the retransmissions has arrived, and they have not
                state[_FORCED] = 1
                self._reduce(0)  # again (RFC 5681 section 4.3)
        elif (  # IsLost(SND.UNA) of RFC 6675, or a gap below a probe
            state[_DUPLICATES] + (state[0] >> 1) >= _THRESHOLD
            or sacked > (0 if state[_PROBING] else (_THRESHOLD - 1) * tcb[_MSS])
        ):
            self._enter()
        elif sacked | state[_DUPLICATES] | state[_REDUCED] | state[_PROBE_END] | state[_PROBING] == 0:
            tcb[_FLAGS] &= 0xFFFF ^ _RECOVERING
            self.connection.recovery = None

    @micropython.viper
    def _advance(self: object, acked: int, stamp_at: int) -> object:
        state = ptr16(self.state)
        tcb = ptr16(self.connection.words)
        if state[_PROBE_END] and state[_PROBE_END] <= acked and state[_REDUCED] <= acked:
            self._judge_probe(acked, stamp_at)
        ranges.shift(state, acked)
        for at in range(_LOST, _PROBE_END + 1):
            state[at] = state[at] - acked if state[at] > acked else 0
        state[_PROBING] = 0
        if state[_POINT] == 0:
            tcb[_MODES] &= 0xFFFF ^ _CWND_FROZEN
            state[_DUPLICATES] = 0
        elif tcb[_MODES] & (_CWND_FROZEN | _SACK) == _CWND_FROZEN:
            self._take_partial_ack(acked)

    def _take_partial_ack(self, acked: int) -> None:
        """RFC 6582 section 3.2."""
        tcb = self.connection.tcb
        self.state[_DUPLICATES] = max(self.state[_DUPLICATES] - (acked - 1) // tcb.mss, 0)
        self._first_is_lost()

    def _first_is_lost(self) -> None:
        tcb = self.connection.tcb
        state = self.state
        state[_LOST] = max(state[_LOST], state[state[0] - 1] if state[0] else min(tcb.mss, tcb.snd_nxt))
        state[_FORCED] = 1

    def _judge_probe(self, acked: int, stamp_at: int) -> None:
        """If it is the probe that this ACK answers, a segment was lost (RFC 8985 section 7.4)."""
        if self.connection.tcb.stamps and stamp_at:
            if clock.since(distance(incoming, clock.origin, stamp_at + 4, 0)) > clock.since(self.probe_at):
                return
        self._reduce(acked)

    def _reduce(self, acked: int) -> None:
        """RFC 5681 section 3.1. `acked` is how far SND.UNA is ahead of the offsets."""
        tcb = self.connection.tcb
        self.state[_REDUCED] = flight = tcb.snd_nxt + acked
        tcb.cwnd = tcb.ssthresh = max(min(flight, tcb.cwnd) >> 1, 2 * tcb.mss)
        tcb.bytes_acked = 0
        tcb.send_cwr = tcb.ecn

    def _enter(self) -> None:
        tcb = self.connection.tcb
        state = self.state
        count("tcp_fast_retransmissions")
        if not state[_REDUCED]:
            self._reduce(0)
        state[_POINT] = tcb.snd_nxt
        state[_PROBE_END] = tcb.timer = 0
        tcb.cwnd_frozen = 1
        self._first_is_lost()

    def on_timeout(self) -> None:
        tcb = self.connection.tcb
        if tcb.backoff == 1 or tcb.cwnd > tcb.mss:  # not again for the same segment (RFC 5681 section 3.1)
            self._reduce(0)
        tcb.cwnd = tcb.mss
        self.resend_all()

    def resend_all(self) -> None:
        """Take everything in flight as lost. The peer may have dropped what it selectively acknowledged."""
        tcb = self.connection.tcb
        state = self.state
        state[0] = state[_SACKED] = state[_DUPLICATES] = state[_RESENT] = state[_PROBE_END] = tcb.cwnd_frozen = 0
        state[_LOST] = state[_POINT] = tcb.snd_nxt
        state[_FORCED] = 1

    def probe(self) -> None:
        """ACKs have stopped for two round trips (RFC 8985 section 7.3)."""
        tcb = self.connection.tcb
        state = self.state
        count("tcp_tail_probes")
        if state[_POINT]:  # a retransmission was lost, or the tail was
            state[_RESENT] = 0
            return self._first_is_lost()
        if state[0]:  # too little followed the gap to reach the threshold, and it is no mere reordering
            return self._enter()
        state[_PROBING] = 1
        if tcb.snd_nxt + tcb.mss <= min(tcb.snd_queued, tcb.snd_wnd):
            send_new(self.connection, tcb.mss, ACK)
        else:
            state[_PROBE_END] = tcb.snd_nxt
            self.probe_at = clock.now
            self._resend(max(min(tcb.snd_nxt, tcb.snd_queued, tcb.snd_wnd) - tcb.mss, 0), tcb.snd_nxt)

    def _resend(self, start: int, end: int) -> int:
        """Send one segment from `start`, at most to `end`. Return the sequence space that it takes."""
        tcb = self.connection.tcb
        end = min(end, tcb.snd_nxt)  # after an exception, the offsets may lag
        length = max(min(end, tcb.snd_queued, tcb.snd_wnd, start + tcb.mss) - start, 0)
        last = start + length == tcb.snd_queued
        fin = FIN if last and end > tcb.snd_queued else 0
        if length or fin:
            tcb.rtt_end = 0  # Karn
            transmit(self.connection, start, length, ACK | fin | (_PSH if last and length else 0))
            tcb.retransmissions += 1
            count("tcp_retransmissions")
        return int(length + fin)

    @micropython.viper
    def retransmit(self: object) -> int:
        """Resend what cwnd allows. Return how far past cwnd new data may go."""
        state = ptr16(self.state)
        tcb = ptr16(self.connection.words)
        if tcb[_MODES] & _CWND_FROZEN:
            tcb[_RTT_END] = 0  # its ACK waits for the gap to fill
        gone = tcb[_SND_NXT] if state[_POINT] else 2 * tcb[_MSS]
        if gone > state[_DUPLICATES] * tcb[_MSS]:
            gone = state[_DUPLICATES] * tcb[_MSS]
        gone += state[_SACKED]
        start = state[_RESENT]
        while start < state[_LOST]:
            hole = int(_hole(state, start))
            start = hole & 0x7FFF
            gone += start - (hole >> 15)
        while state[_RESENT] < state[_LOST]:
            hole = int(_hole(state, state[_RESENT]))
            start = hole >> 15
            size = (hole & 0x7FFF) - start
            if size:
                size = size if size < tcb[_MSS] else tcb[_MSS]
                if state[_FORCED] == 0 and tcb[_SND_NXT] - gone + size > tcb[_CWND]:
                    return _NOTHING_NEW
                size = int(self._resend(start, hole & 0x7FFF))
                if size == 0:  # the peer's window ends here
                    return _NOTHING_NEW
                state[_FORCED] = 0
                state[_RESENT_BEFORE] = tcb[_SND_NXT]
                gone -= size
            state[_RESENT] = start + size
        return gone


@micropython.viper
def _hole(state: ptr16, start: int) -> int:
    """Return the first lost range from `start` on, or an empty one, as a small int: start << 15 | end."""
    end = state[_LOST]
    at = 1
    while at < state[0]:
        if state[at] > start:
            end = state[at] if state[at] < end else end
        elif state[at + 1] > start:
            start = state[at + 1]
        at += 2
    return (start if start < end else end) << 15 | end


def of(connection: Connection) -> Recovery:
    if not connection.tcb.recovering:
        connection.recovery = Recovery(connection)
        connection.tcb.recovering = 1
    return connection.recovery  # type: ignore[no-any-return, unused-ignore]
