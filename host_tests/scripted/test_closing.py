"""CLOSE, ABORT and TIME-WAIT (RFC 9293 sections 3.6, 3.10.4 and 3.10.5, RFC 6191)."""

import errno
import struct

import pytest

from support.tcp_peer import Peer, accepted, connected, connecting, error_of, in_state, set_option


def held(stack):
    """Return the chunks that are claimed, and the TCBs."""
    return stack.claimed(), stack.eval("tcp.transport.table.size")


def test_fin_follows_the_queued_data_and_everything_is_given_back(stack):
    peer = accepted(stack, window=1460)
    stack.exec("s.send(bytes(2000)); s.close()")
    peer.expect("A", length=1460)
    peer.expect_nothing()
    peer.send("A")
    peer.expect("FPA", length=540)
    peer.send("FA")
    assert (peer.state(), held(stack)) == ("TIME-WAIT", (0, 0))


def test_half_close_in_each_direction(stack):
    peer = in_state(stack, "FIN-WAIT-2")
    stack.advance(minutes=5)
    peer.send("PA", b"answer")
    assert (stack.eval("s.recv(9)"), error_of(stack, "s.send(b'x')")) == (b"answer", errno.EPIPE)
    peer = in_state(stack, "CLOSE-WAIT", port=40001)
    stack.exec("s.send(b'answer')")
    peer.expect("PA", b"answer")


def test_data_can_be_read_after_the_connection_has_ended(stack):
    peer = in_state(stack, "FIN-WAIT-2")
    peer.send("FA", b"last words")
    assert [row["state"] for row in stack.eval("tcp.connections()")] == ["LISTEN", "TIME-WAIT"]
    stack.advance(minutes=5)
    assert stack.eval("s.read(), s.close()")[0] == b"last words"
    assert held(stack) == (0, 0)


@pytest.mark.parametrize("state", ["FIN-WAIT-1", "FIN-WAIT-2", "CLOSING", "LAST-ACK", "TIME-WAIT"])
def test_closing_again_sends_no_second_fin(stack, state):
    peer = in_state(stack, state)
    stack.exec("s.shutdown(socket.SHUT_WR); s.close(); s.close()")
    peer.expect_nothing()
    assert (peer.state(), error_of(stack, "s.recv(1)")) == (state, errno.EBADF)


def test_closing_with_unread_data_sends_a_reset(stack):
    peer = accepted(stack)
    peer.send("PA", b"unread")
    stack.exec("s.close()")
    peer.expect("RA", seq=101)
    assert held(stack) == (0, 0)


def test_data_after_close_gets_a_reset(stack):
    peer = in_state(stack, "FIN-WAIT-2")
    stack.exec("s.close()")
    peer.send("PA", b"late")
    peer.expect("RA", seq=102)


def test_reset_for_unread_data_waits_until_the_answer_is_delivered(stack):
    peer = accepted(stack)
    peer.send("PA", b"a request that is never read to its end")
    stack.exec("s.send(b'answer'); s.close()")
    peer.expect("PA", b"answer")
    peer.expect("FA")
    stack.advance(300)
    assert [segment.data for segment in peer.received()] == [b"answer"]
    peer.send("A")
    peer.expect("RA", seq=108)


def test_closed_socket_waits_a_minute_for_the_peers_fin(stack):
    peer = in_state(stack, "FIN-WAIT-2")
    stack.exec("s.close()")
    stack.advance(seconds=59)
    peer.send("A")
    assert peer.state() == "FIN-WAIT-2"
    stack.advance(seconds=1)
    assert peer.state() == "CLOSED"


def test_shutting_down_reading_discards_data_without_a_reset(stack):
    peer = accepted(stack)
    stack.exec("s.shutdown(socket.SHUT_RD)")
    peer.send("PA", b"unwanted")
    assert [segment.flags for segment in peer.received()] == ["A", "A"]
    assert (stack.eval("s.recv(9)"), peer.state()) == (b"", "ESTABLISHED")


@pytest.mark.parametrize("state", ["SYN-RECEIVED", "ESTABLISHED", "FIN-WAIT-1", "FIN-WAIT-2", "CLOSE-WAIT"])
def test_abort_sends_one_reset(stack, state):
    peer = in_state(stack, state)
    stack.exec("s.abort()")
    peer.expect("RA", seq=peer.ack)
    stack.advance(seconds=5)
    peer.expect_nothing()
    assert peer.state() == "CLOSED"


def test_abort_in_syn_sent_is_silent(stack):
    peer = connecting(stack)
    stack.exec("s.abort()")
    stack.advance(seconds=5)
    peer.expect_nothing()


def test_linger_of_zero_aborts_and_flushes_the_queues(stack):
    peer = connected(stack, set_option("SOL_SOCKET", "SO_LINGER", struct.pack("ii", 1, 0)), window=0)
    stack.exec("s.send(b'never sent'); s.close()")
    peer.expect("RA", seq=101)
    assert held(stack) == (0, 0)


@pytest.mark.parametrize("answer_after, waited", [(100, 100), (9000, 3000)])
def test_linger_makes_close_wait_for_the_acknowledgment(stack, answer_after, waited):
    peer = connected(stack, set_option("SOL_SOCKET", "SO_LINGER", 3))
    stack.inject(peer.segment("A", ack=106), after=answer_after)
    began = stack.now
    stack.exec("s.setblocking(True); s.send(b'data'); s.close()")
    assert waited <= stack.now - began <= waited + 1


def test_time_wait_starts_again_when_the_fin_is_repeated(stack):
    peer = in_state(stack, "TIME-WAIT")
    stack.advance(seconds=200)
    peer.send("FA", seq=301)
    stack.advance(seconds=239)
    assert peer.state() == "TIME-WAIT"
    stack.advance(seconds=2)
    assert peer.state() == "CLOSED"


def test_time_wait_survives_the_reset_that_an_old_segment_provokes(stack):
    peer = in_state(stack, "TIME-WAIT")
    peer.send("A", b"old", seq=200)
    peer.expect("A", ack=302)
    peer.send("R")
    assert peer.state() == "TIME-WAIT"


@pytest.mark.parametrize(
    "stamps, seq, stamp, reopens",
    [
        (False, 302, None, True),
        (False, 301, None, False),
        (False, 200, 1, True),
        (True, 200, 1001, True),
        (True, 900, 1000, True),
        (True, 200, 1000, False),
        (True, 900, 999, False),
        (True, 900, None, True),
    ],
)
def test_a_new_syn_reopens_time_wait(stack, stamps, seq, stamp, reopens):
    old = in_state(stack, "TIME-WAIT", stamps=stamps)  # its last timestamp is 1000
    new = Peer(stack)
    new.send("S", seq=seq, stamp=stamp)
    answer = new.expect("SA" if reopens else "A")
    assert new.state() == ("SYN-RECEIVED" if reopens else "TIME-WAIT")
    assert not reopens or 2 < (answer.frame.seq - old.syn.frame.seq) % (1 << 32) < 1 << 31


@pytest.mark.parametrize("seq", [301, 302])
def test_time_wait_ignores_a_fin_with_no_ack(stack, seq):
    peer = in_state(stack, "TIME-WAIT")
    stack.advance(seconds=200)
    peer.send("F", seq=seq)
    peer.expect_nothing()
    stack.advance(seconds=41)
    assert peer.state() == "CLOSED"


def test_time_wait_returns_if_the_syn_that_reopened_it_was_an_old_duplicate(stack):
    old, new = in_state(stack, "TIME-WAIT"), Peer(stack)
    new.send("S", seq=900)
    new.expect("SA")
    new.send("R", seq=901)
    assert old.state() == "TIME-WAIT"
    old.send("FA", seq=301)
    old.expect("A", seq=102, ack=302)


def test_time_wait_ends_once_the_reopened_connection_is_established(stack):
    in_state(stack, "TIME-WAIT")
    new = accepted(stack, shown_irs=900)
    new.send("R")
    assert new.state() == "CLOSED"


def test_syn_in_time_wait_with_no_listener_is_challenged(stack):
    peer = in_state(stack, "TIME-WAIT")
    stack.exec("server.close()")
    peer.send("S", seq=900)
    peer.expect("A", seq=102, ack=302)
    assert peer.state() == "TIME-WAIT"


def test_time_wait_is_for_one_address(stack):
    in_state(stack, "TIME-WAIT")
    other = Peer(stack, address="192.0.2.3")
    other.send("S", seq=50)
    other.expect("SA")


def test_answers_in_time_wait_are_limited(stack):
    peer = in_state(stack, "TIME-WAIT")
    stack.inject(*[peer.segment("A", b"old", seq=200)] * 105)
    assert (len(stack.sent_raw()), stack.count("tcp_challenge_limited")) == (100, 5)


def test_rebooted_peer_gets_past_time_wait(stack):
    peer = in_state(stack, "TIME-WAIT")
    peer.send("S", seq=50)
    peer.expect("A", ack=302)
    peer.send("R", seq=303)
    assert peer.state() == "TIME-WAIT"
    peer.send("R", seq=302)
    peer.send("S", seq=50)
    peer.expect("SA", ack=51)


def test_time_wait_never_keeps_a_connection_from_opening(make_stack):
    stack = make_stack(config={"max_connections": 1})
    for port in range(40000, 40036):
        in_state(stack, "TIME-WAIT", port=port)
    waiting = [row["remote"][1] for row in stack.eval("tcp.connections()") if row["state"] == "TIME-WAIT"]
    assert sorted(waiting) == list(range(40004, 40036))


def test_own_port_in_time_wait_can_be_used_again(stack):
    old = in_state(stack, "TIME-WAIT")
    stack.exec("s.close(); server.close()")
    new = connected(stack, "s.bind(('', 80))")
    assert 2 < (new.syn.frame.seq - old.syn.frame.seq) % (1 << 32) < 1 << 31
    assert [row["state"] for row in stack.eval("tcp.connections()")] == ["ESTABLISHED"]


@pytest.mark.source_only
def test_time_wait_answers_though_its_code_loaded_before_the_first_record(stack):
    stack.exec("import tcp.transport.time_wait_input")
    peer = in_state(stack, "TIME-WAIT")
    peer.send("FA", seq=301)
    peer.expect("A", seq=102, ack=302)
