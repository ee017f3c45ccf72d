"""Figures 6 to 13 of RFC 9293, with the stack as peer A and as peer B. Its ISS is shown as the figure's."""

import errno

import pytest

from support.tcp_peer import Peer, accepted, connected, connecting, error_of, listen


def established(stack, send, receive):
    return accepted(stack, shown_iss=send - 1, shown_irs=receive - 1)


def test_figure_6_handshake_as_a(stack):
    b = connecting(stack)
    assert (b.syn.seq, b.state()) == (100, "SYN-SENT")
    b.send("SA", seq=300, ack=101)
    b.expect("A", seq=101, ack=301)
    assert b.state() == "ESTABLISHED"
    stack.exec("s.send(b'data')")
    b.expect("PA", b"data", seq=101, ack=301)


def test_figure_6_handshake_as_b(stack):
    listen(stack)
    a = Peer(stack, shown_iss=300)
    a.send("S", seq=100)
    a.expect("SA", seq=300, ack=101)
    assert a.state() == "SYN-RECEIVED"
    a.send("A", seq=101, ack=301)
    assert a.state() == "ESTABLISHED"
    a.send("A", b"data", seq=101, ack=301)
    assert stack.eval("server.accept()[0].recv(9)") == b"data"


@pytest.mark.parametrize("own, other", [(100, 300), (300, 100)], ids="AB")
def test_figure_7_simultaneous_open(stack, own, other):
    peer = connecting(stack, shown_iss=own)
    peer.send("S", seq=other)
    assert peer.expect("SA", seq=own, ack=other + 1).frame.seq == peer.syn.frame.seq
    assert peer.state() == "SYN-RECEIVED"
    peer.send("SA", seq=other, ack=own + 1)
    assert peer.state() == "ESTABLISHED"
    stack.exec("s.send(b'data')")
    peer.expect("PA", b"data", seq=own + 1, ack=other + 1)


def test_figure_8_old_duplicate_syn_as_a(stack):
    b = connecting(stack)
    b.send("SA", seq=300, ack=91)
    b.expect("R", seq=91)
    assert b.state() == "SYN-SENT"
    b.send("SA", seq=400, ack=101)
    b.expect("A", seq=101, ack=401)
    assert b.state() == "ESTABLISHED"


def test_figure_8_old_duplicate_syn_as_b(stack):
    listen(stack)
    a = Peer(stack, shown_iss=300)
    a.send("S", seq=90)
    a.expect("SA", seq=300, ack=91)
    a.send("R", seq=91)
    assert [row["state"] for row in stack.eval("tcp.connections()")] == ["LISTEN"]
    a.shown_iss = 400
    a.send("S", seq=100)
    a.expect("SA", seq=400, ack=101)
    a.send("A", seq=101, ack=401)
    assert a.state() == "ESTABLISHED"


def test_figure_9_half_open_discovery_as_a(stack):
    b = connecting(stack, shown_iss=400)
    b.send("A", seq=300, ack=100)
    b.expect("R", seq=100)
    assert b.state() == "SYN-SENT"
    stack.advance(1000)
    assert b.expect("SEC", seq=400).frame.seq == b.syn.frame.seq


def test_figure_9_half_open_discovery_as_b(stack):
    a = established(stack, send=300, receive=100)
    a.send("S", seq=400)
    a.expect("A", seq=300, ack=100)
    assert a.state() == "ESTABLISHED"
    a.send("R", seq=100)
    assert (a.state(), error_of(stack, "s.recv(1)")) == ("CLOSED", errno.ECONNRESET)
    a.send("S", seq=400)
    a.expect("SA", ack=401)


def test_figure_10_active_side_discovers_as_a(stack):
    b = Peer(stack)
    b.send("A", bytes(10), seq=300, ack=100)
    b.expect("R", seq=100)


def test_figure_10_active_side_discovers_as_b(stack):
    a = established(stack, send=300, receive=100)
    stack.exec("s.send(bytes(10))")
    a.expect("PA", bytes(10), seq=300, ack=100)
    a.send("R", seq=100)
    assert (a.state(), error_of(stack, "s.recv(1)")) == ("CLOSED", errno.ECONNRESET)


def test_figure_11_two_passive_sockets(stack):
    listen(stack)
    x, z = 5000, 7000
    b = Peer(stack)
    b.send("SA", seq=x, ack=z + 1)
    b.expect("R", seq=z + 1)
    a = Peer(stack, shown_iss=x)
    a.send("S", seq=z)
    a.expect("SA", seq=x, ack=z + 1)
    a.send("R", seq=z + 1)
    assert [row["state"] for row in stack.eval("tcp.connections()")] == ["LISTEN"]


def test_figure_12_normal_close_as_a(stack):
    b = established(stack, send=100, receive=300)
    stack.exec("s.close()")
    b.expect("FA", seq=100, ack=300)
    assert b.state() == "FIN-WAIT-1"
    b.send("A", seq=300, ack=101)
    assert b.state() == "FIN-WAIT-2"
    b.send("FA", seq=300, ack=101)
    b.expect("A", seq=101, ack=301)
    stack.advance(seconds=240)
    assert b.state() == "TIME-WAIT"
    stack.advance(seconds=1)
    assert b.state() == "CLOSED"


def test_figure_12_normal_close_as_b(stack):
    a = established(stack, send=300, receive=100)
    a.send("FA", seq=100, ack=300)
    a.expect("A", seq=300, ack=101)
    assert (a.state(), stack.eval("s.recv(1)")) == ("CLOSE-WAIT", b"")
    stack.exec("s.close()")
    a.expect("FA", seq=300, ack=101)
    assert a.state() == "LAST-ACK"
    a.send("A", seq=101, ack=301)
    assert a.state() == "CLOSED"
    a.expect_nothing()


@pytest.mark.parametrize("own, other", [(100, 300), (300, 100)], ids="AB")
def test_figure_13_simultaneous_close(stack, own, other):
    peer = connected(stack, shown_iss=own - 1, shown_irs=other - 1)
    stack.exec("s.close()")
    peer.expect("FA", seq=own, ack=other)
    peer.send("FA", seq=other, ack=own)
    peer.expect("A", seq=own + 1, ack=other + 1)
    assert peer.state() == "CLOSING"
    peer.send("A", seq=other + 1, ack=own + 1)
    assert peer.state() == "TIME-WAIT"
    peer.expect_nothing()
    stack.advance(seconds=241)
    assert peer.state() == "CLOSED"
