"""Windows, probes, silly-window avoidance, Nagle, push and delayed ACKs (RFC 9293 sections 3.7.4 and 3.8.6)."""

import errno

import pytest

from support.tcp_peer import Peer, accepted, error_of, listen, set_option

FULL = bytes(1460)


def with_buffer(stack, size):
    return accepted(stack, set_option("SOL_SOCKET", "SO_RCVBUF", size, on="server"))


def fill_window(peer):
    """Send until the window closes, and return how much that took."""
    first, edge = peer.seq, peer.seq + peer.syn.window
    while peer.seq < edge:
        peer.send("A", bytes(min(edge - peer.seq, 1460)))
        peer.stack.advance(40)
        last = peer.received()[-1]
        peer.seq, edge = last.ack, last.ack + last.window
    return peer.seq - first


def test_window_is_unsigned(stack):
    peer = accepted(stack, window=0x8000)
    stack.exec("s.send(b'x')")
    peer.expect("PA", b"x")
    assert peer.status()["send_window"] == 32768


def test_sender_keeps_within_the_window(stack):
    peer = accepted(stack, window=2920)
    stack.exec("s.send(bytes(9000))")
    assert [segment.seq for segment in peer.received()] == [101, 1561]
    peer.send("A", ack=1561)
    peer.expect("A", FULL, seq=3021)
    peer.expect_nothing()


def test_older_segment_does_not_update_the_window(stack):
    peer = accepted(stack)
    peer.send("A", b"second", seq=310, window=5000)
    peer.send("A", b"first", seq=305, window=100)
    assert peer.status()["send_window"] == 5000


def test_right_edge_never_moves_left(stack):
    peer = accepted(stack)
    edges = [301 + peer.syn.window]
    for size in 1, 1460, 700, 1460, 1460, 3:
        peer.send("A", bytes(size))
        stack.exec(set_option("SOL_SOCKET", "SO_RCVBUF", 2000))
        stack.advance(40)
        edges += [segment.ack + segment.window for segment in peer.received()]
    assert len(edges) > 6 and edges == sorted(edges)


def test_data_past_the_window_is_trimmed_with_its_fin(stack):
    peer = with_buffer(stack, 100)
    peer.send("FA", bytes(150))
    peer.expect("A", ack=401, window=0)
    assert (peer.status()["unread"], peer.state()) == (100, "ESTABLISHED")


def test_own_window_may_stay_closed_and_probes_are_answered(stack):
    peer = with_buffer(stack, 100)
    fill_window(peer)
    stack.advance(minutes=20, step=1000)
    for seq, data in (401, b"x"), (400, b""):
        peer.send("A", data, seq=seq)
        peer.expect("A", ack=401, window=0)


def test_closed_window_still_takes_acks_urgency_and_resets(stack):
    peer = with_buffer(stack, 100)
    fill_window(peer)
    stack.exec("s.send(b'data')")
    peer.send("AU", b"x", seq=401, ack=105, urgent=1)
    assert (peer.status()["unacknowledged"], stack.eval("s.urgent_pending()")) == (0, 101)
    peer.send("R")
    assert peer.state() == "CLOSED"


def test_receiver_opens_its_window_only_by_a_useful_amount(stack):
    peer = with_buffer(stack, 4000)
    assert fill_window(peer) == 4000
    stack.exec("s.recv(1459)")
    peer.send("A", b"x", seq=peer.seq)
    peer.expect("A", window=0)
    stack.exec("s.recv(1)")
    peer.expect("A", window=1460)


def test_sender_waits_for_a_useful_window_but_not_for_ever(stack):
    peer = accepted(stack)
    peer.send("A", window=100)
    stack.exec("s.send(bytes(3000))")
    stack.advance(99)
    peer.expect_nothing()
    stack.advance(200)
    peer.expect("A", length=100)


def test_sender_uses_half_the_largest_window(stack):
    peer = accepted(stack, window=200)
    peer.send("A", window=100)
    stack.exec("s.send(bytes(3000))")
    peer.expect("A", length=100)


def test_zero_window_is_probed_after_an_rto_and_ever_more_rarely(stack):
    peer = accepted(stack, window=0)
    stack.exec("s.send(b'data')")
    began, rto = stack.now, peer.status()["rto_ms"]
    stack.advance(31 * rto)
    assert [(probe.time - began, probe.seq, probe.data) for probe in peer.received()] == [
        (rto * rtos, 101, b"d") for rtos in (1, 3, 7, 15, 31)
    ]
    peer.send("A", ack=102, window=1000)
    peer.expect("PA", b"ata", seq=102)


def test_fin_is_repeated_at_a_zero_window(stack):
    peer = accepted(stack, window=0)
    stack.exec("s.close()")
    stack.advance(1000)
    assert [(segment.flags, segment.seq) for segment in peer.received()] == [("FA", 101)] * 3
    peer.send("A")
    assert peer.state() == "FIN-WAIT-2"


def test_zero_window_may_last_while_probes_are_answered(stack):
    peer = accepted(stack, window=0)
    stack.exec("s.send(b'data')")
    for _ in range(15):
        stack.advance(minutes=1)
        assert peer.received()
        peer.send("A", ack=101)
    peer.send("A", ack=101, window=1000)
    peer.expect("PA", b"data", seq=101)


@pytest.mark.parametrize("closed", [False, True], ids=["unanswered", "socket closed"])
def test_zero_window_does_not_hold_a_useless_connection(stack, closed):
    peer = accepted(stack, window=0)
    stack.exec("s.send(b'data')" + "; s.close()" * closed)
    for _ in range(6):
        if closed:
            peer.send("A", ack=101)
        stack.advance(seconds=55)
    assert peer.state() == "CLOSED"


def test_shrunk_window_gets_only_old_data_that_fits(stack):
    peer = accepted(stack)
    stack.exec("s.send(bytes(9000))")
    assert len(peer.received()) == 3
    peer.send("A", ack=1561, window=1000)
    peer.expect_nothing()
    stack.advance(300)
    peer.expect("A", seq=1561, length=1000)
    peer.expect_nothing()


def test_ack_lies_within_a_shrunk_window(stack):
    """The peer would refuse one at SND.NXT."""
    peer = accepted(stack)
    stack.exec("s.send(bytes(4380))")
    peer.received()
    peer.send("FA", ack=1561, window=1000)
    peer.expect("A", seq=2561, ack=302)


def test_window_shrunk_to_zero_is_probed_and_does_not_time_out(stack):
    peer = accepted(stack)
    stack.exec("s.send(bytes(4380))")
    peer.received()
    for _ in range(8):
        peer.send("A", ack=1561, window=0)
        stack.advance(minutes=1)
        assert {(probe.seq, len(probe.data)) for probe in peer.received()} == {(1561, 1)}
    peer.send("A", ack=1561)
    peer.expect("A", FULL, seq=1561)


def test_nagle_joins_short_writes_under_one_push(stack):
    peer = accepted(stack)
    stack.exec("for part in b'a', b'b', b'c': s.send(part)")
    peer.expect("PA", b"a")
    peer.expect_nothing()
    peer.send("A")
    peer.expect("PA", b"bc")


def test_nagle_can_be_switched_off(stack):
    peer = accepted(stack)
    stack.exec("s.send(b'a'); s.send(b'b')")
    stack.exec(set_option("IPPROTO_TCP", "TCP_NODELAY", 1) + "s.send(b'c')")
    assert [segment.data for segment in peer.received()] == [b"a", b"b", b"c"]


def test_segments_are_full_and_the_last_is_pushed_at_once(stack):
    peer = accepted(stack)
    stack.exec("s.send(bytes(3000))")
    assert [(segment.flags, len(segment.data)) for segment in peer.received()] == [("A", 1460), ("A", 1460), ("PA", 80)]


def test_ack_is_delayed_briefly(stack):
    peer = accepted(stack)
    peer.send("PA", b"data")
    stack.advance(39)
    peer.expect_nothing()
    stack.advance(1)
    peer.expect("A", ack=305)


def test_answer_carries_the_ack(stack):
    peer = accepted(stack)
    peer.send("PA", b"ping")
    stack.exec("s.send(b'pong')")
    stack.advance(100)
    peer.expect("PA", b"pong", ack=305)
    peer.expect_nothing()


def test_every_second_segment_is_acknowledged(stack):
    peer = accepted(stack)
    for _ in range(4):
        peer.send("A", FULL)
    assert [segment.ack for segment in peer.received()] == [3221, 6141]


def test_queued_segments_share_one_ack(stack):
    peer = accepted(stack)
    stack.inject(*[peer.segment("A", FULL) for _ in range(4)])
    assert [segment.ack for segment in peer.received()] == [6141]


def test_segment_beyond_a_gap_is_held_and_acknowledged_at_once(stack):
    peer = accepted(stack)
    peer.send("A", b"def", seq=304)
    peer.expect("A", ack=301)
    assert error_of(stack, "s.recv(9)") == errno.EAGAIN
    peer.send("A", b"abc", seq=301)
    peer.expect("A", ack=307)
    assert stack.eval("s.recv(9)") == b"abcdef"


def test_stalled_connections_do_not_starve_another(stack):
    for number in range(6):
        stalled = accepted(stack, port=41000 + number, name=f"stalled{number}", window=0)
        fill_window(stalled)
        stack.exec(f"stalled{number}.write(bytes(50_000))")
    peer = accepted(stack)
    edge, began = peer.seq + peer.syn.window, stack.now
    for turn in range(10):
        message, echo, first = bytes([turn]) * 1460, b"", peer.seq
        while echo != message:
            peer.send("PA", message[peer.seq - first : edge - first])
            stack.exec("s.sendall(s.recv(1460))")
            answers = peer.received()
            echo += b"".join(segment.data for segment in answers)
            edge = answers[-1].ack + answers[-1].window
    assert edge - peer.seq >= 1460 and stack.now == began


def test_reading_reopens_a_window_of_less_than_a_segment_with_the_smallest_budget(stack):
    stack.exec("nic.config(buffers=4096)")
    peer = accepted(stack)
    peer.send("A", bytes(1460))
    peer.send("A", bytes(700))
    assert peer.received()[-1].window == 760
    stack.exec("s.recv(4000)")
    peer.expect("A", window=2920)


def test_a_full_call_stack_costs_one_frame_and_is_not_taken_for_a_bug(stack):
    peer = accepted(stack)
    stack.exec("""
from tcp.link import ethernet
def overflow(*_):
    ethernet.observer = None
    descend()
def descend():
    descend()
ethernet.observer = overflow
""")
    for _ in range(2):
        peer.send("PA", b"again", seq=301)
    assert stack.eval("s.recv(100)") == b"again"
    assert stack.count("out_of_stack") == 1


def test_a_full_send_queue_leaves_room_for_the_window_that_was_offered(stack):
    peer = accepted(stack)
    assert stack.eval("s.send(bytes(30000))") == 24 * 1024
    for _ in range(peer.syn.window // 1460):
        peer.send("A", FULL)
    assert stack.eval("s.status()['unread']") == 14600
    assert stack.count("tcp_no_buffer") == 0


@pytest.mark.parametrize("round_trip_ms, window", [(1, 15360 - 1400), (20, 31744)])
def test_a_large_budget_offers_more_than_the_chip_holds_only_to_a_distant_busy_peer(stack, round_trip_ms, window):
    stack.exec("nic.config(buffers=96 * 1024)")
    listen(stack)
    peer = Peer(stack)
    peer.send("S")
    peer.expect("SA", window=15360)
    stack.advance(round_trip_ms)
    peer.send("A")
    stack.exec("s = server.accept()[0]; s.send(b'x')")
    peer.expect("PA", b"x", window=15360)
    stack.advance(round_trip_ms)
    peer.send("A", bytes(1400))
    stack.exec("s.recv(2000); s.send(b'y')")
    assert peer.received()[-1].window == window
