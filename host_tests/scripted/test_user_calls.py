"""STATUS, urgent data and socket options (RFC 9293 sections 3.8.5 and 3.9.1)."""

import errno
import struct

import pytest

from support.scripted import BOARD, PEER
from support.tcp_peer import accepted, connected, connecting, error_of, listen, reports, set_option


def test_status(stack):
    peer = accepted(stack, rtt=80, window=2920)
    peer.send("A", b"unread")
    stack.exec("s.send(bytes(3000))")
    stack.advance(400)
    expected = {
        "local": (BOARD, 80),
        "remote": (PEER, 40000),
        "state": "ESTABLISHED",
        "unread": 6,
        "unacknowledged": 2920,
        "unsent": 80,
        "send_window": 2920,
        "receive_window": peer.received()[-1].window,
        "rtt_ms": 80,
        "rto_ms": 660,
        "retransmissions": 1,
    }
    status = peer.status()
    assert {name: status[name] for name in expected} == expected


def test_calls_before_a_connection_exists(stack):
    listen(stack)
    stack.exec("s = socket.socket()")
    for name, state in ("s", "CLOSED"), ("server", "LISTEN"):
        assert stack.eval(f"{name}.status()")["state"] == state
        for call in "send(b'x')", "recv(1)", "shutdown(1)", "getpeername()":
            assert error_of(stack, f"{name}.{call}") == errno.ENOTCONN


def test_send_and_receive_wait_for_the_handshake(stack):
    peer = connecting(stack)
    assert error_of(stack, "s.recv(1)") == error_of(stack, "s.send(b'x')") == errno.EAGAIN
    stack.inject(peer.segment("SA"), after=50)
    stack.exec("s.setblocking(True); s.send(b'early')")
    peer.expect("A")
    peer.expect("PA", b"early")


def test_urgent_pointer_follows_the_urgent_data(stack):
    peer = accepted(stack)
    stack.exec("s.send(b'stop', socket.MSG_OOB)")
    peer.expect("PAU", b"stop", urgent=4)
    stack.advance(300)
    peer.expect("PAU", b"stop", urgent=4)
    peer.send("A")
    stack.exec("s.send(b'plain')")
    peer.expect("PA", b"plain", urgent=0)


def test_urgency_is_announced_through_a_closed_window(stack):
    peer = accepted(stack, window=0)
    stack.exec("s.send(b'queued'); s.send(b'!', socket.MSG_OOB)")
    peer.expect("AU", seq=101, urgent=7)


def test_urgent_data_may_be_of_any_length(stack):
    peer = accepted(stack)
    segments = []

    def acknowledge(_frame):
        if fresh := peer.received():
            segments.extend(fresh)
            return [peer.segment("A")]

    stack.responder(acknowledge)
    stack.exec("s.setblocking(True); s.send(bytes(70_000), socket.MSG_OOB)")
    data = [segment for segment in segments if segment.data]
    assert sum(len(segment.data) for segment in data) == 70_000
    assert all("U" in segment.flags and segment.urgent == min(70_101 - segment.seq, 65535) for segment in data)


def test_pointer_covers_only_what_a_non_blocking_send_took(stack):
    peer = connected(stack, set_option("SOL_SOCKET", "SO_SNDBUF", 100))
    assert stack.eval("s.send(bytes(500), socket.MSG_OOB)") == 100
    peer.expect("PAU", length=100, urgent=100)


def test_urgent_data_stays_in_the_stream_and_its_end_can_be_asked(stack):
    peer = accepted(stack)
    peer.send("A", b"ab")
    assert stack.eval("s.urgent_pending()") == 0
    peer.send("AU", b"cd", urgent=3)
    peer.send("AU", b"ef", urgent=1)
    assert stack.eval("s.urgent_pending(), s.recv(4), s.urgent_pending()") == (5, b"abcd", 1)
    assert stack.eval("s.recv(4), s.urgent_pending()") == (b"ef", 0)


def test_urgent_pointer_never_moves_back_or_past_the_fin(stack):
    peer = accepted(stack)
    peer.send("AU", b"ab", urgent=50)
    peer.send("AU", b"cd", urgent=1)
    assert stack.eval("s.urgent_pending()") == 50
    peer.send("FA")
    assert stack.eval("s.urgent_pending(), s.read(), s.urgent_pending()") == (4, b"abcd", 0)


def test_program_is_told_when_the_urgent_pointer_arrives_or_advances(stack):
    peer = accepted(stack)
    told, urgent = reports(stack), stack.eval("socket.REPORT_URGENT")
    for pointer, news in (5, [urgent]), (4, []), (9, [urgent]):
        peer.send("AU", b"x", urgent=pointer)
        assert told() == news


def test_ttl_and_diffserv_go_to_ip_and_can_change(stack):
    assert connecting(stack, port=1).syn.frame["IP"].ttl == 64
    peer = connected(stack, set_option("IPPROTO_IP", "IP_TTL", 7) + set_option("IPPROTO_IP", "IP_TOS", 0xB8), ecn=True)
    assert (peer.syn.frame["IP"].ttl, peer.syn.frame["IP"].tos) == (7, 0xB8)
    stack.exec(set_option("IPPROTO_IP", "IP_TOS", 0x23) + "s.send(b'x')")
    assert peer.expect("PA", b"x").frame["IP"].tos == 0x22  # the low bits remain ECN's


def test_diffserv_of_the_peer_may_change(stack):
    peer = accepted(stack)
    peer.send("A", b"data", ip={"tos": 0xE0})
    assert stack.eval("s.recv(9)") == b"data"


OPTIONS = [  # with the default, or None where it depends on the buffers, and another value
    ("SOL_SOCKET", "SO_REUSEADDR", 0, 1),
    ("SOL_SOCKET", "SO_KEEPALIVE", 0, 1),
    ("SOL_SOCKET", "SO_SNDBUF", None, 3000),
    ("SOL_SOCKET", "SO_RCVBUF", None, 3000),
    ("SOL_SOCKET", "SO_LINGER", struct.pack("ii", 0, 0), struct.pack("ii", 1, 5)),
    ("IPPROTO_IP", "IP_TTL", 64, 9),
    ("IPPROTO_IP", "IP_TOS", 0, 0x10),
    ("IPPROTO_TCP", "TCP_NODELAY", 0, 1),
    ("IPPROTO_TCP", "TCP_MAXSEG", 1460, 500),
    ("IPPROTO_TCP", "TCP_KEEPIDLE", 7200, 60),
    ("IPPROTO_TCP", "TCP_KEEPINTVL", 75, 5),
    ("IPPROTO_TCP", "TCP_KEEPCNT", 9, 2),
    ("IPPROTO_TCP", "TCP_USER_TIMEOUT", 0, 9000),
    ("IPPROTO_TCP", "TCP_R1", 3, 5),
]


def test_options_pass_from_a_listener_and_to_no_other_socket(stack):
    accepted(stack, "".join(set_option(level, name, value, on="server") for level, name, _, value in OPTIONS))
    stack.exec("fresh = socket.socket()")
    for level, name, default, value in OPTIONS:
        assert stack.eval(f"s.getsockopt(socket.{level}, socket.{name})") == value, name
        assert default is None or stack.eval(f"fresh.getsockopt(socket.{level}, socket.{name})") == default, name


def test_bad_option_value_changes_nothing(stack):
    stack.exec("s = socket.socket()")
    for level, name, value in [
        ("IPPROTO_IP", "IP_TTL", 0),
        ("IPPROTO_IP", "IP_TOS", 256),
        ("IPPROTO_TCP", "TCP_KEEPIDLE", 0),
        ("IPPROTO_TCP", "TCP_USER_TIMEOUT", -1),
        ("IPPROTO_TCP", "TCP_MAXSEG", 9000),
        ("IPPROTO_TCP", "TCP_NODELAY", "yes"),
        ("IPPROTO_TCP", "TCP_KEEPCNT", 2.5),
        ("SOL_SOCKET", "SO_RCVBUF", b""),
        ("SOL_SOCKET", "SO_LINGER", b"\1"),
    ]:
        before = stack.eval(f"s.getsockopt(socket.{level}, socket.{name})")
        assert error_of(stack, set_option(level, name, value)) == errno.EINVAL, name
        assert stack.eval(f"s.getsockopt(socket.{level}, socket.{name})") == before
    assert error_of(stack, "s.getsockopt(6, 999)") == errno.ENOPROTOOPT


@pytest.mark.parametrize("size", [100, 3000])
def test_buffer_limits(stack, size):
    setup = set_option("SOL_SOCKET", "SO_SNDBUF", size) + set_option("SOL_SOCKET", "SO_RCVBUF", struct.pack("i", size))
    peer = connected(stack, setup)
    assert (peer.syn.window, stack.eval("s.send(bytes(9000))")) == (size, size)


def test_so_error_tells_how_a_connect_ended(stack):
    connecting(stack).send("RA")
    assert stack.eval("s.getsockopt(socket.SOL_SOCKET, socket.SO_ERROR, 4)") == struct.pack("i", errno.ECONNREFUSED)


def test_reuseaddr_lets_a_server_restart_beside_its_old_connections(stack):
    accepted(stack)
    stack.exec("server.close(); server = socket.socket()")
    assert error_of(stack, "server.bind(('', 80))") == errno.EADDRINUSE
    listen(stack, setup=set_option("SOL_SOCKET", "SO_REUSEADDR", 1, on="server"))
    assert accepted(stack, port=1).state() == "ESTABLISHED"
