"""AAAA records: looking them up, and answering with them."""

import pytest
from scapy.layers.dns import DNS, DNSQR, DNSRR
from scapy.layers.inet import IP, UDP
from scapy.layers.inet6 import ICMPv6MLReport2, ICMPv6NDOptRDNSS, IPv6
from scapy.layers.l2 import Ether

from support.ipv6 import BOARD6, FAR, LINK_LOCAL, PEER6, ROUTER, advertisement, prefix
from support.scripted import BOARD, PEER, PEER_MAC
from support.tcp_peer import error_of

A, AAAA, NSEC = 1, 28, 47
SERVER = "2001:db8::53"
ZONE = {"both": {A: PEER, AAAA: FAR}, "six": {AAAA: FAR}, "four": {A: PEER}}
NO_IPV4 = ("0.0.0.0",) * 4


def serve_zone(net, ignored=None, source=None):
    """Return the list that gets each question's server and type."""
    asked = []

    def serve(frame):
        if DNS not in frame or frame[DNS].qr or frame[DNS].ns:
            return None
        question, packet = frame[DNS].qd[0], frame.payload
        asked.append((packet.dst, question.qtype))
        address = ZONE.get(question.qname.decode().split(".")[0], {}).get(question.qtype)
        answers = [DNSRR(rrname=question.qname, type=question.qtype, ttl=60, rdata=address)] if address else []
        reply = UDP(sport=frame.dport, dport=frame.sport) / DNS(id=frame[DNS].id, qr=1, qd=[question], an=answers)
        return None if question.qtype == ignored else [type(packet)(src=source or packet.dst, dst=packet.src) / reply]

    net.serve = serve
    return asked


def look_up(net, name, family=0):
    ((family, _, _, _, (address, _)),) = net.eval(f"socket.getaddrinfo({name!r}, 80, {family})")
    assert family == (10 if ":" in address else 2)
    return address


@pytest.mark.parametrize("prefer, both", [(4, PEER), (6, FAR)])
def test_the_preferred_version_comes_first(net, prefer, both):
    serve_zone(net)
    look_up(net, "both.test")
    net.exec(f"from tcp import network\nnetwork.ipconfig(prefer={prefer})")
    assert net.eval("network.ipconfig('prefer')") == prefer
    assert [look_up(net, name + ".test") for name in ZONE] == [both, FAR, PEER]
    assert (look_up(net, "both.test", 2), look_up(net, "both.test", 10)) == (PEER, FAR)
    for arguments in "'six.test', 80, 2", "'four.test', 80, 10", "'none.test', 80":
        assert error_of(net, f"socket.getaddrinfo({arguments})") == -2


def test_while_it_is_off_only_a_is_asked_for(make_net):
    net = make_net()
    asked = serve_zone(net)
    assert error_of(net, "socket.getaddrinfo('six.test', 80)") == -2
    assert asked == [(PEER, A)]


def test_an_answer_is_remembered(net):
    asked = serve_zone(net)
    assert [look_up(net, "six.test") for _ in range(2)] == [FAR] * 2 and asked == [(PEER, A), (PEER, AAAA)]


def test_a_server_that_ignores_aaaa(net):
    serve_zone(net, ignored=AAAA)
    net.exec("nic.ipconfig(prefer=6)")
    assert look_up(net, "both.test") == PEER


def test_with_no_ipv4_the_routers_server_is_asked_until_its_lifetime_ends(make_net):
    net = make_net(address=NO_IPV4)
    asked = serve_zone(net)
    net.inject(advertisement(prefix(), ICMPv6NDOptRDNSS(lifetime=100, dns=[SERVER, "ff02::1"])), after=1500)
    net.exec("nic.ipconfig(autoconf6=True)")
    assert (look_up(net, "both.test"), asked, net.eval("nic.ipconfig('dns')")) == (FAR, [(SERVER, AAAA)], SERVER)
    net.advance(seconds=100)
    with pytest.raises(OSError, match="no DNS server"):
        look_up(net, "both.test")


def test_a_server_can_be_set(net):
    asked = serve_zone(net)
    net.exec(f"nic.ipconfig(dns={SERVER!r})\nnic.ipconfig(gw4={PEER!r})")
    assert (look_up(net, "four.test"), asked, net.eval("nic.ipconfig('dns')")) == (PEER, [(SERVER, A)], SERVER)


def test_with_no_ipv4_the_link_is_asked_over_ipv6(make_net):
    net = make_net(address=NO_IPV4).configure()
    asked = serve_zone(net, source=ROUTER)
    assert (look_up(net, "six.local"), asked) == (FAR, [("ff02::fb", AAAA)])


def answers(frame):
    return {(each.type, each.rdata) for each in frame[DNS].an if each.type != NSEC}


def question(header, kind, port=5353):
    return header / UDP(sport=port, dport=5353) / DNS(rd=0, qd=[DNSQR(qname="board.local", qtype=kind)])


OWN = {(AAAA, BOARD6), (AAAA, LINK_LOCAL)}


def test_mdns_announces_and_answers_over_both_versions(make_net):
    net = make_net(config={"hostname": "board"})
    net.quiet = False
    net.exec("nic.ipconfig(autoconf6=True)")
    net.inject(advertisement(prefix()))
    net.advance(5000)
    frames = net.sent()
    assert "ff02::fb" in [frame.records[0].dst for frame in frames if ICMPv6MLReport2 in frame]
    announced = {frame.payload.dst: answers(frame) for frame in frames if DNS in frame}
    assert announced == dict.fromkeys(["224.0.0.251", "ff02::fb"], OWN | {(A, BOARD)})
    net.quiet = True
    over_ipv4 = Ether(src=PEER_MAC, dst="01:00:5e:00:00:fb") / IP(src=PEER, dst="224.0.0.251")
    for header in over_ipv4, IPv6(src=ROUTER, dst="ff02::fb"):
        net.advance(1100)
        net.inject(question(header, AAAA))
        assert [answers(frame) for frame in net.sent()] == [OWN, OWN]
    net.inject(question(IPv6(src=PEER6, dst=BOARD6), AAAA, 4000), question(IPv6(src=FAR, dst=BOARD6), AAAA, 4000))
    assert [(frame[IPv6].dst, answers(frame)) for frame in net.sent()] == [(PEER6, OWN)]
    assert (net.count("mdns_off_link"), look_up(net, "board.local", 10)) == (1, BOARD6)


def test_with_no_ipv4_mdns_denies_an_a_record(make_net):
    net = make_net(address=NO_IPV4, config={"hostname": "board"}).configure()
    net.advance(3000)
    net.sent()
    net.inject(question(IPv6(src=ROUTER, dst="ff02::fb"), A))
    (reply,) = net.sent()
    assert [(each.type, each.typebitmaps) for each in reply[DNS].an] == [(NSEC, b"\0\4\0\0\0\x08")]


def test_a_numeric_address_needs_no_route(make_net):
    net = make_net()
    began = net.now
    assert (look_up(net, FAR), net.now) == (FAR, began)


def test_a_server_that_has_just_switched_ipv6_on_is_waited_for(make_net):
    net = make_net()
    serve_zone(net)
    net.inject(advertisement(prefix()), after=1500)
    net.exec(f"nic.ipconfig(dns={SERVER!r})")
    assert look_up(net, "four.test") == PEER


def test_with_no_router_the_wait_for_a_server_is_part_of_the_five_seconds(make_net):
    net = make_net()
    net.exec(f"nic.ipconfig(dns={SERVER!r})")
    began = net.now
    assert error_of(net, "socket.getaddrinfo('four.test', 80)") == -2
    assert net.now - began <= 5010


def test_with_dhcp_on_a_network_of_only_ipv6_the_reachable_address_is_given(make_net):
    net = make_net(address=None).configure(ICMPv6NDOptRDNSS(dns=[SERVER]))
    net.advance(seconds=30)
    assert net.eval("nic.ifconfig()[0]").startswith("169.254.")
    serve_zone(net)
    assert [look_up(net, name + ".test") for name in ZONE] == [FAR, FAR, PEER]
    asked = serve_zone(net, source=ROUTER)
    assert look_up(net, "six.local", 10) == FAR and asked == [("ff02::fb", AAAA)]


@pytest.mark.parametrize(
    "adverts",
    [[], [advertisement(prefix(), lifetime=0)], [advertisement(prefix("fd00:7::"))]],
    ids=["no router", "no default router", "only a local prefix"],
)
def test_ipv6_is_preferred_only_where_it_reaches(make_net, adverts):
    net = make_net()
    net.exec("nic.ipconfig(prefer=6)")
    net.inject(*adverts)
    net.advance(seconds=10)
    serve_zone(net)
    assert [look_up(net, name + ".test") for name in ZONE] == [PEER, FAR, PEER]


def test_a_remembered_address_that_can_no_longer_be_reached_is_not_given(net):
    net.exec("nic.ipconfig(prefer=6)")
    serve_zone(net)
    assert look_up(net, "both.test") == FAR
    net.inject(advertisement(lifetime=0))
    assert look_up(net, "both.test") == PEER


def test_of_several_records_the_first_that_can_be_reached_is_given(net):
    def serve(frame):
        if DNS in frame:
            records = [DNSRR(rrname="many.test", type=AAAA, rdata=each) for each in (FAR, PEER6, "2001:db8::2")]
            reply = DNS(id=frame[DNS].id, qr=1, qd=frame[DNS].qd, an=records)
            return [IP(src=PEER, dst=BOARD) / UDP(sport=53, dport=frame.sport) / reply]

    net.serve = serve
    assert look_up(net, "many.test", 10) == FAR
    net.inject(advertisement(lifetime=0))
    assert look_up(net, "many.test", 10) == PEER6
