"""nic.allow() and nic.config(ping=False), over IPv4. ipv6/test_access.py has the other version."""

import pytest
from scapy.layers.dns import DNS, DNSQR, DNSRR
from scapy.layers.inet import ICMP, IP, UDP, fragment

from support.dhcp_server import Server
from support.scripted import BOARD, PEER
from support.tcp_peer import Peer, accepted, connected, listen

FRIEND, STRANGER = "192.0.2.15", "192.0.2.16"
FRIENDS = "['192.0.2.0/28']"


def is_answered(stack, address, board_port=80, port=40000):
    peer = Peer(stack, address=address, board_port=board_port, port=port)
    peer.send("S")
    return bool(peer.received())


def datagram(source, port, data=b"hello", source_port=5000):
    return IP(src=source, dst=BOARD) / UDP(sport=source_port, dport=port) / data


def udp(stack, code="u.bind(('', 7))"):
    stack.exec(f"u = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)\nu.setblocking(False)\n{code}")
    return stack.eval("u.getsockname()[1]")


def heard(stack):
    stack.exec("got = []\ntry:\n    while True: got.append(u.recvfrom(9000)[1][0])\nexcept OSError: pass")
    return stack.eval("got")


def test_a_rule_holds_for_its_port_and_the_default_for_every_other(stack):
    listen(stack, 502, backlog=20)
    listen(stack, 80, backlog=20)
    ports = iter(range(40000, 41000))

    def answered():
        return [is_answered(stack, each, port, next(ports)) for port in (502, 80, 81) for each in (FRIEND, STRANGER)]

    stack.exec(f"nic.allow({FRIENDS}, port=502)")
    assert answered() == [True, False, True, True, True, True]
    stack.exec(f"nic.allow({STRANGER!r})")
    assert answered() == [True, False, False, True, False, True]
    stack.exec("nic.allow(None, port=502); nic.allow([], port=80)")
    assert answered() == [False, True, False, False, False, True]
    stack.exec("nic.allow(None); nic.allow(None, 80); nic.allow(None, 9)")
    assert answered() == [True] * 6
    assert stack.count("access_denied") == 8


@pytest.mark.parametrize(
    ("network", "inside", "outside"),
    [
        ("192.0.2.16/31", "192.0.2.17", "192.0.2.18"),
        (" 192.0.2.200/25 ", "192.0.2.128", "192.0.2.127"),
        ("192.0.2.9", "192.0.2.9", "192.0.2.8"),
        ("169.254.0.0/16", "169.254.9.9", "192.0.2.9"),
    ],
)
def test_the_edges_of_a_network(stack, network, inside, outside):
    stack.exec(f"nic.allow([{network!r}])")
    assert (is_answered(stack, inside), is_answered(stack, outside)) == (True, False)


@pytest.mark.parametrize(
    "arguments",
    [
        "['192.0.2.0/33']",
        "['192.0.2/24']",
        "['192.0.2.0/']",
        "['']",
        "['0.0.0.0/0', 'host.test']",
        "['2001:db8::/129']",
        "[3221225984]",
        "80",
        "[], 0",
        "[], 65536",
        "[], '80'",
    ],
)
def test_a_bad_rule_changes_nothing(stack, arguments):
    stack.exec(f"nic.allow({FRIENDS})")
    with pytest.raises(ValueError):
        stack.exec(f"nic.allow({arguments})")
    assert (is_answered(stack, FRIEND), is_answered(stack, STRANGER)) == (True, False)


def test_a_stranger_gets_no_state_and_no_cookie_and_cannot_redeem_one(stack):
    listen(stack)
    flood = [Peer(stack, port=port, address=STRANGER) for port in range(1000, 1020)]
    for peer in flood:
        peer.send("S")
    flood[-1].expect("SA")
    assert stack.count("tcp_cookies_sent") == 4
    before = len(stack.eval("tcp.connections()"))
    stack.exec(f"nic.allow({FRIENDS})")
    flood[-1].send("A")
    assert not is_answered(stack, STRANGER)
    flood[-1].expect_nothing()
    assert (len(stack.eval("tcp.connections()")), stack.count("tcp_cookies_sent")) == (before, 4)


def test_what_is_open_and_what_the_board_opens_is_not_affected(stack):
    earlier = accepted(stack, name="earlier")
    stack.exec("nic.allow([])")
    opened = connected(stack, port=1883)
    for peer in earlier, opened:
        peer.send("PA", b"hi")
        assert stack.eval(f"{peer.name}.recv(2)") == b"hi"
    stack.exec("s.shutdown(socket.SHUT_WR)")
    opened.received()
    opened.send("FA")
    opened.received()
    opened.send("FA", seq=opened.seq - 1)  # in TIME-WAIT
    opened.expect("A")
    stack.exec("own = socket.socket(); own.connect(('127.0.0.1', 80)); server.accept()")
    assert stack.count("access_denied") == 0


def test_a_datagram_from_a_stranger_is_dropped_in_silence(stack):
    udp(stack)
    stack.exec(f"nic.allow({FRIENDS})")
    broadcast = IP(src=STRANGER, dst="192.0.2.255") / UDP(sport=5000, dport=7)
    stack.inject(datagram(STRANGER, 7), datagram(STRANGER, 8), broadcast, datagram(FRIEND, 7))
    assert (heard(stack), stack.sent(), stack.count("access_denied")) == ([FRIEND], [], 3)


@pytest.mark.parametrize(
    "code",
    [
        f"u.sendto(b'?', ({STRANGER!r}, 5000))",
        "u.bind(('', 0))",
        f"u.bind(('', 7)); u.connect(({STRANGER!r}, 5000))",
    ],
)
def test_answers_reach_a_socket_that_asks(stack, code):
    stack.exec("nic.allow([])")
    port = udp(stack, code)
    stack.inject(datagram(STRANGER, port))
    stack.inject(*reversed(fragment(datagram(STRANGER, port, bytes(3000)), 1480)))
    assert heard(stack) == [STRANGER] * 2


def test_dhcp_and_dns_go_on_and_mdns_follows_the_default_rule(make_stack):
    stack = make_stack(address=None, active=False)
    stack.exec("nic.allow([]); nic.active(True)")
    server = Server(stack, renewal_time=100, name_server=PEER)
    stack.advance(seconds=110)
    assert stack.count("dhcp_leases") == 2

    def answer(query):
        if DNS not in query:
            return server.respond(query)
        message = DNS(id=query[DNS].id, qr=1, qd=query[DNS].qd, an=[DNSRR(rrname="a.test", rdata="192.0.2.80")])
        return [IP(src=PEER, dst=server.address) / UDP(sport=53, dport=query.sport) / message]

    stack.responder(answer)
    assert stack.eval("socket.getaddrinfo('a.test', 80)[0][-1][0]") == "192.0.2.80"
    stack.responder(None)
    asking = IP(src=PEER, dst="224.0.0.251") / UDP(sport=5353, dport=5353) / DNS(qd=[DNSQR(qname="micropython.local")])
    for rule, answers in ("None", 0), ("['0.0.0.0/0']", 1):
        stack.exec(f"nic.allow({rule}, port=5353)")
        stack.sent()
        stack.inject(asking)
        stack.advance(200)
        assert len([frame for frame in stack.sent() if DNS in frame]) == answers


@pytest.mark.parametrize(("rule", "order"), [(f"{FRIENDS}, 7", list), (FRIENDS, list), (FRIENDS, reversed)])
def test_a_strangers_fragments_take_no_room_from_a_friends(stack, rule, order):
    udp(stack)
    stack.exec(f"nic.allow({rule})")
    first, *others = fragment(datagram(FRIEND, 7, bytes(3000)), 1480)
    stack.inject(first)
    for identification in range(10):
        packet = datagram(STRANGER, 7, bytes(3000))
        packet.id = identification
        stack.inject(*order(fragment(packet, 1480)))
    stack.inject(*others)
    stack.advance(seconds=20)
    assert (heard(stack), stack.sent(), stack.count("access_denied")) == ([FRIEND], [], 30)
    assert stack.count("ip_reassembly_timeout") == stack.count("ip_reassembly_full") == 0


def test_pings_are_answered_whatever_the_rules_until_that_is_switched_off(stack):
    def answers():
        stack.inject(IP(src=STRANGER, dst=BOARD) / ICMP())
        stack.inject(*fragment(IP(src=STRANGER, dst=BOARD) / ICMP() / bytes(2000), 1480))
        return len(stack.sent())

    stack.exec("nic.allow([])")
    assert answers() == 3
    stack.exec("nic.config(ping=False)")
    assert (answers(), stack.eval("nic.config('ping')"), stack.count("access_denied")) == (0, False, 3)
