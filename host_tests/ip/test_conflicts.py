"""Probing for a fixed address, and defending any (RFC 5227)."""

import pytest
from scapy.layers.l2 import ARP, Ether

from support.dhcp_server import LEASED, Server
from support.scripted import BOARD, BOARD_MAC, PEER

RIVAL = "02:00:00:00:00:99"


def claim(address=BOARD, mac=RIVAL, op=2):
    return Ether(src=mac, dst="ff:ff:ff:ff:ff:ff") / ARP(op=op, hwsrc=mac, psrc=address, pdst=address)


def arps(stack):
    """Return the time and the kind of each frame."""
    return [
        (frame.time, "probe" if frame.psrc == "0.0.0.0" else "announcement") for frame in stack.sent() if ARP in frame
    ]


def kinds(stack):
    return [kind for _, kind in arps(stack)]


def condition(stack):
    return stack.eval("nic.status(), nic.status('conflict')")


@pytest.fixture
def stack(make_stack):
    return make_stack(answer_arp=False, active=False)


def test_the_address_serves_at_once_and_is_announced_after_three_probes(stack):
    stack.exec("nic.active(True)")
    assert condition(stack) == (2, None)
    began = stack.now
    stack.advance(minutes=5)
    assert [(time - began, kind) for time, kind in arps(stack)] == [
        *[(0, "probe"), (200, "probe"), (400, "probe")],
        *[(600, "announcement"), (2600, "announcement")],
    ]


def test_an_address_that_another_host_has_is_not_announced_until_that_has_gone(stack):
    stack.responder(lambda frame: [claim()] if frame.pdst == BOARD else None)
    stack.exec("nic.active(True)")
    stack.advance(seconds=145)
    assert kinds(stack) == ["probe"] * 10  # after which the rate is limited
    assert (condition(stack), stack.count("arp_conflict")) == ((1, RIVAL), 10)
    stack.responder(None)
    stack.advance(seconds=10)
    assert (kinds(stack), condition(stack)) == (["probe"] * 3 + ["announcement"] * 2, (2, None))


@pytest.mark.parametrize(
    "cure", [f"nic.ifconfig(('192.0.2.3', '255.255.255.0', {PEER!r}, {PEER!r}))", "nic.ifconfig('dhcp')"]
)
def test_another_address_ends_the_conflict(stack, cure):
    stack.exec("nic.active(True)")
    stack.inject(claim())
    assert condition(stack) == (1, RIVAL)
    Server(stack)
    stack.exec(cure)
    assert condition(stack) == (2, None)
    stack.advance(seconds=30)
    assert condition(stack) == (2, None)


def test_it_probes_again_when_the_cable_comes_back(stack):
    stack.exec("nic.active(True)")
    for up in False, True:
        stack.advance(seconds=5)
        stack.sent()
        stack.cable(up)
    stack.advance(seconds=5)
    assert kinds(stack) == ["probe"] * 3 + ["announcement"] * 2


@pytest.mark.parametrize("address", [BOARD, LEASED])
def test_a_newcomer_is_answered_once_in_ten_seconds(make_stack, address):
    stack = make_stack(answer_arp=False) if address == BOARD else make_stack(address=None)
    Server(stack)
    stack.advance(seconds=10)
    stack.sent()
    for _ in range(30):
        stack.inject(claim(address, op=1))
        stack.advance(500)
    (first, _), (second, kind) = arps(stack)
    assert (kind, 10_000 <= second - first <= 11_500) == ("announcement", True)
    assert (condition(stack), stack.count("arp_conflict")) == ((2, RIVAL), 30)


def test_its_own_frame_coming_back_is_no_conflict(stack):
    stack.exec("nic.active(True)")
    stack.inject(claim(mac=BOARD_MAC))
    assert (condition(stack), stack.count("arp_conflict")) == ((2, None), 0)
