"""The checks of RFC 9293 section 3.10.7.4 in each synchronized state, with RFC 5961's challenges."""

import errno

import pytest

from support.tcp_peer import WRAP, accepted, error_of, in_state

RECEIVING = ["ESTABLISHED", "FIN-WAIT-1", "FIN-WAIT-2"]
AFTER_FIN = ["CLOSE-WAIT", "CLOSING", "LAST-ACK"]
SYNCHRONIZED = RECEIVING + AFTER_FIN


def old_ack(peer):
    """An ACK number that leaves an outstanding FIN unacknowledged."""
    return peer.ack - (peer.state() in ("FIN-WAIT-1", "CLOSING", "LAST-ACK"))


@pytest.mark.parametrize("state", ["SYN-RECEIVED", *SYNCHRONIZED, "TIME-WAIT"])
def test_segment_outside_the_window_is_only_acknowledged(stack, state):
    peer = in_state(stack, state)
    for offset, data in (70_000, b""), (70_000, b"new"), (-10, b""), (-10, b"old"), (1 << 31, b"far"):
        peer.send("FA" if data else "A", data, seq=peer.seq + offset)
        peer.expect("A", seq=peer.ack, ack=peer.seq)
    assert (peer.state(), peer.status()["unread"]) == (state, 0)


@pytest.mark.parametrize("state", SYNCHRONIZED)
def test_only_an_exact_reset_ends_a_connection(stack, state):
    peer = in_state(stack, state)
    peer.send("R", seq=peer.seq - 1)
    peer.send("R", seq=peer.seq + 70_000)
    peer.expect_nothing()
    peer.send("R", seq=peer.seq + 1)
    peer.expect("A", seq=peer.ack, ack=peer.seq)
    assert peer.state() == state
    peer.send("R")
    assert (peer.state(), error_of(stack, "s.send(b'x')")) == ("CLOSED", errno.ECONNRESET)
    stack.advance(seconds=5)
    peer.expect_nothing()


def test_the_right_edge_of_the_window_still_counts(stack):
    peer = in_state(stack, "ESTABLISHED")
    stack.exec("s.send(b'x')")
    peer.received()
    edge = peer.seq + peer.status()["receive_window"]
    peer.send("A", seq=edge)
    assert peer.status()["unacknowledged"] == 0
    peer.send("R", seq=edge + 1)
    peer.expect_nothing()
    peer.send("R", seq=edge)
    peer.expect("A", seq=peer.ack, ack=peer.seq)
    assert peer.state() == "ESTABLISHED"


@pytest.mark.parametrize("state", SYNCHRONIZED)
def test_syn_is_challenged_wherever_it_falls(stack, state):
    peer = in_state(stack, state)
    for offset in -1, 0, 1, 70_000:
        peer.send("S", seq=peer.seq + offset)
        peer.expect("A", seq=peer.ack, ack=peer.seq)
    assert peer.state() == state


@pytest.mark.parametrize("state", SYNCHRONIZED)
def test_segment_with_no_ack_or_an_impossible_one_is_dropped(stack, state):
    peer = in_state(stack, state, window=1000)
    peer.send("F", b"no ack", seq=peer.seq)
    peer.expect_nothing()
    for ack in peer.ack + 1, old_ack(peer) - 1001:
        peer.send("FA", b"injected", seq=peer.seq, ack=ack)
        peer.expect("A", seq=peer.ack, ack=peer.seq)
    assert (peer.state(), peer.status()["unread"]) == (state, 0)


def test_old_ack_within_the_largest_window_still_carries_data(stack):
    peer = accepted(stack, window=1000)
    peer.send("A", b"data", ack=peer.ack - 1000, window=0)
    assert (stack.eval("s.recv(9)"), peer.status()["send_window"]) == (b"data", 1000)


@pytest.mark.parametrize("state", SYNCHRONIZED)
def test_text_is_taken_until_the_fin(stack, state):
    peer = in_state(stack, state)
    peer.send("PA", b"text", ack=old_ack(peer))
    assert (stack.eval("s.recv(9)"), peer.state()) == (b"text" if state in RECEIVING else b"", state)


@pytest.mark.parametrize(
    "state, flags, acknowledges, following",
    [
        ("SYN-RECEIVED", "A", True, "ESTABLISHED"),
        ("SYN-RECEIVED", "FA", True, "CLOSE-WAIT"),
        ("ESTABLISHED", "FA", True, "CLOSE-WAIT"),
        ("FIN-WAIT-1", "A", False, "FIN-WAIT-1"),
        ("FIN-WAIT-1", "A", True, "FIN-WAIT-2"),
        ("FIN-WAIT-1", "FA", False, "CLOSING"),
        ("FIN-WAIT-1", "FA", True, "TIME-WAIT"),
        ("FIN-WAIT-2", "FA", True, "TIME-WAIT"),
        ("CLOSING", "A", False, "CLOSING"),
        ("CLOSING", "A", True, "TIME-WAIT"),
        ("LAST-ACK", "A", False, "LAST-ACK"),
        ("LAST-ACK", "A", True, "CLOSED"),
    ],
)
def test_transition(stack, state, flags, acknowledges, following):
    peer = in_state(stack, state)
    peer.send(flags, ack=peer.ack - (not acknowledges))
    if "F" in flags:
        peer.expect("A", seq=peer.ack, ack=302)
    peer.expect_nothing()
    assert peer.state() == peer.status()["state"] == following


@pytest.mark.parametrize("state", [*AFTER_FIN, "TIME-WAIT"])
def test_repeated_fin_is_acknowledged_again(stack, state):
    peer = in_state(stack, state)
    peer.send("FA", seq=301, ack=old_ack(peer))
    peer.expect("A", ack=302)
    assert peer.state() == state


def test_crossing_fins_that_are_both_repeated_end_the_close(stack):
    peer = in_state(stack, "CLOSING")
    peer.send("FA", seq=301, ack=102)  # one before the window (appendix A.2)
    peer.expect("A", seq=102, ack=302)
    assert peer.state() == "TIME-WAIT"


@pytest.mark.parametrize("state", ["FIN-WAIT-1", "CLOSING", "LAST-ACK"])
def test_fin_is_retransmitted(stack, state):
    peer = in_state(stack, state)
    stack.advance(300)
    peer.expect("FA", seq=101)


def test_overlapping_segment_adds_only_what_is_new(stack):
    peer = accepted(stack)
    peer.send("A", b"abcd", seq=301)
    peer.send("A", b"XYef", seq=303)
    peer.expect("A", ack=307)
    assert stack.eval("s.recv(9)") == b"abcdef"


def test_reset_may_carry_data(stack):
    peer = accepted(stack)
    peer.send("RA", b"going down")
    assert error_of(stack, "s.recv(99)") == errno.ECONNRESET


def test_program_can_tell_a_close_from_an_abort(stack):
    closed, reset = accepted(stack), accepted(stack, port=40001, name="t")
    closed.send("FA", b"last")
    reset.send("A", b"last")
    reset.send("R")
    assert stack.eval("s.recv(9), s.recv(9), t.recv(9)") == (b"last", b"", b"last")
    assert error_of(stack, "t.recv(9)") == errno.ECONNRESET


def test_challenges_are_limited_for_each_connection_apart(stack):
    flooded, other = accepted(stack), accepted(stack, port=40001, name="t")
    for _ in range(2):
        stack.inject(*[flooded.segment("R", seq=302)] * 30)
        assert len(flooded.received()) == 10
        other.send("R", seq=302)
        other.expect("A")
        stack.advance(1000)


@pytest.mark.parametrize("edge", [1 << 30, 1 << 31, WRAP])
@pytest.mark.parametrize("interpreted", [False, True], ids=["viper", "interpreted"])
def test_sequence_numbers_wrap(make_stack, edge, interpreted):
    stack = make_stack(interpreted=interpreted)
    peer = accepted(stack, iss=edge - 5)
    peer.send("A", b"ghi", seq=307)
    peer.expect("A", ack=301)
    peer.send("A", b"abcdef", seq=301)
    peer.expect("A", ack=310)
    peer.send("FA", seq=310)
    peer.expect("A", ack=311)
    assert stack.eval("s.read()") == b"abcdefghi"


def test_own_sequence_numbers_wrap(stack):
    peer = accepted(stack)
    peer.send("R")
    stack.advance((WRAP - peer.syn.frame.seq - 300) // 250, step=3_600_000)  # the clock leads the ISS to the edge
    peer = accepted(stack)
    assert peer.syn.frame.seq > WRAP - 1000
    stack.exec("s.send(bytes(2000)); s.close()")
    assert [(segment.seq, len(segment.data)) for segment in peer.received()][:2] == [(101, 1460), (1561, 540)]
    peer.send("A")
    assert peer.state() == "FIN-WAIT-2"
