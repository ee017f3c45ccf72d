"""Totals, and being told of changes."""

import re

import pytest
from scapy.layers.inet import ICMP, IP

from support.dhcp_server import LEASED, OTHER, Server
from support.scripted import BOARD, PEER
from support.tcp_peer import accepted, connected, connecting
from tcpboard import paths

TOTALS = "tcp_opened", "tcp_accepted", "tcp_failed", "tcp_retransmissions"


def ping(stack):
    stack.inject(IP(src=PEER, dst=BOARD) / ICMP() / bytes(958))  # a frame of 1,000 bytes


@pytest.mark.parametrize("heap", ["4M", "700k"], ids=["resident", "not resident"])
def test_with_zeros_the_keys_are_those_of_every_counter(make_stack, heap):
    stack = make_stack(heap=heap)
    explained = re.findall(r"(?m)^(\w+) \w", (paths.LIBRARY / "debug/reasons.py").read_text().split('"""')[3])
    for _ in range(2):
        full, short = stack.eval("tcp.counters(zeros=True), tcp.counters()")
        assert (sorted(full), full) == (sorted(explained), dict.fromkeys(explained, 0) | short)
        assert "tcp_failed" not in short


def test_connections_are_counted_once_each(stack):
    def totals():
        return tuple(map(stack.count, TOTALS))

    served = accepted(stack, name="served")
    connected(stack, port=1)
    assert totals() == (1, 1, 0, 0)
    refusing = connecting(stack, port=2, name="refused")
    stack.advance(1100)
    refusing.received()
    refusing.send("RA")
    served.send("R")
    assert totals() == (2, 1, 2, 1)
    stack.exec("refused.close(); served.close(); s.close(); server.close()")
    assert totals() == (2, 1, 2, 1)


def test_bytes_are_those_of_whole_frames(stack):
    ping(stack)
    before = stack.count("bytes_received"), stack.count("bytes_sent")
    ping(stack)
    assert (stack.count("bytes_received") - before[0], stack.count("bytes_sent") - before[1]) == (1000, 1000)


@pytest.mark.source_only
def test_totals_go_on_past_what_a_small_int_holds(stack):
    ping(stack)
    stack.exec("""
traffic = tcp.core.counters.traffic
traffic.received = traffic.sent = 2**30 - 2
traffic.bytes_in = traffic.bytes_out = 2**29 - 1500
traffic.bytes_in_laps = traffic.bytes_out_laps = 10**6
""")
    for _ in range(3):
        ping(stack)
    counts = stack.eval("tcp.counters()")
    assert counts["frames_received"] == counts["frames_sent"] == 2**30 + 1
    assert counts["bytes_received"] == counts["bytes_sent"] == (10**6 + 1) * 2**29 + 1500


def changes(stack):
    """Do one round of background work, and return what the callback has seen."""
    stack.exec("seen = []\nengine.after_background()")
    return stack.eval("seen")


def test_the_program_is_told_of_each_change_once(make_stack):
    stack = make_stack(address=None)
    server = Server(stack, renewal_time=100)
    stack.exec("nic.on_change(lambda nic: seen.append((nic.status(), nic.ifconfig()[0])))")
    assert changes(stack) == []
    stack.advance(seconds=5)
    assert (changes(stack), changes(stack)) == ([(2, LEASED)], [])
    stack.advance(seconds=100)
    assert (stack.count("dhcp_leases"), changes(stack)) == (2, [])
    server.options["router"] = "192.0.2.254"
    stack.advance(seconds=100)
    assert changes(stack) == [(2, LEASED)]
    stack.cable(False)
    stack.advance(300)
    assert changes(stack) == [(0, LEASED)]
    server.address = OTHER
    stack.cable(True)
    stack.advance(seconds=5)
    assert changes(stack) == [(2, OTHER)]
    stack.exec("nic.on_change(None); nic.ipconfig(addr4='192.0.2.9/24')")
    assert changes(stack) == []


def test_a_callback_may_use_sockets_and_may_fail(stack):
    stack.exec("""
def tell(nic):
    seen.append(socket.socket(socket.AF_INET, socket.SOCK_DGRAM).sendto(b"new", ("192.0.2.1", 9)))
    raise ValueError
nic.on_change(tell)
""")
    for address in "192.0.2.8/24", "192.0.2.9/24":
        stack.exec(f"nic.ipconfig(addr4={address!r}, gw4={PEER!r})")
        stack.exec("seen = []; socket.socket(socket.AF_INET, socket.SOCK_DGRAM); engine.after_background()")
        assert (stack.eval("seen"), changes(stack)) == ([3], [])
    with pytest.raises(TypeError):
        stack.exec("nic.on_change(5)")


def test_the_leases_time_left(make_stack):
    stack = make_stack(address=None)
    assert stack.eval("nic.ipconfig('lease')") is None
    Server(stack, lease_time=1000)
    stack.advance(seconds=100)
    assert 899 <= stack.eval("nic.ipconfig('lease')") <= 901
