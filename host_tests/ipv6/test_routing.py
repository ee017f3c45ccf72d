"""Several routers and prefixes: the first hop, and the source address."""

import errno
import itertools

import pytest
from scapy.layers.dns import DNS, DNSQR
from scapy.layers.inet import TCP, UDP
from scapy.layers.inet6 import ICMPv6ND_NS, ICMPv6NDOptRouteInfo, IPv6

from support.ipv6 import BOARD6, FAR, PEER6, PREFERRED, ROUTER, advertisement, mac6, neighbour_advertisement, prefix
from support.tcp_peer import error_of

BORDER = "fe80::b"
MESH = "2001:db8:9000::5"
HIGH, RESERVED, LOW = 1, 2, 3


def own(network):
    return f"{network}c0ff:fe00:202"


def route(text="2001:db8:9000::", length=48, lifetime=1800, prf=0, **fields):
    return ICMPv6NDOptRouteInfo(prefix=text, plen=length, rtlifetime=lifetime, prf=prf, **fields)


def hear(net, *adverts):
    net.inject(*adverts)
    net.advance(1500)
    net.sent()


def switched_on(make_net, *adverts):
    net = make_net()
    net.exec("nic.ipconfig(autoconf6=True)")
    net.advance(1500)
    hear(net, *adverts)
    return net


def way(net, peer, protocol=TCP, bound="::"):
    """Return the source and the first hop's MAC address of a new socket's first packet."""
    net.exec(f"s = socket.socket(socket.AF_INET6, {1 if protocol is TCP else 2}); s.bind(({bound!r}, 0))")
    if protocol is TCP:
        assert error_of(net, f"s.setblocking(False); s.connect(({peer!r}, 80))") == errno.EINPROGRESS
    else:
        net.exec(f"s.sendto(b'x', ({peer!r}, 80))")
    net.exec("s.close()")
    frame = next(frame for frame in net.sent() if protocol in frame)
    return frame[IPv6].src, frame.dst


def test_a_router_that_is_no_default_leads_to_its_routes_for_their_lifetime(make_net):
    net = switched_on(make_net, advertisement(prefix("2001:db8:1::"), route(lifetime=60), source=BORDER, lifetime=0))
    assert way(net, MESH) == way(net, MESH, UDP) == (own("2001:db8:1::"), mac6(BORDER))
    assert net.eval("nic.ipconfig('gw6')") == "::"
    net.advance(seconds=60)
    for peer in FAR, MESH:
        assert error_of(net, f"socket.socket().connect(({peer!r}, 80))") == errno.EHOSTUNREACH


def test_the_longest_route_wins_and_then_the_preferred(net):
    hear(net, advertisement(route(), source=BORDER, lifetime=0), advertisement(route(length=40, prf=HIGH)))
    assert (way(net, MESH)[1], way(net, "2001:db8:9001::5")[1]) == (mac6(BORDER), mac6(ROUTER))
    hear(net, advertisement(route(prf=HIGH), source="fe80::c", lifetime=0))
    assert way(net, MESH)[1] == mac6("fe80::c")
    hear(net, advertisement(route(lifetime=0), source="fe80::c", lifetime=0))
    assert way(net, MESH)[1] == mac6(BORDER)


@pytest.mark.parametrize(
    ("advert", "chosen"),
    [
        (advertisement(prefix(), source=BORDER, prf=HIGH), BORDER),
        (advertisement(prefix(), source=BORDER, prf=RESERVED), ROUTER),
        (advertisement(prefix(), route("::", 0, prf=HIGH), source=BORDER, lifetime=0), BORDER),
        (advertisement(prefix(), route("::", 0, prf=LOW), source=BORDER, prf=HIGH), ROUTER),
        (advertisement(prefix(), route("::", 0, lifetime=0), source=BORDER, prf=HIGH), ROUTER),
    ],
)
def test_the_preference_of_a_default_router(net, advert, chosen):
    hear(net, advertisement(prefix(), prf=0), advert)
    assert (way(net, FAR)[1], net.eval("nic.ipconfig('gw6')")) == (mac6(chosen), chosen)


@pytest.mark.parametrize(
    ("option", "is_taken"),
    [
        (bytes(route(len=2))[:16], True),
        (route("2001:db8:9000:ffff::"), True),
        (route(prf=RESERVED), False),
        (route(length=129), False),
        (bytes(route(MESH, 128, len=2))[:16], False),
        (bytes(route(len=1))[:8], False),
        (bytes(route(len=3)).replace(b"\x18\3", b"\x18\4", 1) + bytes(8), False),
    ],
)
def test_the_forms_of_a_route(net, option, is_taken):
    hear(net, advertisement(option, source=BORDER, lifetime=0))
    assert way(net, MESH)[1] == mac6(BORDER if is_taken else ROUTER)


def test_a_flood_of_routes_is_bounded_and_keeps_no_default_router_out(net):
    for number in range(20):
        net.inject(advertisement(route(f"2001:db8:a{number}::"), source=BORDER, lifetime=0))
    hear(net, advertisement(lifetime=0), advertisement(prefix(), source="fe80::c"))
    assert (net.count("ip6_table_full"), way(net, FAR)[1]) == (12, mac6("fe80::c"))


def test_a_silent_router_gives_way_until_it_answers_again(net):
    net.silent = [BORDER]
    hear(net, advertisement(route(), source=BORDER, lifetime=0))
    net.exec(f"socket.socket(socket.AF_INET6, 2).sendto(b'x', ({MESH!r}, 9))")
    net.advance(4000)
    assert way(net, MESH)[1] == mac6(ROUTER)
    net.quiet = False
    net.advance(seconds=61)
    assert [frame.tgt for frame in net.messages(ICMPv6ND_NS)].count(BORDER) == 1
    net.quiet, net.silent = True, ()
    net.inject(neighbour_advertisement(BORDER))
    assert way(net, MESH)[1] == mac6(BORDER)
    net.inject(neighbour_advertisement(BORDER, R=0))
    assert way(net, MESH)[1] == mac6(ROUTER)


HOME = (
    advertisement(prefix("2001:db8:b::"), source=BORDER, lifetime=0),
    advertisement(prefix("2001:db8:1::")),
    advertisement(prefix("fd00:7::"), route("fd00:9::", 64), source="fe80::c", lifetime=0),
)


@pytest.mark.parametrize("adverts", list(itertools.permutations(HOME)))
def test_the_order_of_adverts_does_not_matter(make_net, adverts):
    net = switched_on(make_net, *adverts)
    for _ in "at first", "after a replug":
        net.advance(seconds=30)
        assert list(net.addresses().values()) == [PREFERRED] * 4
        assert way(net, "2001:db8:b::1") == (own("2001:db8:b::"), mac6("2001:db8:b::1"))
        assert way(net, "2001:db8:a::1") == (own("2001:db8:1::"), mac6(ROUTER))  # though 2001:db8:b:: is more alike
        assert way(net, "fd00:9::1") == (own("fd00:7::"), mac6("fe80::c"))
        for up in False, True:
            net.cable(up)
            net.advance(2000)
        hear(net, *adverts)


def test_a_first_call_waits_for_the_addresses_of_all_routers(make_net):
    net = make_net()
    net.inject(HOME[0], after=1500)
    net.inject(HOME[1], after=1900)
    assert way(net, FAR) == (own("2001:db8:1::"), mac6(ROUTER))


@pytest.mark.parametrize("protocol", [TCP, UDP])
def test_each_source_leaves_by_the_router_that_gave_its_prefix(net, protocol):
    hear(net, advertisement(prefix("2001:db8:f::"), source=BORDER, prf=0))
    assert way(net, "2001:db8:e::1", protocol) == (BOARD6, mac6(ROUTER))
    assert way(net, FAR, protocol, own("2001:db8:f::")) == (own("2001:db8:f::"), mac6(BORDER))


def test_a_source_is_of_its_peers_kind(make_net):
    net = switched_on(make_net, advertisement(prefix("2002:c000:201::"), prefix("2001:db8::"), prefix("fd00:7::")))
    sources = [way(net, peer)[0] for peer in ("2003::1", "2002:c633:6401::1", "fc00::1")]
    assert sources == [BOARD6, own("2002:c000:201::"), own("fd00:7::")]


def test_a_prefix_that_a_restarted_router_no_longer_names_gives_way(net):
    for number in range(1, 9):
        hear(net, advertisement(prefix(f"2001:db8:{number}::")))
        assert way(net, "2001:db8:0:1::1")[0] == way(net, FAR, UDP)[0] == own(f"2001:db8:{number}::")
        assert way(net, f"2001:db8:{number}::1")[1] == mac6(f"2001:db8:{number}::1")


def test_a_router_may_spread_its_prefixes_over_several_adverts(net):
    hear(net, advertisement(prefix("fd00:7::")), advertisement())
    assert way(net, FAR)[0] == BOARD6


@pytest.fixture
def server(net):
    hear(net, advertisement(prefix(), prefix("2001:db8:1::")))
    net.exec("s = socket.socket(socket.AF_INET6, socket.SOCK_DGRAM); s.bind(('::', 7)); s.setblocking(False)")
    return net


def sources(net):
    return [frame[IPv6].src for frame in net.sent() if UDP in frame]


@pytest.mark.parametrize("peer", [PEER6, FAR])
def test_a_udp_reply_comes_from_the_address_that_was_asked(server, peer):
    asked = [own("2001:db8:1::"), BOARD6, own("2001:db8:1::")]
    server.inject(*(IPv6(src=peer, dst=each) / UDP(sport=4000, dport=7) for each in asked))
    server.exec("for _ in range(3):\n data, peer = s.recvfrom(9)\n s.sendto(data, peer)")
    server.advance(minutes=5)
    server.exec("s.sendto(b'later', peer); s.sendto(b'to another', (peer[0], 4001))")
    assert sources(server) == asked + [own("2001:db8:1::"), BOARD6]


def test_a_deprecated_address_that_is_asked_answers(server):
    hear(server, advertisement(prefix(preferred=0), prefix("2001:db8:1::")))
    server.inject(IPv6(src=FAR, dst=BOARD6) / UDP(dport=7), IPv6(src=PEER6, dst="ff02::1") / UDP(dport=7))
    server.exec("for _ in range(2): s.sendto(*s.recvfrom(9))")
    assert sources(server) == [BOARD6, own("2001:db8:1::")]


def test_a_udp_flow_keeps_its_source_while_that_works(net):
    net.exec(f"s = socket.socket(socket.AF_INET6, socket.SOCK_DGRAM); s.connect(({FAR!r}, 9)); s.send(b'x')")
    assert sources(net) == [BOARD6]
    for prefixes, source in (
        ((prefix(), prefix("2001:db8:ffff:1::")), BOARD6),
        ((prefix("2001:db8:ffff:1::"),), own("2001:db8:ffff:1:0:")),
    ):
        hear(net, advertisement(*prefixes))
        net.exec("s.send(b'x')")
        assert sources(net) == [source] == [net.eval("s.getsockname()[0]")]


def test_mdns_answers_a_resolver_from_the_address_that_was_asked(server):
    server.exec("nic.config(hostname='board')")
    server.advance(4000)
    server.sent()
    question = UDP(sport=4000, dport=5353) / DNS(qd=[DNSQR(qname="board.local")])
    server.inject(IPv6(src=PEER6, dst=own("2001:db8:1::")) / question)
    assert sources(server) == [own("2001:db8:1::")]
