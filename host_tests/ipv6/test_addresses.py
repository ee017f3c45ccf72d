"""Switching IPv6 on, its addresses, and what routers tell it."""

import errno
import ipaddress
import random

import pytest
from scapy.layers import inet6
from scapy.layers.inet import UDP
from scapy.layers.inet6 import ICMPv6MLReport2, ICMPv6ND_NS, ICMPv6ND_RS, IPv6

from support.ipv6 import (
    BOARD6,
    DEPRECATED,
    DUPLICATE,
    FAR,
    LINK_LOCAL,
    PEER6,
    PREFERRED,
    ROUTER,
    SOLICITED,
    TENTATIVE,
    advertisement,
    icmp_of,
    mac6,
    neighbour_advertisement,
    packed,
    prefix,
)
from support.scripted import BOARD, BOARD_MAC, PEER
from support.tcp_peer import accepted, error_of

# A build for the tests has stand-ins for its joined modules, which are not modules.
LOADED = """[
    name for name, each in __import__("sys").modules.items()
    if ("ip6." in name or "ipv6" in name) and type(each) is type(tcp)
]"""
SECOND = "2001:db8:1::c0ff:fe00:202"


def row(net, address=BOARD6):
    return {each[0]: each[1:] for each in net.eval("nic.ipconfig('addr6')")}.get(address)


def datagram_to(net, peer):
    net.exec(f"socket.socket(socket.AF_INET6, socket.SOCK_DGRAM).sendto(b'x', ({peer!r}, 9))")
    return next(frame for frame in net.sent() if UDP in frame)


def test_nothing_loads_or_is_sent_while_it_is_off(make_net):
    net = make_net()
    net.quiet = False
    accepted(net)
    net.exec("socket.getaddrinfo('localhost', 80)\nsocket.socket(socket.AF_INET, socket.SOCK_DGRAM).bind(('', 5))")
    names = "addr6", "autoconf6", "has_autoconf6", "prefer"
    assert [net.eval(f"nic.ipconfig({name!r})") for name in names] == [[], False, False, 4]
    net.inject(advertisement(prefix()))
    net.advance(5000)
    assert (net.eval(LOADED), net.sent(), net.count("ethernet_unknown_type")) == ([], [], 1)
    net.exec("nic.ipconfig(autoconf6=True)")
    assert net.eval(LOADED)


@pytest.mark.parametrize(
    "code",
    [
        "nic.ipconfig(autoconf6=True)",
        "socket.socket(socket.AF_INET6)",
        "socket.socket(socket.AF_INET6, socket.SOCK_DGRAM)",
        "socket.socket().bind(('::', 80))",
        "from tcp import network\nnetwork.ipconfig(prefer=6)",
    ],
)
def test_switching_it_on(make_net, code):
    net = make_net()
    net.quiet = False
    net.exec(code)
    assert net.addresses()[LINK_LOCAL] & ~7 == TENTATIVE and net.eval("nic.ipconfig('autoconf6')")
    net.advance(1500)
    assert net.eval("nic.ipconfig('addr6')") == [(LINK_LOCAL, PREFERRED, 0, 0)]
    frames = net.sent()
    report, (probe,), (asking,) = frames[0], *([f for f in frames if kind in f] for kind in (ICMPv6ND_NS, ICMPv6ND_RS))
    assert (report[IPv6].src, report[ICMPv6MLReport2].records[0].dst) == ("::", SOLICITED)
    assert (probe.dst, probe[IPv6].src, probe[IPv6].dst, probe.hlim) == (mac6(SOLICITED), "::", SOLICITED, 255)
    assert probe.tgt == LINK_LOCAL and not icmp_of(probe).payload
    assert (asking[IPv6].src, asking[IPv6].dst, asking.hlim, asking.lladdr) == (LINK_LOCAL, "ff02::2", 255, BOARD_MAC)
    assert asking.time >= probe.time + 1000


def test_it_waits_for_the_interface_and_the_cable(make_net):
    net = make_net(active=False)
    net.quiet = False
    net.cable(False)
    net.exec("nic.ipconfig(autoconf6=True)\nnic.active(True)")
    net.advance(5000)
    assert net.addresses() == {LINK_LOCAL: TENTATIVE}
    net.cable(True)
    net.advance(2000)
    assert net.addresses() == {LINK_LOCAL: PREFERRED} and len(net.messages(ICMPv6ND_NS)) == 1


def test_routers_are_asked_for_less_and_less_often_until_one_answers(make_net):
    net = make_net()
    net.quiet = False
    net.exec("nic.ipconfig(autoconf6=True)")
    net.advance(seconds=64)
    times = [frame.time for frame in net.messages(ICMPv6ND_RS)]
    assert [round((later - time) / 1000) for time, later in zip(times, times[1:])] == [4, 8, 16, 32]
    net.inject(advertisement())
    net.advance(minutes=3)
    assert net.messages(ICMPv6ND_RS) == []


def test_a_first_call_waits_for_the_address(make_net):
    net = make_net()
    net.inject(advertisement(prefix()), after=1500)
    assert datagram_to(net, FAR)[IPv6].src == BOARD6


def test_with_no_router_the_cause_is_named(make_net):
    net = make_net()
    with pytest.raises(OSError, match="no IPv6 address yet"):
        datagram_to(net, FAR)
    net.exec("nic.ipconfig(addr6='2001:db8::5')")
    with pytest.raises(OSError, match="no IPv6 router"):
        datagram_to(net, FAR)
    assert datagram_to(net, PEER6)[IPv6].src == "2001:db8::5"


@pytest.mark.parametrize(
    "rival",
    [
        neighbour_advertisement(BOARD6, dst="ff02::1", S=0),
        IPv6(src="::", dst=SOLICITED) / ICMPv6ND_NS(tgt=BOARD6),
    ],
)
def test_a_duplicate_is_not_used_until_the_link_comes_up_again(make_net, rival):
    net = make_net()
    net.exec("nic.ipconfig(autoconf6=True)")
    net.advance(1500)
    net.inject(advertisement(prefix()))
    net.advance(500)
    net.inject(IPv6(src=PEER6, dst=BOARD6) / inet6.ICMPv6EchoRequest(), rival)
    net.advance(3000)
    net.inject(IPv6(src=PEER6, dst=BOARD6) / inet6.ICMPv6EchoRequest())
    assert net.addresses() == {LINK_LOCAL: PREFERRED, BOARD6: DUPLICATE}
    assert (net.sent(), net.count("ip6_duplicate_address"), net.eval("nic.ipconfig('has_autoconf6')")) == ([], 1, False)
    for up in False, True:
        net.cable(up)
        net.advance(2000)
    assert net.addresses()[BOARD6] == PREFERRED


def test_an_address_in_use_is_defended_and_kept(net):
    net.quiet = False
    net.inject(IPv6(src="::", dst=SOLICITED) / ICMPv6ND_NS(tgt=BOARD6))
    (answer,) = net.messages(inet6.ICMPv6ND_NA)
    assert (answer[IPv6].dst, answer.tgt, answer.S, answer.O, answer.lladdr) == ("ff02::1", BOARD6, 0, 1, BOARD_MAC)
    net.inject(neighbour_advertisement(BOARD6, dst="ff02::1", S=0))
    assert (net.addresses()[BOARD6], net.count("ip6_duplicate_address")) == (PREFERRED, 1)


def test_lifetimes(net):
    assert net.eval("nic.ipconfig('has_autoconf6')") is True
    net.inject(advertisement(prefix("2001:db8:1::", valid=60, preferred=30)))
    net.advance(seconds=10)
    assert row(net, SECOND) == (PREFERRED, 20, 50)
    assert datagram_to(net, "2001:db8:1::9")[IPv6].src == SECOND
    net.advance(seconds=21)
    assert row(net, SECOND) == (DEPRECATED, 0, 29)
    assert datagram_to(net, "2001:db8:1::9")[IPv6].src == BOARD6
    net.advance(seconds=30)
    assert row(net, SECOND) is None
    assert datagram_to(net, "2001:db8:1::9").dst == mac6(ROUTER)


def test_no_advertisement_cuts_a_life_to_under_two_hours(net):
    for valid, left in (0xFFFFFFFF, 0xFFFFFFFF), (9000, 9000), (0, 7200), (60, 7200), (7300, 7300):
        net.inject(advertisement(prefix(valid=valid, preferred=0)))
        assert row(net) == (DEPRECATED, 0, left)


@pytest.mark.parametrize(
    "packet",
    [
        advertisement(prefix("2001:db8:1::", A=0)),
        advertisement(prefix("2001:db8:1::", prefixlen=48)),
        advertisement(prefix("2001:db8:1::", valid=5, preferred=6)),
        advertisement(prefix("2001:db8:1::", valid=0, preferred=0)),
        advertisement(prefix("fe80:0:0:1::"), prefix("ff02::"), prefix("::")),
        advertisement(prefix("2001:db8:1::"), hlim=254),
        advertisement(prefix("2001:db8:1::"), source=PEER6),
        advertisement(prefix("2001:db8:1::"), code=1),
        advertisement(prefix("2001:db8:1::"), bytes(8)),
        advertisement(prefix("2001:db8:1::"), b"\1\2" + bytes(6)),
    ],
)
def test_what_gives_no_address(net, packet):
    net.inject(packet)
    assert list(net.addresses()) == [LINK_LOCAL, BOARD6]


def test_a_flood_of_advertisements_displaces_nothing(net):
    for number in range(1, 40):
        servers = inet6.ICMPv6NDOptRDNSS(dns=[f"2001:db8::53:{number}"])
        net.inject(advertisement(prefix(f"2001:db8:{number}::"), servers, source=f"fe80::2:{number}"))
    net.advance(2000)
    assert len(net.addresses()) == 5 and net.addresses()[BOARD6] == PREFERRED and net.count("ip6_table_full")
    assert net.eval("nic.ipconfig('gw6')") == ROUTER


def test_a_router_goes_when_its_lifetime_ends_or_it_says_so(net):
    net.inject(advertisement(source="fe80::2", lifetime=30, chlim=77), advertisement(lifetime=0))
    frame = datagram_to(net, FAR)
    assert (frame.dst, frame.hlim) == (mac6("fe80::2"), 77)
    net.advance(seconds=31)
    assert error_of(net, f"socket.socket().connect(({FAR!r}, 80))") == errno.EHOSTUNREACH


def test_on_another_network_the_new_router_and_prefix_take_over(net):
    for up in False, True:
        net.cable(up)
        net.advance(2000)
    net.inject(advertisement(prefix("2001:db8:1::"), source="fe80::2"))
    net.advance(seconds=11)
    frame = datagram_to(net, PEER6)
    assert (frame[IPv6].src, frame.dst) == (SECOND, mac6("fe80::2"))


def test_a_fixed_address(net):
    net.exec("nic.ipconfig(addr6=' 2001:DB8:5::7/48', autoconf6=False)")
    net.inject(advertisement(prefix()))
    net.advance(1500)
    assert net.eval("nic.ipconfig('addr6')")[1:] == [("2001:db8:5::7", PREFERRED, 0, 0)]
    assert net.eval("nic.ipconfig('autoconf6'), nic.ipconfig('has_autoconf6')") == (False, False)
    assert datagram_to(net, "2001:db8:5:9::1").dst == mac6("2001:db8:5:9::1")
    net.exec("nic.ipconfig(addr6='2001:db8:5::8')")
    assert list(net.addresses()) == [LINK_LOCAL, "2001:db8:5::8"]
    net.exec("nic.ipconfig(addr6=None)")
    assert list(net.addresses()) == [LINK_LOCAL]


def test_autoconf_can_be_refused_beforehand(make_net):
    net = make_net()
    net.exec("nic.ipconfig(autoconf6=False)")
    assert net.addresses() == {}
    net.exec("socket.socket(socket.AF_INET6)")
    net.inject(advertisement(prefix()))
    assert list(net.addresses()) == [LINK_LOCAL]


def test_a_mistaken_setting_changes_nothing(make_net):
    net = make_net()
    addresses = (
        "",
        "192.0.2.5",
        "ff02::1",
        "::",
        "::1",
        "2001:db8::/64",
        "2001:db8::5/129",
        "2001:db8::5/x",
        5,
        ("a", 1),
    )
    for settings in [{"addr6": each} for each in addresses] + [{"prefer": 5}, {"dns": "1::2::3"}, {"gw4": "::1"}]:
        with pytest.raises(ValueError):
            net.exec(f"nic.ipconfig(autoconf6=True, addr4='192.0.2.9/24', **{settings!r})")
    assert (net.addresses(), net.eval("nic.ifconfig()[0]")) == ({}, BOARD)


def test_a_new_mac_or_interface_starts_afresh(net):
    net.exec("nic.ipconfig(addr6='2001:db8::5')\nnic.config(mac='02:00:00:00:00:09')")
    net.advance(2000)
    assert net.addresses() == {"fe80::ff:fe00:9": PREFERRED, "2001:db8::5": PREFERRED}
    net.exec("nic.active(False)\nnic = interface.Interface(link)")
    assert len(net.addresses()) == 1 and net.eval("nic.ipconfig('gw6')") == "::"


def test_text_agrees_with_cpython(make_net):
    net, choose = make_net(), random.Random(6).choice
    addresses = [b"".join(choose([bytes(2), bytes(2), b"\0\1", b"\xab\xc0"]) for _ in range(8)) for _ in range(400)]
    expected = [ipaddress.IPv6Address(each) for each in addresses + [bytes(16)]]
    shown = net.eval(f"[socket.inet_ntop(socket.AF_INET6, each) for each in {[each.packed for each in expected]}]")
    assert shown == list(map(str, expected))
    texts = shown + [each.exploded.upper() for each in expected] + ["::ffff:192.0.2.1", "1:2:3:4:5:6:7::"]
    assert net.eval(f"[socket.inet_pton(socket.AF_INET6, each) for each in {texts}]") == list(map(packed, texts))
    wrong = ":", ":::", "1::2::3", ":1::", "::1:", "1:2:3:4:5:6:7", "1:2:3:4::5:6:7:8", "::g", "::0x1", "::+1", "::1_0"
    for text in *wrong, "::12345", "1.2.3.4::", "::1.2.3", "", PEER, "::é", ":: 1":
        assert error_of(net, f"socket.inet_pton(socket.AF_INET6, {text!r})") == errno.EINVAL
    assert net.addresses() == {}


def test_getaddrinfo_of_literals(net):
    for arguments, family, host in [
        ("'2001:DB8:0::1 ', 80", 10, PEER6),
        ("'fe80::1%0', 80, socket.AF_INET6", 10, ROUTER),
        ("'::', 80", 10, "::"),
        ("None, 80, socket.AF_INET6", 10, "::"),
        ("'', 80, socket.AF_INET", 2, "0.0.0.0"),
        ("'localhost', 80, socket.AF_INET6", 10, "::1"),
        ("'localhost', 80", 2, "127.0.0.1"),
        ("'::ffff:192.0.2.1', 80", 2, PEER),
    ]:
        assert net.eval(f"socket.getaddrinfo({arguments})") == [(family, 1, 0, "", (host, 80))]
    for arguments in "'::1', 80, socket.AF_INET", "'192.0.2.1', 80, socket.AF_INET6", "'::1', 80, 99":
        assert error_of(net, f"socket.getaddrinfo({arguments})") == -2


@pytest.mark.source_only
@pytest.mark.parametrize("step", ["mld.update", "handles.review", "neighbours.forget"])
def test_a_full_heap_only_delays_an_address(make_net, step):
    net = make_net()
    net.cable(False)
    net.exec(f"""
nic.ipconfig(autoconf6=True)
from tcp.ip6 import handles, mld, neighbours
def fail_once(*_, real={step}):
    {step} = real
    raise MemoryError
""")
    for event in lambda: net.cable(True), lambda: net.inject(advertisement(prefix())):
        net.exec(f"{step} = fail_once")
        event()
        net.advance(3000)
    net.inject(IPv6(src=PEER6, dst=SOLICITED) / inet6.ICMPv6EchoRequest())
    assert net.count("out_of_memory") and net.messages(inet6.ICMPv6EchoReply)[0][IPv6].src == BOARD6
