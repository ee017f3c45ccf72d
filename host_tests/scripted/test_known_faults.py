"""Faults that other small stacks have shipped."""

import errno

import pytest

from support.scripted import PEER
from support.tcp_peer import Peer, accepted, connected, connecting, error_of, set_option


@pytest.mark.parametrize("read", ["s.recv(9999)", "s.readinto(bytearray(9999))", "s.read(2920)", "s.readline()"])
def test_window_that_reopens_is_announced(stack, read):
    peer = accepted(stack, set_option("SOL_SOCKET", "SO_RCVBUF", 2920, on="server"))
    peer.send("A", bytes(1460))
    peer.send("A", bytes(1460))
    peer.expect("A", window=0)
    stack.exec(read)
    assert peer.received()[-1].window >= 1460


def test_queued_data_and_fin_survive_entering_closing(stack):
    peer = accepted(stack, window=0)
    stack.exec("s.send(b'queued'); s.close()")
    peer.send("FA")
    peer.expect("A", ack=302)
    assert peer.state() == "CLOSING"
    peer.send("A", window=1000)
    peer.expect("FPA", b"queued", seq=101)
    peer.send("A", window=1000)
    assert peer.state() == "TIME-WAIT"


def test_repeated_syn_ack_leaks_no_syn_into_data(stack):
    peer = connected(stack)
    peer.send("SA", seq=300)
    peer.expect("A", seq=101, ack=301)
    stack.exec("s.send(b'data')")
    peer.expect("PA", b"data", seq=101)


def test_retransmitted_syn_ack_leaks_no_syn_into_data(stack):
    accepted(stack, port=1)
    peer = Peer(stack)
    peer.send("S")
    stack.advance(1000)
    assert [segment.flags for segment in peer.received()] == ["SA", "SA"]
    stack.inject(peer.segment("S", seq=300), peer.segment("A"))
    peer.expect("SA")
    stack.exec("s = server.accept()[0]; s.send(b'data')")
    peer.expect("PA", b"data", seq=101)


def test_resets_and_challenges_do_not_answer_each_other_for_ever(stack):
    peer = accepted(stack)
    stack.responder(lambda _: [peer.segment("R", seq=302)])
    peer.send("R", seq=302)
    stack.advance(seconds=10)
    assert (len(peer.received()), peer.state()) == (10, "ESTABLISHED")


def test_close_stops_the_syns_and_a_late_syn_ack_is_reset(stack):
    peer = connecting(stack)
    stack.exec("s.close()")
    stack.advance(seconds=10)
    peer.expect_nothing()
    peer.send("SA")
    peer.expect("R", seq=101)


def test_sending_does_not_hide_a_dead_peer(stack):
    peer = connected(stack, set_option("SOL_SOCKET", "SO_KEEPALIVE", 1) + set_option("IPPROTO_TCP", "TCP_KEEPIDLE", 60))
    for _ in range(10):
        stack.exec("s.send(b'still here')")
        stack.advance(seconds=30)
    assert (peer.state(), error_of(stack, "s.send(b'x')")) == ("CLOSED", errno.ETIMEDOUT)


def test_option_bytes_are_taken_off_the_mss(stack):
    peer = accepted(stack, mss=1000, stamps=True, sack=True)
    peer.send("A", b"beyond a gap", seq=400)
    assert peer.expect("A").sack
    stack.exec("s.send(bytes(988 * 2 + 980))")
    assert [segment.frame["IP"].len - 40 for segment in peer.received()] == [1000, 1000, 992]


@pytest.mark.parametrize("mss", [1, 12, 13])
def test_tiny_mss_does_not_loop(stack, mss):
    peer = accepted(stack, mss=mss, stamps=True)
    stack.exec("s.send(bytes(range(100)))")
    delivered = b""
    while segments := peer.received():
        assert all(0 < len(segment.data) <= 8 for segment in segments)
        delivered += b"".join(segment.data for segment in segments)
        peer.send("A")
    assert delivered == bytes(range(100))


def test_connect_succeeds_when_the_server_remembers_an_old_connection(stack):
    peer = Peer(stack, board_port=5000)
    remembered = [True]

    def server(frame):
        if frame["TCP"].flags.R and frame.seq == 12345:
            remembered.clear()
        elif frame["TCP"].flags.S:
            return [peer.segment("A", seq=9, ack=12345) if remembered else peer.segment("SA", ack=frame.seq + 1)]

    stack.responder(server)
    began = stack.now
    stack.exec(f"s = socket.socket(); s.bind(('', 5000)); s.connect(('{PEER}', 40000))")
    assert peer.state() == "ESTABLISHED" and stack.now - began < 100
