"""Neighbour discovery (RFC 4861) and MLD (RFC 3810)."""

import pytest
from scapy.layers import inet6
from scapy.layers.inet import UDP
from scapy.layers.inet6 import ICMPv6MLReport2, ICMPv6ND_NA, ICMPv6ND_NS, ICMPv6NDOptSrcLLAddr, IPv6

from support.ipv6 import (
    BOARD6,
    FAR,
    LINK_LOCAL,
    PEER6,
    ROUTER,
    SOLICITED,
    accepted,
    advertisement,
    data_of,
    mac6,
    neighbour_advertisement,
)
from support.scripted import BOARD_MAC

OTHER_MAC = "02:00:00:00:00:99"
ALERT = inet6.IPv6ExtHdrHopByHop(options=[inet6.RouterAlert()])


@pytest.fixture
def loud(net):
    net.quiet = False
    net.exec("u = socket.socket(socket.AF_INET6, socket.SOCK_DGRAM)")
    return net


def send(net, data=b"x", peer=PEER6):
    net.exec(f"u.sendto({data!r}, ({peer!r}, 9))")


def solicitation(source=PEER6, target=BOARD6, dst=SOLICITED, hlim=255, mac=None, **fields):
    option = ICMPv6NDOptSrcLLAddr(lladdr=mac or mac6(source))
    return IPv6(src=source, dst=dst, hlim=hlim) / ICMPv6ND_NS(tgt=target, **fields) / option


def mac_in_use(net, peer=PEER6):
    send(net, peer=peer)
    return next((frame.dst for frame in net.sent() if UDP in frame), None)


def test_a_solicitation_is_answered_and_teaches_its_sender(loud):
    loud.inject(solicitation(mac=OTHER_MAC))
    (answer,) = loud.sent()
    assert (answer.dst, answer[IPv6].src, answer[IPv6].dst, answer.hlim) == (OTHER_MAC, BOARD6, PEER6, 255)
    assert (answer.tgt, answer.R, answer.S, answer.O, answer[inet6.ICMPv6NDOptDstLLAddr].lladdr) == (
        (BOARD6, 0, 1, 1, BOARD_MAC)
    )
    assert mac_in_use(loud) == OTHER_MAC


def test_a_probe_with_no_option_is_answered(loud):
    loud.inject(IPv6(src=ROUTER, dst=LINK_LOCAL) / ICMPv6ND_NS(tgt=LINK_LOCAL))
    assert [frame.dst for frame in loud.messages(ICMPv6ND_NA)] == [mac6(ROUTER)]


def test_invalid_messages_are_dropped_and_counted(loud):
    invalid = [
        solicitation(hlim=254),
        solicitation(code=1),
        solicitation(target="ff02::1"),
        solicitation(source="::"),
        solicitation(mac="01:00:00:00:00:01"),
        solicitation() / bytes(8),
        solicitation() / b"\x63",
        IPv6(src="::", dst=BOARD6) / ICMPv6ND_NS(tgt=BOARD6),
        IPv6(src=PEER6, dst=BOARD6, hlim=255) / inet6.ICMPv6Unknown(type=135, msgbody=bytes(19)),
        IPv6(src=PEER6, dst=BOARD6, hlim=255) / inet6.IPv6ExtHdrFragment() / ICMPv6ND_NS(tgt=BOARD6),
        neighbour_advertisement(PEER6, dst="ff02::1"),
    ]
    loud.inject(*invalid, solicitation(target="2001:db8::1:fe00:202"), solicitation(cksum=1))
    assert (loud.sent(), loud.count("nd_malformed"), loud.count("icmp_bad_checksum")) == ([], len(invalid), 1)


def test_packets_wait_for_the_answer_and_go_in_order(loud):
    for number in range(10):
        send(loud, bytes([number]))
    (asking,) = loud.sent()
    assert (asking.dst, asking[IPv6].src, asking[IPv6].dst) == ("33:33:ff:00:00:01", BOARD6, "ff02::1:ff00:1")
    assert (asking.tgt, asking.lladdr) == (PEER6, BOARD_MAC)
    late = neighbour_advertisement(PEER6)
    late.hlim = 64
    loud.inject(late)
    assert loud.sent() == []
    loud.inject(neighbour_advertisement(PEER6))
    assert [data_of(frame)[0] for frame in loud.sent()] == list(range(10))


def test_three_tries_a_second_apart(loud):
    send(loud)
    loud.advance(seconds=10)
    times = [frame.time for frame in loud.sent()]
    assert [time - times[0] for time in times] == [0, 1000, 2000] and loud.count("nd_unanswered") == 1


def test_only_an_overriding_advertisement_changes_a_known_neighbour(loud):
    loud.inject(neighbour_advertisement(PEER6, OTHER_MAC, S=0))
    assert mac_in_use(loud) is None
    loud.inject(neighbour_advertisement(PEER6), neighbour_advertisement(PEER6, OTHER_MAC, S=0, O=0))
    assert mac_in_use(loud) == mac6(PEER6)
    loud.inject(neighbour_advertisement(PEER6, OTHER_MAC, S=0))
    assert mac_in_use(loud) == OTHER_MAC


def test_a_neighbour_in_use_is_checked_and_an_idle_one_is_not(loud):
    send(loud)
    loud.inject(neighbour_advertisement(PEER6))
    loud.sent()
    loud.advance(seconds=100)
    assert loud.sent() == [] and mac_in_use(loud) == mac6(PEER6)
    began = loud.now
    loud.advance(seconds=10)
    assert [(frame.dst, frame.time - began) for frame in loud.sent()] == [
        (mac6(PEER6), ms) for ms in (5000, 6000, 7000)
    ]
    assert mac_in_use(loud) is None


def test_a_dead_router_gives_way_to_another(net):
    net.inject(advertisement(source="fe80::2"))
    peer = accepted(net, address=FAR)
    net.silent = [ROUTER]
    net.eval("s.send(b'hi')")
    net.advance(seconds=15)
    macs = [each.frame.dst for each in peer.received()]
    assert (macs[0], macs[-1]) == (mac6(ROUTER), mac6("fe80::2"))


def test_a_router_that_says_it_is_none_goes(loud):
    loud.inject(solicitation(source=ROUTER), neighbour_advertisement(ROUTER, R=0, S=0))
    assert loud.eval("nic.ipconfig('gw6')") == "::"


def test_a_flood_of_solicitations_displaces_only_itself(loud):
    send(loud)
    loud.inject(neighbour_advertisement(PEER6))
    loud.sent()
    loud.inject(*(solicitation(f"2001:db8::9:{number}") for number in range(250)))
    assert (len(loud.sent_raw()), loud.count("nd_reply_limited")) == (200, 50)
    loud.exec("from tcp.ip6 import neighbours")
    assert loud.eval("len(neighbours.cache)") == 16 and mac_in_use(loud) == mac6(PEER6)


def records(net):
    frames = net.messages(ICMPv6MLReport2)
    for frame in frames:
        assert (frame[IPv6].src, frame[IPv6].dst, frame.hlim) == (LINK_LOCAL, "ff02::16", 1)
        assert frame[inet6.RouterAlert].value == 0
    return [(record.rtype, record.dst) for frame in frames for record in frame.records]


def test_joining_and_leaving_are_each_told_twice(loud):
    for address, kind in ("2001:db8::5", 4), (None, 3):
        loud.exec(f"nic.ipconfig(addr6={address!r})")
        loud.advance(3000)
        assert records(loud) == [(kind, "ff02::1:ff00:5")] * 2


@pytest.mark.parametrize("group, answered", [("::", True), (SOLICITED, True), ("ff02::77", False), ("ff02::1", False)])
def test_a_query_is_answered_in_time(loud, group, answered):
    loud.inject(IPv6(src=ROUTER, dst="ff02::1", hlim=1) / ALERT / inet6.ICMPv6MLQuery2(mrd=2000, mladdr=group))
    loud.advance(2000)
    assert records(loud) == [(2, SOLICITED)] * answered


def test_a_query_from_afar_is_dropped(loud):
    for header in IPv6(src=ROUTER, dst="ff02::1", hlim=2), IPv6(src=PEER6, dst="ff02::1", hlim=1):
        loud.inject(header / ALERT / inet6.ICMPv6MLQuery2(mrd=0))
    loud.advance(1000)
    assert (loud.sent(), loud.count("mld_malformed")) == ([], 2)


def test_a_version_1_router_gets_version_1(loud):
    loud.inject(IPv6(src=ROUTER, dst="ff02::1", hlim=1) / ALERT / inet6.ICMPv6MLQuery(mrd=1000))
    loud.advance(1000)
    (report,) = loud.messages(inet6.ICMPv6MLReport)
    assert (report[IPv6].dst, report.mladdr) == (SOLICITED, SOLICITED)
    loud.exec("nic.ipconfig(addr6='2001:db8::5')\nnic.ipconfig(addr6=None)")
    assert loud.messages(inet6.ICMPv6MLDone)[0][IPv6].dst == "ff02::2"
