"""Loss recovery and the answer to congestion. It exists only while a connection is in trouble.

One rule serves SACK (RFC 6675), NewReno (RFC 6582), limited transmit (RFC 3042) and timeouts:
bytes that were selectively acknowledged, or are lost and not yet resent, have left the network,
and as many more may be sent. Without SACK, each duplicate ACK stands for one segment.
"""

from micropython import const

from ..core import clock
from ..core.counters import count
from ..wire.frames import incoming
from ..wire.sequence import distance
from .output import send_new, transmit
from .ranges import merged, shifted
from .segment import ACK, ECE, FIN, seg
from .tcb import SND_UNA, Connection

_THRESHOLD = const(3)
_RANGES = const(8)
_PSH = const(0x08)


class Recovery:
    """All offsets are from SND.UNA."""

    def __init__(self, connection: Connection) -> None:
        self.connection = connection
        self.tcb = connection.tcb
        self.sacked: "list[tuple[int, int]]" = []
        self.duplicates = 0
        self.lost = 0  # below this, what is not in `sacked` is lost
        self.resent = 0  # HighRxt
        self.resent_before = 0  # SND.NXT at the last retransmission
        self.point = 0  # RecoveryPoint, while losses are being repaired
        self.reduced = 0  # cwnd is reduced once for the data below this
        self.forced = False  # the next retransmission does not wait for cwnd
        self.probe_end = 0  # of a tail loss probe that resent data
        self.probe_at = 0

    def on_ack(self, acked: int, duplicate: bool) -> None:
        tcb = self.tcb
        if acked:
            self._advance(acked)
        if tcb.sack:
            self._read_blocks()
        elif duplicate and tcb.snd_nxt:
            self.duplicates += 1
        if tcb.ecn and seg.flags & ECE and not self.reduced:  # RFC 3168 section 6.1.2
            count("tcp_congestion_notices")
            self._reduce()
            self.reduced += 1  # the peer echoes until it has the CWR on the next new data
        if not self.point and self._loss_shown():
            self._enter()
        if self.point and self.sacked:
            self.lost = max(self.lost, self.sacked[-1][0])
            if self.resent and self.sacked[-1][1] > self.resent_before + tcb.mss:
                self.resent = 0  # data sent after the retransmissions has arrived, and they have not
        if not (self.point or self.sacked or self.duplicates or self.reduced or self.probe_end):
            tcb.recovering = 0
            self.connection.recovery = None

    def _advance(self, acked: int) -> None:
        tcb = self.tcb
        self.sacked = shifted(self.sacked, acked)
        self.lost = max(self.lost - acked, 0)
        self.resent = max(self.resent - acked, 0)
        self.resent_before -= acked
        self.reduced = max(self.reduced - acked, 0)
        if 0 < self.probe_end <= acked and not self.reduced and self._probe_repaired():
            self._reduce(acked)
        self.probe_end = max(self.probe_end - acked, 0)
        self.point = max(self.point - acked, 0)
        if not self.point:
            tcb.cwnd_frozen = self.duplicates = 0
        elif tcb.cwnd_frozen and not tcb.sack:  # a partial ACK (RFC 6582 section 3.2)
            self.duplicates = max(self.duplicates - (acked - 1) // tcb.mss, 0)
            self.lost = min(tcb.mss, tcb.snd_nxt)
            self.forced = True

    def _probe_repaired(self) -> bool:
        """Say whether it was the probe that this ACK answers, and so a segment was lost (RFC 8985 section 7.4)."""
        if not (self.tcb.stamps and seg.stamp_at):
            return True
        return clock.since(distance(incoming, clock.origin, seg.stamp_at + 4, 0)) <= clock.since(self.probe_at)

    def _read_blocks(self) -> None:
        words = self.connection.words
        for at in range(seg.sack_at, seg.sack_at and seg.sack_end, 8):
            start = distance(incoming, words, at, SND_UNA)
            end = distance(incoming, words, at + 4, SND_UNA)
            if 0 < start < end <= self.tcb.snd_nxt:
                self.sacked = merged(self.sacked, start, end)[:_RANGES]

    def _sacked_bytes(self) -> int:
        total = 0
        for start, end in self.sacked:
            total += end - start
        return total

    def _loss_shown(self) -> bool:
        """IsLost(SND.UNA) of RFC 6675, or three duplicates."""
        if max(self.duplicates, len(self.sacked)) >= _THRESHOLD:
            return True
        return bool(self._sacked_bytes() > (_THRESHOLD - 1) * self.tcb.mss)

    def _reduce(self, acked: int = 0) -> None:
        tcb = self.tcb
        tcb.cwnd = tcb.ssthresh = max(min(tcb.snd_nxt + acked, tcb.cwnd) >> 1, 2 * tcb.mss)
        tcb.bytes_acked = 0
        tcb.send_cwr = tcb.ecn
        self.reduced = tcb.snd_nxt

    def _enter(self) -> None:
        tcb = self.tcb
        count("tcp_fast_retransmissions")
        if not self.reduced:
            self._reduce()
        tcb.cwnd_frozen = 1
        tcb.timer = 0
        self.point = tcb.snd_nxt
        self.lost = self.sacked[-1][0] if self.sacked else min(tcb.mss, tcb.snd_nxt)
        self.resent = self.probe_end = 0
        self.forced = True

    def on_timeout(self) -> None:
        tcb = self.tcb
        if tcb.backoff == 1 or tcb.cwnd > tcb.mss:  # not again for the same segment (RFC 5681 section 3.1)
            self._reduce()
        tcb.cwnd = tcb.mss
        self.resend_all()

    def resend_all(self) -> None:
        """Take everything in flight as lost. The peer may have dropped what it selectively acknowledged."""
        self.sacked = []
        self.lost = self.point = self.tcb.snd_nxt
        self.tcb.cwnd_frozen = self.duplicates = self.resent = self.probe_end = 0
        self.forced = True

    def probe(self) -> None:
        """ACKs have stopped for two round trips."""
        tcb = self.tcb
        count("tcp_tail_probes")
        if self.point:  # a retransmission was lost, or the tail was
            self.lost = max(self.lost, min(tcb.mss, tcb.snd_nxt))
            self.resent = 0
            self.forced = True
        elif self.sacked:  # too little followed the gap to reach the threshold, and it is no mere reordering
            self._enter()
        elif tcb.snd_nxt + tcb.mss <= min(tcb.snd_queued, tcb.snd_wnd):
            send_new(self.connection, tcb.mss, ACK)
        else:
            self.probe_end = tcb.snd_nxt
            self.probe_at = clock.now
            self._resend(max(min(tcb.snd_nxt, tcb.snd_queued, tcb.snd_wnd) - tcb.mss, 0), tcb.snd_nxt)

    def _resend(self, start: int, end: int) -> int:
        """Send one segment from `start`, at most to `end`. Return where it ended."""
        tcb = self.tcb
        length = max(min(end, tcb.snd_queued, tcb.snd_wnd, start + tcb.mss) - start, 0)
        last = start + length == tcb.snd_queued
        fin = FIN if last and end > tcb.snd_queued else 0
        if length or fin:
            tcb.rtt_end = 0  # Karn
            tcb.retransmissions += 1
            count("tcp_retransmissions")
            transmit(self.connection, start, length, ACK | fin | (_PSH if last and length else 0))
        return int(start + length + fin)

    def _holes(self) -> "list[tuple[int, int]]":
        """Return what is lost and not yet resent."""
        holes = []
        at = self.resent
        for start, end in self.sacked:
            if at < min(start, self.lost):
                holes.append((at, min(start, self.lost)))
            at = max(at, end)
        if at < self.lost:
            holes.append((at, self.lost))
        return holes

    def retransmit(self) -> int:
        """Resend what cwnd allows. Return how far past cwnd new data may go."""
        tcb = self.tcb
        left = self._sacked_bytes() + tcb.mss * min(self.duplicates, tcb.snd_nxt // tcb.mss if self.point else 2)
        holes = self._holes() if self.resent < self.lost else ()
        for start, end in holes:
            left += end - start
        for start, end in holes:
            while start < end:
                if not self.forced and tcb.snd_nxt - left + min(end - start, tcb.mss) > tcb.cwnd:
                    return -0xFFFF
                self.forced = False
                self.resent = self._resend(start, end)
                self.resent_before = tcb.snd_nxt
                if self.resent == start:  # the peer's window ends here
                    return -0xFFFF
                left -= self.resent - start
                start = self.resent
        return int(left)


def of(connection: Connection) -> Recovery:
    if not connection.tcb.recovering:
        connection.recovery = Recovery(connection)
        connection.tcb.recovering = 1
    return connection.recovery  # type: ignore[no-any-return, unused-ignore]
