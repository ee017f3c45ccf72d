"""Giving up, keep-alives, ICMP errors, the path's MTU, and reports to the program (RFC 9293 sections 3.8.3-3.9.2)."""

import errno

import pytest
from scapy.layers.inet import ICMP, IP

from support.scripted import BOARD, CHECK_MS, PEER
from support.tcp_peer import accepted, connected, connecting, error_of, reports, set_option

SO_ERROR = "s.getsockopt(socket.SOL_SOCKET, socket.SO_ERROR)"
KEEP_ALIVE = set_option("SOL_SOCKET", "SO_KEEPALIVE", 1)
EAGER = KEEP_ALIVE + "".join(
    set_option("IPPROTO_TCP", *option) for option in [("TCP_KEEPIDLE", 10), ("TCP_KEEPINTVL", 2), ("TCP_KEEPCNT", 3)]
)


def with_data_in_flight(stack, setup="", size=4, **options):
    peer = connected(stack, setup, **options)
    stack.exec(f"s.send(bytes({size}))")
    return peer, peer.received()[0]


def icmp(stack, segment, kind, code, change=(), **fields):
    quoted = segment.frame[IP].copy()
    for name, value in dict(change).items():
        setattr(quoted.payload, name, value)
    stack.inject(IP(src=PEER, dst=BOARD) / ICMP(type=kind, code=code, **fields) / bytes(quoted)[:28])


def test_r1_tells_the_program_after_three_retransmissions(stack):
    peer, _ = with_data_in_flight(stack)
    stack.advance(750)
    assert (len(peer.received()), stack.eval(SO_ERROR)) == (2, 0)
    stack.advance(1000)
    assert (len(peer.received()), stack.eval(SO_ERROR), peer.state()) == (1, errno.ETIMEDOUT, "ESTABLISHED")


def test_r1_makes_ip_check_the_next_hop(stack):
    stack.advance(CHECK_MS)
    with_data_in_flight(stack)
    stack.answer_arp(False)
    stack.advance(1700)
    assert not any("ARP" in frame for frame in stack.sent())
    stack.advance(1500)
    assert {frame.pdst for frame in stack.sent() if "ARP" in frame} == {PEER}


def test_r2_ends_the_connection_after_five_minutes(stack):
    peer, _ = with_data_in_flight(stack)
    stack.advance(seconds=299)
    assert peer.state() == "ESTABLISHED"
    stack.advance(seconds=1)
    assert (peer.state(), error_of(stack, "s.recv(1)")) == ("CLOSED", errno.ETIMEDOUT)


@pytest.mark.parametrize("syn", [False, True], ids=["data", "SYN"])
def test_program_sets_r1_and_r2(stack, syn):
    setup = set_option("IPPROTO_TCP", "TCP_R1", 1) + set_option("IPPROTO_TCP", "TCP_USER_TIMEOUT", 5000)
    peer = connecting(stack, setup) if syn else with_data_in_flight(stack, setup)[0]
    stack.advance(1000)
    assert stack.eval(SO_ERROR) == errno.ETIMEDOUT
    stack.advance(3999)
    assert peer.state() != "CLOSED"
    stack.advance(1)
    assert (peer.state(), error_of(stack, "s.recv(1)")) == ("CLOSED", errno.ETIMEDOUT)


def test_slow_connect_that_succeeds_leaves_no_error(stack):
    peer = connecting(stack)
    stack.advance(seconds=8)
    peer.send("SA")
    assert (peer.state(), stack.eval(SO_ERROR)) == ("ESTABLISHED", 0)


def test_connect_fails_soon_when_arp_goes_unanswered(stack):
    stack.answer_arp(False)
    began = stack.now
    assert error_of(stack, f"socket.socket().connect(('{PEER}', 7))") == errno.EHOSTUNREACH
    assert stack.now - began < 10_000


def test_progress_starts_r2_again(stack):
    peer, _ = with_data_in_flight(stack, set_option("IPPROTO_TCP", "TCP_USER_TIMEOUT", 5000))
    for ack in 102, 103, 104:
        stack.advance(4000)
        peer.send("A", ack=ack)
    assert peer.state() == "ESTABLISHED"


def test_keep_alive_is_off_by_default_and_waits_two_hours_when_on(stack):
    plain, kept = connected(stack, name="t", port=1), connected(stack, KEEP_ALIVE)
    stack.advance(hours=2, step=1000)
    kept.expect_nothing()
    stack.advance(seconds=2)
    kept.expect("A", seq=100, ack=301)
    stack.exec(set_option("SOL_SOCKET", "SO_KEEPALIVE", 0))
    stack.advance(hours=3, step=1000)
    assert (plain.received(), kept.received()) == ([], [])


def test_unanswered_keep_alives_end_the_connection(stack):
    peer = connected(stack, EAGER)
    began = stack.now
    stack.advance(seconds=20)
    assert [(segment.flags, (segment.time - began) // 1000) for segment in peer.received()] == [
        ("A", 11),
        ("A", 13),
        ("A", 15),
        ("RA", 17),
    ]
    assert error_of(stack, "s.recv(1)") == errno.ETIMEDOUT


def test_one_answer_among_lost_keep_alives_is_enough(stack):
    peer = accepted(stack, EAGER.replace("s.set", "server.set"))
    for _ in range(3):
        stack.advance(seconds=16)
        assert len(peer.received()) == 3
        peer.send("A")
    assert peer.state() == "ESTABLISHED"


def test_keep_alive_is_sent_only_when_idle(stack):
    peer = connected(stack, EAGER)
    for _ in range(4):
        stack.advance(seconds=9)
        peer.send("A")
    stack.exec("s.send(b'outstanding')")
    stack.advance(seconds=60)
    assert {segment.data for segment in peer.received()} == {b"outstanding"}


def test_peers_keep_alives_are_answered(stack):
    peer = accepted(stack)
    for garbage in b"", b"?":
        peer.send("A", garbage, seq=300)
        peer.expect("A", seq=101, ack=301)
    assert peer.status()["unread"] == 0


@pytest.mark.parametrize(
    "kind, code, error",
    [
        (3, 0, errno.ENETUNREACH),
        (3, 1, errno.EHOSTUNREACH),
        (3, 5, errno.EHOSTUNREACH),
        (11, 0, errno.EHOSTUNREACH),
        (11, 1, errno.EHOSTUNREACH),
        (12, 0, errno.EPROTO),
    ],
)
def test_soft_icmp_error_is_told_and_aborts_nothing(stack, kind, code, error):
    peer = connecting(stack)
    icmp(stack, peer.syn, kind, code)
    assert (peer.state(), stack.eval(SO_ERROR), stack.eval(SO_ERROR)) == ("SYN-SENT", error, 0)
    peer, segment = with_data_in_flight(stack, port=1)
    icmp(stack, segment, kind, code)
    assert (peer.state(), stack.eval(SO_ERROR)) == ("ESTABLISHED", error)


@pytest.mark.parametrize("code", [2, 3])
def test_hard_icmp_error_aborts_only_an_opening_connection(stack, code):
    peer = connecting(stack)
    icmp(stack, peer.syn, 3, code)
    assert (peer.state(), error_of(stack, "s.recv(1)")) == ("CLOSED", errno.ECONNREFUSED)
    peer, segment = with_data_in_flight(stack, port=1)
    icmp(stack, segment, 3, code)
    assert (peer.state(), stack.eval(SO_ERROR)) == ("ESTABLISHED", errno.ECONNREFUSED)


def test_icmp_error_reaches_only_the_connection_and_bytes_that_it_quotes(stack):
    other, _ = with_data_in_flight(stack, port=1)
    stack.exec("t = s")
    other.name = "t"
    _, segment = with_data_in_flight(stack)
    for change in {"seq": (segment.frame.seq - 1) % 2**32}, {"seq": (segment.frame.seq + 4) % 2**32}, {"dport": 2}:
        icmp(stack, segment, 3, 1, change)
    assert (stack.count("tcp_icmp_unmatched"), stack.eval(SO_ERROR)) == (3, 0)
    icmp(stack, segment, 3, 1)
    assert (stack.eval(SO_ERROR), other.status()["soft_error"]) == (errno.EHOSTUNREACH, 0)


@pytest.mark.parametrize("window", [65535, 0], ids=["predicted", "full path"])
def test_progress_clears_a_soft_error(stack, window):
    peer, segment = with_data_in_flight(stack)
    icmp(stack, segment, 3, 1)
    assert peer.status()["soft_error"] == errno.EHOSTUNREACH
    peer.send("A", window=window)
    assert stack.eval(SO_ERROR) == 0


def test_source_quench_changes_nothing(stack):
    peer, segment = with_data_in_flight(stack)
    before = peer.status()
    icmp(stack, segment, 4, 0)
    assert (peer.status(), stack.sent()) == (before, [])


@pytest.mark.parametrize("mtu, size, flags", [(1000, 1000, "DF"), (0, 576, ""), (68, 576, "")])
def test_path_mtu_discovery(stack, mtu, size, flags):
    peer, segment = with_data_in_flight(stack, size=1448, stamps=True)
    assert (segment.frame[IP].len, segment.frame[IP].flags) == (1500, "DF")
    icmp(stack, segment, 3, 4, nexthopmtu=mtu)
    again = peer.received()
    assert (again[0].seq, again[0].frame[IP].len, str(again[0].frame[IP].flags)) == (101, size, flags)
    assert sum(len(segment.data) for segment in again) == 1448


def test_path_mtu_is_raised_only_by_time(stack):
    peer, segment = with_data_in_flight(stack, size=1460)
    icmp(stack, segment, 3, 4, nexthopmtu=1000)
    icmp(stack, segment, 3, 4, nexthopmtu=1400)
    peer.send("A")
    stack.advance(minutes=9, step=1000)
    assert peer.status()["mss"] == 960
    stack.advance(seconds=61, step=1000)
    assert peer.status()["mss"] == 1460


def test_black_hole_is_passed_with_small_segments(stack):
    peer, _ = with_data_in_flight(stack, size=4000)
    delivered = 101
    for _ in range(40):
        stack.advance(250)
        for segment in peer.received():
            if segment.frame[IP].len <= 576 and segment.seq == delivered:
                delivered += len(segment.data)
                peer.send("A", ack=delivered)
    assert delivered == 4101


def test_errors_are_reported_to_a_callback(stack):
    peer, segment = with_data_in_flight(stack)
    told = reports(stack)
    assert told() == []
    icmp(stack, segment, 3, 0)
    assert (told(), told()) == ([errno.ENETUNREACH], [])
    stack.advance(2000)
    assert told() == [errno.ETIMEDOUT]
    peer.send("R")
    assert (told(), told()) == ([errno.ECONNRESET], [])


def test_reports_can_be_switched_off(stack):
    _, segment = with_data_in_flight(stack)
    told = reports(stack)
    stack.exec("s.on_report(None)")
    icmp(stack, segment, 3, 0)
    assert (told(), stack.eval(SO_ERROR)) == ([], errno.ENETUNREACH)
    with pytest.raises(TypeError):
        stack.exec("s.on_report(5)")
