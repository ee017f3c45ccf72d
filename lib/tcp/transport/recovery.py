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
from . import deadlines, ranges, timestamps
from .segment import ACK, ECE, FIN, PSH, seg, tcp_in
from .tcb import SND_UNA, Connection
from .transmission import send_new, transmit

_THRESHOLD = const(3)
_MOST_DUPLICATES = const(0x7FFF)
_NOTHING_NEW = const(-0xFFFF)


class Recovery:
    # Offsets from SND.UNA:
    lost = 0  # below this, what is not in a range is lost
    resent = 0  # HighRxt
    resent_before = 0  # SND.NXT at the last retransmission
    point = 0  # RecoveryPoint, while losses are being repaired
    reduced = 0  # cwnd is reduced once for the data below this
    probe_end = 0  # of a tail loss probe that resent data

    duplicates = 0
    sacked = 0  # bytes
    forced = False  # the next retransmission does not wait for cwnd
    probing = False  # a probe is unanswered
    probe_at = 0

    def __init__(self, connection: Connection) -> None:
        self.connection = connection
        self.tcb = connection.tcb
        self.edges: "list[int]" = []  # of what was selectively acknowledged

    def on_ack(self, acked: int, duplicate: bool) -> None:
        """Take the ACK that has arrived. SND.UNA has already moved."""
        tcb = self.tcb
        if duplicate and tcb.snd_nxt and not tcb.sack and self.duplicates < _MOST_DUPLICATES:
            self.duplicates += 1
        if tcb.ecn and tcp_in.flags & ECE and self.reduced <= acked:  # RFC 3168 section 6.1.2
            count("tcp_congestion_notices")
            self._reduce(acked)
            self.reduced += 1  # the peer echoes until it has the CWR on the next new data
        if acked:
            self._advance(acked)
        self._take_blocks()
        if self.point:
            self._find_more_losses()
        elif self._first_seems_lost():
            self._enter()
        elif not (self.sacked or self.duplicates or self.reduced or self.probe_end or self.probing):
            tcb.recovering = False
            self.connection.recovery = None

    def _take_blocks(self) -> None:
        tcb, edges = self.tcb, self.edges
        at = seg.sack_at if tcb.sack else 0
        while 0 < at < seg.sack_end:
            left = distance(incoming, self.connection.words, at, SND_UNA)
            right = distance(incoming, self.connection.words, at + 4, SND_UNA)
            if 0 < left < right <= tcb.snd_nxt:
                ranges.add(edges, left, right)
            at += 8
        self._note_sacked(ranges.size(edges))

    def _note_sacked(self, sacked: int) -> None:
        tcb = self.tcb
        if sacked > self.sacked and tcb.timer == deadlines.RETRANSMIT and not tcb.backoff and tcb.srtt:
            # ACKs flow, so probe again.
            deadlines.start(self.connection, deadlines.PROBE, deadlines.probe_timeout(self.connection))
        self.sacked = sacked

    def _first_seems_lost(self) -> bool:
        """IsLost(SND.UNA) of RFC 6675, or a gap below a probe."""
        if self.duplicates + len(self.edges) // 2 >= _THRESHOLD:
            return True
        return self.sacked > (0 if self.probing else (_THRESHOLD - 1) * self.tcb.mss)

    def _find_more_losses(self) -> None:
        """Once a loss is certain, every hole below the highest block is taken for one. RFC 6675 waits for more."""
        if self.edges:
            self.lost = max(self.lost, self.edges[-2])
            if self.resent and self.edges[-1] > self.resent_before + self.tcb.mss:
                self.resent = 0  # data sent after the retransmissions has arrived, and they have not
                self.forced = True
                self._reduce(0)  # again (RFC 5681 section 4.3)

    def _advance(self, acked: int) -> None:
        tcb = self.tcb
        if 0 < self.probe_end <= acked and self.reduced <= acked:
            # If it is the probe that this ACK answers, a segment was lost (RFC 8985 section 7.4).
            if timestamps.echo_age(self.connection) <= clock.since(self.probe_at):
                self._reduce(acked)
        ranges.shift(self.edges, acked)
        self.lost = max(self.lost - acked, 0)
        self.resent = max(self.resent - acked, 0)
        self.resent_before = max(self.resent_before - acked, 0)
        self.point = max(self.point - acked, 0)
        self.reduced = max(self.reduced - acked, 0)
        self.probe_end = max(self.probe_end - acked, 0)
        self.probing = False
        if not self.point:
            tcb.cwnd_frozen = False
            self.duplicates = 0
        elif tcb.cwnd_frozen and not tcb.sack:  # a partial ACK (RFC 6582 section 3.2)
            self.duplicates = max(self.duplicates - (acked - 1) // tcb.mss, 0)
            self._first_is_lost()

    def _first_is_lost(self) -> None:
        self.lost = max(self.lost, self.edges[-2] if self.edges else min(self.tcb.mss, self.tcb.snd_nxt))
        self.forced = True

    def _reduce(self, acked: int) -> None:
        """RFC 5681 section 3.1. `acked` is how far SND.UNA is ahead of the offsets."""
        tcb = self.tcb
        self.reduced = flight = tcb.snd_nxt + acked
        tcb.cwnd = tcb.ssthresh = max(min(flight, tcb.cwnd) // 2, 2 * tcb.mss)
        tcb.bytes_acked = 0
        tcb.send_cwr = tcb.ecn

    def _enter(self) -> None:
        tcb = self.tcb
        count("tcp_fast_retransmissions")
        if not self.reduced:
            self._reduce(0)
        self.point = tcb.snd_nxt
        self.probe_end = tcb.timer = 0
        tcb.cwnd_frozen = True
        self._first_is_lost()

    def on_timeout(self) -> None:
        tcb = self.tcb
        if tcb.backoff == 1 or tcb.cwnd > tcb.mss:  # not again for the same segment (RFC 5681 section 3.1)
            self._reduce(0)
        tcb.cwnd = tcb.mss
        self.resend_all()

    def resend_all(self) -> None:
        """Take everything in flight as lost. The peer may have dropped what it selectively acknowledged."""
        self.edges.clear()
        self.sacked = self.duplicates = self.resent = self.probe_end = 0
        self.lost = self.point = self.tcb.snd_nxt
        self.tcb.cwnd_frozen = False
        self.forced = True

    def probe(self) -> None:
        """ACKs have stopped for two round trips (RFC 8985 section 7.3)."""
        tcb = self.tcb
        count("tcp_tail_probes")
        if self.point:  # a retransmission was lost, or the tail was
            self.resent = 0
            return self._first_is_lost()
        if self.edges:  # too little followed the gap to reach the threshold, and it is no mere reordering
            return self._enter()
        self.probing = True
        if tcb.snd_nxt + tcb.mss <= min(tcb.snd_queued, tcb.snd_wnd):
            send_new(self.connection, tcb.mss, False, 0)
        else:
            self.probe_end = tcb.snd_nxt
            self.probe_at = clock.now
            self._resend(max(min(tcb.snd_nxt, tcb.snd_queued, tcb.snd_wnd) - tcb.mss, 0), tcb.snd_nxt)

    def _resend(self, start: int, end: int) -> int:
        """Send one segment from `start`, at most to `end`. Return the sequence space that it takes."""
        tcb = self.tcb
        end = min(end, tcb.snd_nxt)  # after an exception, the offsets may lag
        length = max(min(end, tcb.snd_queued, tcb.snd_wnd, start + tcb.mss) - start, 0)
        last = start + length == tcb.snd_queued
        fin = last and end > tcb.snd_queued
        if length or fin:
            tcb.rtt_end = 0  # Karn
            transmit(self.connection, start, length, ACK | (FIN if fin else 0) | (PSH if last and length else 0), 0)
            tcb.retransmissions += 1
            count("tcp_retransmissions")
        return length + 1 if fin else length

    def _hole(self, start: int) -> "tuple[int, int]":
        """Return the first lost range from `start` on, or an empty one."""
        edges, end = self.edges, self.lost
        for at in range(0, len(edges), 2):
            if edges[at] > start:
                end = min(edges[at], end)
                break
            start = max(edges[at + 1], start)
        return min(start, end), end

    def _left_network(self) -> int:
        mss = self.tcb.mss
        gone = self.sacked + min(self.duplicates * mss, self.tcb.snd_nxt if self.point else 2 * mss)
        end = self.resent
        while end < self.lost:
            start, end = self._hole(end)
            gone += end - start
        return gone

    def retransmit(self) -> int:
        """Resend what cwnd allows. Return how far past cwnd new data may go."""
        tcb = self.tcb
        if tcb.cwnd_frozen:
            tcb.rtt_end = 0  # its ACK waits for the gap to fill
        gone = self._left_network()
        while self.resent < self.lost:
            start, end = self._hole(self.resent)
            size = min(end - start, tcb.mss)
            if size:
                if not self.forced and tcb.snd_nxt - gone + size > tcb.cwnd:
                    return _NOTHING_NEW
                if not (size := self._resend(start, end)):  # the peer's window ends here
                    return _NOTHING_NEW
                self.forced = False
                self.resent_before = tcb.snd_nxt
                gone -= size
            self.resent = start + size
        return gone
