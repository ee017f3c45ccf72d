"""Ethernet (RFC 894) and ARP (RFC 826, RFC 1122 section 2.3)."""

import errno

import pytest
from scapy.layers.inet import ICMP, IP
from scapy.layers.l2 import ARP, Dot1Q, Ether

from support.scripted import BOARD, BOARD_MAC, CHECK_MS, PEER, PEER_MAC, mac_of

EVERYONE = "ff:ff:ff:ff:ff:ff"
PING = IP(src=PEER, dst=BOARD) / ICMP()


def arp(operation="who-has", sender=PEER, target=BOARD, **fields):
    fields = {"hwsrc": mac_of(sender)} | fields
    return Ether(src=mac_of(sender), dst=EVERYONE) / ARP(op=operation, psrc=sender, pdst=target, **fields)


def ping(number, source=PEER):
    return IP(src=source, dst=BOARD) / ICMP(seq=number)


def neighbours(stack):
    cache, size, seconds_left = stack.eval("tcp.ip.arp.cache, tcp.ip.arp.ENTRY_BYTES, tcp.ip.arp.SECONDS_LEFT")
    return sum(map(bool, cache[seconds_left::size]))


@pytest.fixture
def stack(make_stack):
    stack = make_stack(answer_arp=False)
    stack.advance(CHECK_MS)
    stack.sent()
    return stack


@pytest.mark.parametrize(
    "frame, counter",
    [
        (bytes(Ether(src=PEER_MAC, dst=BOARD_MAC))[:13], "ethernet_malformed"),
        (Ether(src=EVERYONE, dst=BOARD_MAC) / PING, "ethernet_malformed"),
        (Ether(src="01:00:5e:00:00:01", dst=BOARD_MAC) / PING, "ethernet_malformed"),
        (Ether(src=PEER_MAC, dst="02:00:c0:00:02:03") / PING, "ethernet_not_ours"),
        (Ether(src=PEER_MAC, dst="02:01:c0:00:02:02") / PING, "ethernet_not_ours"),
        (Ether(src=PEER_MAC, dst=BOARD_MAC, type=0x86DD) / bytes(46), "ethernet_unknown_type"),
        (Ether(src=PEER_MAC, dst=BOARD_MAC) / Dot1Q(vlan=5) / PING, "ethernet_unknown_type"),
        (bytes(arp())[:41], "arp_malformed"),
        (arp(hwtype=6), "arp_malformed"),
        (arp(3), "arp_malformed"),
        (arp(hwsrc=EVERYONE), "arp_malformed"),
        *((arp(sender=sender), "arp_malformed") for sender in ("192.0.2.255", "224.0.0.1", "127.0.0.1")),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_frame_is_counted_and_not_answered(stack, frame, counter):
    stack.inject(frame)
    assert not stack.sent() and stack.count(counter) == 1


def test_the_address_is_announced(make_stack):
    stack = make_stack(answer_arp=False)
    stack.advance(1000)
    frame = stack.sent()[-1]
    assert (frame.dst, frame.op, frame.psrc, frame.pdst) == (EVERYONE, 1, BOARD, BOARD)


def test_a_request_is_answered_and_its_sender_learnt(stack):
    stack.inject(arp(target="192.0.2.9"), arp(), PING)
    reply, echo = stack.sent()
    assert (reply.op, reply.hwsrc, reply.psrc, reply.hwdst, reply.pdst) == (2, BOARD_MAC, BOARD, PEER_MAC, PEER)
    assert reply.dst == echo.dst == PEER_MAC


def test_a_probe_for_our_address_is_answered(stack):
    stack.inject(arp(sender="0.0.0.0"))
    assert [frame.op for frame in stack.sent()] == [2] and neighbours(stack) == 0


def test_padding_shows_nothing_of_an_earlier_frame(stack):
    stack.inject(arp(), PING / (b"secret" * 200), PING, arp())
    assert [frame[42:] for _, frame in stack.sent_raw()[2:]] == [bytes(18)] * 2


def test_packets_wait_for_the_answer_in_order(stack):
    stack.inject(ping(1), ping(2), ping(3))
    assert [frame.pdst for frame in stack.sent()] == [PEER]
    stack.inject(arp("is-at"))
    assert [frame[ICMP].seq for frame in stack.sent()] == [1, 2, 3]


def test_the_oldest_waiting_packets_give_way(stack):
    stack.inject(*(ping(number) / bytes(1472) for number in range(16)), arp("is-at"))
    assert [frame[ICMP].seq for frame in stack.sent()[1:]] == list(range(3, 16))
    assert stack.count("arp_queue_full") == 3


def test_a_silent_neighbour_is_asked_once_a_second_and_given_up(stack):
    with pytest.raises(OSError) as failure:
        stack.exec("socket.socket().connect(('192.0.2.9', 80))")
    times = [frame.time for frame in stack.sent() if frame.pdst == "192.0.2.9"]
    assert failure.value.errno == errno.EHOSTUNREACH and stack.count("arp_unanswered") == 1
    assert len(times) == 4 and all(later - earlier >= 1000 for earlier, later in zip(times, times[1:]))


def test_only_known_neighbours_are_updated_by_what_is_for_others(stack):
    moved = "02:00:00:00:00:77"
    stack.inject(arp(), arp(target=PEER, hwsrc=moved), arp(sender="192.0.2.9", target="192.0.2.9"))
    stack.inject(PING, ping(1, "192.0.2.9"))
    assert [frame.dst for frame in stack.sent()[1:]] == [moved, EVERYONE]


def test_an_unused_entry_ages_out(stack):
    stack.inject(arp())
    stack.advance(seconds=121)
    stack.inject(PING)
    assert [(frame.op, frame.pdst) for frame in stack.sent()] == [(2, PEER), (1, PEER)]


def test_an_entry_in_use_is_refreshed_before_it_ends(stack):
    stack.inject(arp())
    stack.responder(lambda frame: [arp("is-at")] if ARP in frame and frame.op == 1 else None)
    for number in range(60):
        stack.advance(seconds=5)
        stack.sent_raw()
        stack.inject(ping(number))
        assert ICMP in stack.sent()[0]


def test_a_flood_of_requests_is_limited_and_displaces_no_entry_in_use(stack):
    stack.inject(arp(), PING)
    stack.advance(seconds=5)  # so that it is the oldest
    stack.inject(*[bytes(arp(sender=f"192.0.2.{number}")) for number in range(3, 253)])
    assert stack.count("arp_reply_limited") == 50 and neighbours(stack) == 16
    stack.sent_raw()
    stack.inject(PING)
    assert ICMP in stack.sent()[0]


def test_addresses_that_share_a_key_are_told_apart(make_stack):
    stack = make_stack(answer_arp=False)
    stack.inject(arp(sender="64.0.2.1"), PING)
    assert stack.sent()[-1].pdst == PEER


def test_a_tag_with_only_a_priority_counts_as_none(stack):
    tag = Dot1Q(vlan=0, prio=6)
    stack.inject(Ether(src=PEER_MAC, dst=EVERYONE) / tag / arp()[ARP])
    stack.inject(Ether(src=PEER_MAC, dst=BOARD_MAC) / tag / PING / bytes(range(200)))
    neighbour, echo = stack.sent()
    assert (neighbour.type, neighbour.psrc, echo.type, echo.load) == (0x806, BOARD, 0x800, bytes(range(200)))
