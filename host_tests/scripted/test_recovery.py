"""The sender's timers, congestion control and loss recovery. The stack's data is in segments numbered from 0."""

import errno

import pytest

from support.tcp_peer import accepted, connecting

MSS = 1000
RTT = 20
RTO = RTT + 250  # while round trips are steady, the variance term is at its floor
PROBE = 2 * RTT + 10


def at(number):
    """The sequence number at which a segment begins."""
    return 101 + number * MSS


class Receiver:
    """A peer for a program that writes `segments` full segments as fast as it can."""

    def __init__(self, stack, segments=200, **options):
        self.stack = stack
        self.peer = accepted(stack, rtt=RTT, mss=MSS + 12 * options.get("stamps", False), **options)
        stack.exec(f"stream = memoryview(bytes(i % 251 for i in range({segments * MSS}))); done = 0")

    def sent(self):
        """Let the program write, and return the numbers of the segments that came. Their contents are checked."""
        self.stack.exec("done += s.write(stream[done:]) or 0")
        self.segments = [segment for segment in self.peer.received() if segment.data]
        for segment in self.segments:
            assert segment.data == bytes((segment.seq - at(0) + i) % 251 for i in range(len(segment.data)))
        return [(segment.seq - at(0)) / MSS for segment in self.segments]

    def ack(self, number, *blocks, flags="A", **more):
        """Acknowledge what precedes a segment. Return what that brings."""
        self.peer.send(flags, ack=at(number), sack=[(at(start), at(end)) for start, end in blocks], **more)
        return self.sent()

    def wait(self, ms):
        self.stack.advance(ms)
        return self.sent()

    def grow(self):
        """Slow start, until segments 6 to 15 are in flight."""
        self.sent()
        self.stack.advance(RTT)
        for number in range(1, 7):
            last = self.ack(number)
        assert last[-1] == 15 and self.cwnd == 10
        return self

    @property
    def cwnd(self):
        return self.peer.status()["congestion_window"] / MSS


def test_rto_follows_rfc_6298(stack):
    peer = accepted(stack, rtt=400)
    srtt, rttvar = 400, 200
    for sample in 800, 160, 400, 1000:
        assert peer.status()["rto_ms"] == pytest.approx(srtt + 4 * rttvar, abs=4)
        stack.eval("s.send(b'x')")
        peer.expect("PA", b"x")
        stack.advance(sample)
        peer.send("A")
        rttvar += (abs(srtt - sample) - rttvar) / 4
        srtt += (sample - srtt) / 8
    assert peer.status()["rtt_ms"] == pytest.approx(srtt, abs=1)


def test_rto_backs_off_to_a_minute_and_then_the_connection_times_out(stack):
    peer = accepted(stack, rtt=RTT)
    stack.eval("s.send(b'x')")
    stack.advance(seconds=299)
    times = [segment.time for segment in peer.received()]
    gaps = [later - earlier for earlier, later in zip(times, times[1:])]
    assert gaps == pytest.approx([min(RTO << n, 60_000) for n in range(11)], abs=2)
    stack.advance(seconds=2)
    with pytest.raises(OSError) as error:
        stack.eval("s.recv(1)")
    assert error.value.errno == errno.ETIMEDOUT


def test_karn_takes_no_sample_from_a_retransmission_and_keeps_the_back_off(stack):
    peer = accepted(stack, rtt=RTT)
    stack.eval("s.send(b'x')")
    stack.advance(RTO + 200)
    assert len(peer.received()) == 2
    peer.send("A")
    assert (peer.status()["rtt_ms"], peer.status()["rto_ms"]) == (RTT, 2 * RTO)
    stack.eval("s.send(b'y')")
    peer.expect("PA", b"y")
    stack.advance(RTT)
    peer.send("A")
    assert peer.status()["rto_ms"] == RTO


def test_karn_takes_no_sample_across_a_probe_of_the_window(stack):
    peer = accepted(stack, rtt=RTT)
    stack.eval("s.send(b'x')")
    peer.send("A", ack=at(0), window=0)
    stack.advance(RTO + 200)
    assert [segment.data for segment in peer.received()] == [b"x", b"x"]
    peer.send("A", ack=at(0) + 1)
    assert (peer.status()["unacknowledged"], peer.status()["rtt_ms"]) == (0, RTT)


@pytest.mark.parametrize("heap", ["roomy", pytest.param("full", marks=pytest.mark.source_only)])
def test_karn_takes_no_sample_across_a_tail_loss_probe(stack, heap):
    receiver = Receiver(stack, 2, sack=True)
    if heap == "full":
        stack.exec("import tcp.transport.retransmission as r\ndef fail(*_): raise MemoryError\nr.expire = fail")
    assert receiver.sent() == [0, 1]
    assert len(receiver.wait(PROBE + 100)) == 1
    receiver.ack(2)
    assert receiver.peer.status()["rtt_ms"] == RTT


def test_new_data_whose_ack_waits_for_a_gap_to_fill_is_no_sample(stack):
    receiver = Receiver(stack, 19).grow()
    before = receiver.peer.status()["rtt_ms"]
    sent = [number for _ in range(12) for number in receiver.ack(6)]
    assert sent == [16, 17, 6, 18]
    stack.advance(200)
    receiver.ack(19)
    assert receiver.peer.status()["rtt_ms"] == before


def test_a_timestamp_times_a_retransmission(stack):
    peer = accepted(stack, rtt=RTT, stamps=True)
    stack.eval("s.send(b'x')")
    stack.advance(RTO + RTT + 80)
    assert len(peer.received()) == 2
    peer.send("A")
    assert (peer.status()["rtt_ms"], peer.status()["rto_ms"]) == (RTT + 10, RTO + 10)


def test_a_false_echo_is_no_sample(stack):
    peer = accepted(stack, rtt=RTT, stamps=True)
    stack.eval("s.send(b'x')")
    stack.advance(RTO)
    peer.received()
    peer.send("A", stamp=(stack.now, (peer.echo - 60_000) % (1 << 32)))
    assert (peer.status()["unacknowledged"], peer.status()["rtt_ms"]) == (0, RTT)


def test_a_lost_syn_leaves_a_window_of_one_segment_and_an_rto_of_three_seconds(stack):
    """RFC 5681 section 3.1, and RFC 6298 section 5.7."""
    peer = connecting(stack, mss=MSS)
    stack.advance(1000)
    peer.send("SA")
    assert (peer.status()["congestion_window"], peer.status()["rto_ms"]) == (MSS, 3000)


def test_a_returning_cable_ends_the_back_off(stack):
    peer = accepted(stack, rtt=RTT)
    stack.cable(False)
    stack.exec("s.send(b'x')")
    stack.advance(seconds=80)
    stack.cable(True)
    stack.advance(500)
    assert {segment.data for segment in peer.received()} == {b"x"}
    stack.advance(2 * RTO)
    assert {segment.data for segment in peer.received()} == {b"x"}  # and the next try is not a minute away


def test_new_data_acknowledged_restarts_the_timer(stack):
    receiver = Receiver(stack, 2)
    assert receiver.sent() == [0, 1]
    stack.advance(RTT)
    receiver.ack(1)
    assert receiver.wait(RTO - 1) == []
    assert receiver.wait(1) == [1]


def test_slow_start_adds_at_most_a_segment_for_each_ack(stack):
    receiver = Receiver(stack)
    assert receiver.sent() == [0, 1, 2, 3]
    assert receiver.ack(1) == [4, 5]
    assert receiver.ack(4) == [6, 7, 8, 9]
    for tenth in range(1, 11):  # dividing an ACK gains nothing (RFC 5681 section 3.1)
        receiver.peer.send("A", ack=at(4) + tenth * MSS // 10)
    assert receiver.cwnd == 7


def test_a_timeout_restarts_slow_start_and_congestion_avoidance_follows(stack):
    receiver = Receiver(stack).grow()
    assert receiver.wait(RTO) == [6]
    assert receiver.wait(2 * RTO) == [6]  # which does not halve ssthresh again
    assert receiver.ack(7) == [7, 8]
    windows = []
    for number in range(8, 23):
        receiver.ack(number)
        windows.append(receiver.cwnd)
    assert windows == [3, 4] + [5] * 5 + [6] * 6 + [7] * 2


def test_congestion_avoidance_counts_afresh_after_a_loss(stack):
    receiver = Receiver(stack).grow()
    receiver.wait(RTO)
    for number in range(7, 15):  # to a window of five, and four segments towards six
        receiver.ack(number)
    assert receiver.cwnd == 5
    assert receiver.wait(receiver.peer.status()["rto_ms"]) == [14]
    windows = []
    for number in range(15, 21):
        receiver.ack(number)
        windows.append(receiver.cwnd)
    assert windows == [2, 3, 3, 3, 4, 4]


def test_the_window_restarts_after_idleness(stack):
    receiver = Receiver(stack, 16).grow()
    receiver.ack(16)
    stack.advance(seconds=1)
    stack.eval("s.send(bytes(10_000))")
    assert len(receiver.peer.received()) == 4


def test_limited_transmit_and_fast_retransmit_without_sack(stack):
    receiver = Receiver(stack).grow()
    assert [receiver.ack(6) for _ in range(3)] == [[16], [17], [6]]
    assert receiver.cwnd == 5
    assert [receiver.ack(6) for _ in range(8)] == [[], [], [], [], [18], [19], [20], [21]]
    assert receiver.ack(18) == [22]
    assert receiver.cwnd == 5 and stack.count("tcp_retransmissions") == 1


def test_newreno_resends_at_each_partial_ack_and_halves_once(stack):
    receiver = Receiver(stack, 16).grow()
    assert sum((receiver.ack(6) for _ in range(7)), []) == [6]
    assert receiver.ack(9) == [9]
    assert receiver.ack(15) == [15]
    assert receiver.ack(16) == [] == receiver.wait(5000)
    assert receiver.cwnd == 5


def test_window_updates_and_data_are_not_duplicates(stack):
    receiver = Receiver(stack, 16).grow()
    for window in 60_000, 61_000, 62_000, 63_000:
        assert receiver.ack(6, window=window) == []
    for _ in range(4):
        assert receiver.ack(6, window=63_000, data=b"x") == []


@pytest.mark.parametrize("stamps", [False, True])
def test_sack_resends_only_the_holes(stack, stamps):
    receiver = Receiver(stack, sack=True, stamps=stamps).grow()
    assert receiver.ack(6, (7, 8)) == [16]  # limited transmit
    assert receiver.ack(6, (7, 9)) == [17]
    assert receiver.ack(6, (10, 11), (7, 9)) == [6]
    assert receiver.ack(6, (10, 13), (7, 9)) == []  # the pipe holds six segments, and cwnd is five
    assert receiver.ack(6, (14, 15), (10, 13), (7, 9)) == [9]
    assert receiver.ack(6, (14, 16), (10, 13), (7, 9)) == [13]
    assert receiver.ack(6, (14, 18), (10, 13), (7, 9)) == [18, 19]
    assert receiver.ack(9, (14, 18), (10, 13)) == [20]
    assert receiver.ack(18) == [21, 22]
    assert receiver.cwnd == 5 and stack.count("tcp_retransmissions") == 3


def test_in_recovery_one_segment_above_a_hole_shows_it_lost(stack):
    """The departure from RFC 6675, whose IsLost() would send new data first."""
    receiver = Receiver(stack, sack=True).grow()
    assert receiver.ack(6, (15, 16), (7, 14))[:3] == [6, 14, 16]


def test_three_small_sack_blocks_show_a_loss(stack):
    receiver = Receiver(stack, 16, sack=True).grow()
    receiver.peer.send("A", ack=at(6), sack=[(at(number), at(number) + 10) for number in (7, 8, 9)])
    assert receiver.sent()[:1] == [6]


def test_in_a_long_stream_a_short_segment_waits_to_be_filled(stack):
    receiver = Receiver(stack, 16).grow()
    receiver.ack(10)
    stack.exec("s.send(b'short')")
    receiver.peer.expect_nothing()
    receiver.peer.send("A", ack=at(12))
    receiver.peer.expect("PA", b"short")


def test_slight_reordering_causes_no_retransmission(stack):
    receiver = Receiver(stack, sack=True).grow()
    receiver.ack(6, (7, 9))
    receiver.ack(9)
    assert receiver.cwnd == 11 and not stack.count("tcp_retransmissions")


def test_a_lost_retransmission_is_resent_without_a_timeout(stack):
    receiver = Receiver(stack, sack=True).grow()
    assert receiver.ack(6, (7, 16)) == [6, 16, 17, 18, 19]
    assert receiver.ack(6, (7, 18)) == [6]
    assert receiver.cwnd == 2.5


def test_a_timeout_forgets_what_was_selectively_acknowledged(stack):
    receiver = Receiver(stack, 16, sack=True).grow()
    assert receiver.ack(6, (7, 16)) == [6]
    assert receiver.wait(PROBE + RTO) == [6, 6]
    assert receiver.ack(7) == [7, 8]  # the peer has dropped them (RFC 2018 section 8)


@pytest.mark.parametrize("block", [(7, 17), (12, 8), (1, 5), (6, 16), (2_000_000, 2_000_005)])
def test_an_impossible_sack_block_is_ignored(stack, block):
    receiver = Receiver(stack, sack=True).grow()
    assert [receiver.ack(6, block) for _ in range(4)] == [[]] * 4


def test_more_sack_blocks_than_the_scoreboard_holds(stack):
    receiver = Receiver(stack, 16, sack=True).grow()
    for start in range(at(15), at(6), -300):
        receiver.peer.send("A", ack=at(6), sack=[(start, start + 100)])
    assert receiver.sent()[0] == 6
    assert receiver.ack(16) == [] == receiver.wait(5000)


def test_a_tail_loss_probe_resends_the_last_segment(stack):
    receiver = Receiver(stack, 16, sack=True).grow()
    stack.advance(RTT)
    receiver.ack(13)
    assert receiver.wait(PROBE - 10) == []
    assert receiver.wait(10) == [15]
    assert receiver.ack(13, (15, 16)) == [13, 14]
    assert not stack.count("tcp_retransmission_timeouts")


@pytest.mark.parametrize("writes", [[4000], [1000] * 4], ids=["one write", "four"])
def test_a_tail_loss_probe_follows_a_burst_from_idle(stack, writes):
    peer = accepted(stack, rtt=RTT, mss=MSS, sack=True)
    stack.advance(seconds=5)
    stack.exec(f"for size in {writes}: s.send(bytes(size))")
    assert len(peer.received()) == 4
    stack.advance(PROBE)
    peer.expect("PA", seq=at(3), length=MSS)
    assert not stack.count("tcp_retransmission_timeouts")


def test_a_tail_loss_probe_prefers_new_data_and_a_timeout_follows_it(stack):
    receiver = Receiver(stack, sack=True).grow()
    assert receiver.wait(PROBE) == [16]
    assert receiver.wait(RTO - 20) == []
    assert receiver.wait(20) == [6]


@pytest.mark.parametrize("repaired", [True, False])
def test_a_probe_reduces_the_window_only_if_it_repaired_a_loss(stack, repaired):
    receiver = Receiver(stack, 16, sack=True, stamps=True).grow()
    original = receiver.peer.echo
    assert receiver.wait(PROBE) == [15]
    receiver.ack(16, stamp=(stack.now, receiver.peer.echo if repaired else original))
    assert receiver.cwnd == (5 if repaired else 11)


def test_a_gap_near_the_tail_needs_no_timeout(stack):
    receiver = Receiver(stack, 16, sack=True).grow()
    assert receiver.ack(14, (15, 16)) == []
    assert receiver.wait(PROBE) == [14]


def test_a_lost_fin_is_resent_with_its_data(stack):
    peer = accepted(stack, rtt=RTT)
    stack.exec("s.send(b'last'); s.close()")
    peer.received()
    stack.advance(RTO)
    peer.expect("FPA", b"last", seq=101)


def test_ecn_echo_halves_the_window_once_a_round_trip_and_is_answered_with_cwr(stack):
    receiver = Receiver(stack, ecn=True).grow()
    assert {segment.ecn for segment in receiver.segments} == {2}
    assert [receiver.ack(number, flags="AE") for number in range(7, 12)] == [[]] * 5
    assert 5 <= receiver.cwnd <= 6 and stack.count("tcp_congestion_notices") == 1
    assert receiver.ack(16, flags="AE")[0] == 16
    assert ["C" in segment.flags for segment in receiver.segments[:3]] == [True, False, False]
    assert stack.count("tcp_congestion_notices") == 1 and not stack.count("tcp_retransmissions")
    receiver.ack(17, flags="AE")
    assert receiver.cwnd <= 3.5 and stack.count("tcp_congestion_notices") == 2


def test_a_retransmission_is_not_ecn_capable(stack):
    receiver = Receiver(stack, ecn=True).grow()
    assert receiver.wait(RTO) == [6]
    assert (receiver.segments[0].ecn, receiver.segments[0].flags) == (0, "A")


def test_a_shrunken_window_limits_retransmissions(stack):
    receiver = Receiver(stack).grow()
    assert receiver.ack(6, window=1500) == []
    assert receiver.wait(RTO) == [6]
    assert receiver.ack(7, window=500) == [7]
    assert len(receiver.segments[0].data) == 500


def test_a_window_that_shrinks_to_zero_is_probed_and_its_data_resent(stack):
    receiver = Receiver(stack).grow()
    receiver.ack(6, window=0)
    for _ in range(10):  # for longer than the timeout (SHLD-17)
        receiver.wait(60_000)
        assert {(segment.seq, len(segment.data)) for segment in receiver.segments} == {(at(6), 1)}
        receiver.ack(6, window=0)
    assert receiver.ack(6)[:2] == [6, 7]
