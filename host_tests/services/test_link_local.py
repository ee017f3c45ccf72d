"""An address in 169.254/16 while no DHCP server answers (RFC 3927)."""

from itertools import pairwise

import pytest
from scapy.layers.dns import DNS, DNSQR
from scapy.layers.inet import ICMP, IP, UDP
from scapy.layers.l2 import ARP, Ether

from support.dhcp_server import DISCOVER, LEASED, NONE, Server, kind_of
from support.scripted import BOARD, PEER_MAC, mac_of

LAPTOP = "169.254.7.7"


@pytest.fixture
def server(stack):
    server = Server(stack)
    server.silent = True
    return server


@pytest.fixture
def stack(make_stack):
    return make_stack(address=None)


@pytest.fixture
def address(stack, server):
    stack.advance(seconds=20)
    return address_of(stack)


def address_of(stack):
    return stack.eval("nic.ifconfig()[0]")


def arp(sender, target):
    return Ether(src=PEER_MAC, dst="ff:ff:ff:ff:ff:ff") / ARP(hwsrc=PEER_MAC, psrc=sender, pdst=target)


def test_it_is_probed_announced_and_is_no_connection(stack, server, address):
    assert address.startswith("169.254.") and 0 < int(address.split(".")[2]) < 255
    assert stack.eval("nic.ifconfig()[1:], nic.status(), nic.ipconfig('has_dhcp4')") == (
        ("255.255.0.0", NONE, NONE),
        1,
        0,
    )
    assert [(each.psrc, each.pdst) for each in server.arps] == [(NONE, address)] * 3 + [(address, address)] * 2
    assert all(1000 <= later.time - earlier.time <= 2250 for earlier, later in pairwise(server.arps))


def test_the_name_is_answered(stack, address):
    stack.sent()
    query = DNS(rd=0, qd=[DNSQR(qname="micropython.local")])
    stack.inject(IP(src=LAPTOP, dst="224.0.0.251") / UDP(sport=5353, dport=5353) / query)
    assert [frame.an[0].rdata for frame in stack.sent()] == [address]


def test_dhcp_keeps_trying_and_takes_over(stack, server, address):
    stack.advance(minutes=5)
    assert {(kind_of(frame), frame[IP].src) for frame in server.take()} == {(DISCOVER, NONE)}
    server.silent = False
    stack.advance(seconds=66)
    assert (address_of(stack), stack.eval("nic.isconnected()")) == (LEASED, True)
    stack.inject(arp(address, address))
    assert (address_of(stack), stack.count("link_local_conflicts")) == (LEASED, 0)


def test_the_same_address_comes_again_when_a_lease_has_ended(stack, server, address):
    server.silent, server.options["lease_time"] = False, 100
    stack.advance(seconds=20)
    assert address_of(stack) == LEASED
    server.silent = True
    stack.advance(seconds=120)
    assert address_of(stack) == address


@pytest.mark.parametrize("probing_too", [False, True])
def test_one_that_is_taken_is_not_used(stack, server, probing_too):
    while not server.arps:
        stack.advance(250)
    first = server.arps[0].pdst
    stack.inject(arp(NONE if probing_too else first, first))
    stack.advance(seconds=10)
    assert address_of(stack).startswith("169.254.") and address_of(stack) != first
    assert first not in [each.psrc for each in server.arps]


def test_it_is_defended_once_in_ten_seconds(stack, server, address):
    for _ in range(2):
        server.arps.clear()
        stack.advance(seconds=11)
        stack.inject(arp(NONE, address), arp(address, LAPTOP))
        assert ([each.op for each in server.arps], address_of(stack)) == ([2, 1], address)
    stack.inject(arp(address, LAPTOP))
    assert address_of(stack) == NONE
    stack.advance(seconds=10)
    assert address_of(stack) not in (NONE, address)


def test_a_host_that_claims_every_address_causes_no_storm(stack):
    stack.answer_arp(False)
    stack.responder(lambda frame: ARP in frame and [arp(frame.pdst, frame.pdst)])
    stack.advance(minutes=5)
    assert (address_of(stack), stack.count("link_local_conflicts")) == (NONE, 14)


def test_a_replug_probes_again(stack, server, address):
    stack.cable(False)
    stack.advance(seconds=1)
    server.occupied = [address]
    stack.cable(True)
    stack.advance(seconds=10)
    assert address_of(stack) not in (NONE, address)


@pytest.mark.parametrize("seconds", [8, 20])
@pytest.mark.parametrize(
    ("call", "expected"),
    [("ipconfig(addr4='192.0.2.7/24')", "192.0.2.7"), ("ipconfig(dhcp4=False)", NONE), ("active(False)", NONE)],
)
def test_it_ends_with_dhcp(stack, server, seconds, call, expected):
    stack.advance(seconds=seconds)
    stack.exec(f"nic.{call}")
    stack.advance(seconds=30)
    assert address_of(stack) == expected


def test_a_fixed_one_is_a_connection(stack):
    stack.exec(f"nic.ipconfig(addr4='{LAPTOP}/16')")
    assert stack.eval("nic.isconnected()")


def test_a_link_local_host_is_answered_directly_from_any_address(make_stack):
    stack = make_stack()
    stack.inject(IP(src=LAPTOP, dst=BOARD) / ICMP())
    assert [(frame.dst, frame[IP].dst) for frame in stack.sent()] == [(mac_of(LAPTOP), LAPTOP)]


def test_arp_replies_are_broadcast_while_the_address_is_link_local(stack, server, address):
    stack.responder(None)
    stack.answer_arp(False)
    for own, destination in (address, "ff:ff:ff:ff:ff:ff"), (BOARD, PEER_MAC):
        stack.inject(arp(LAPTOP, own))
        assert [(frame.dst, frame.hwdst) for frame in stack.sent() if ARP in frame and frame.op == 2] == [
            (destination, PEER_MAC)
        ]
        stack.exec(f"nic.ipconfig(addr4='{BOARD}/24')")
