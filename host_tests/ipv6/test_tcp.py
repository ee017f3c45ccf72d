"""TCP over IPv6."""

import errno
import math
import os

import pytest
from scapy.layers.inet import TCP
from scapy.layers.inet6 import ICMPv6DestUnreach, ICMPv6NDOptMTU, ICMPv6PacketTooBig, IPv6

from support import tcp_peer
from support.ipv6 import (
    BOARD6,
    FAR,
    LINK_LOCAL,
    PEER6,
    ROUTER,
    Peer6,
    accepted,
    advertisement,
    connecting,
    listen,
    mac6,
    prefix,
)
from support.scripted import BOARD, PEER
from support.tcp_peer import error_of


def quoting(kind, segment, **fields):
    return IPv6(src=ROUTER, dst=BOARD6) / kind(**fields) / segment.frame.original[14:200]


@pytest.mark.parametrize("interpreted", [False, True])
def test_every_length_goes_both_ways(make_net, interpreted):
    net = make_net(interpreted=interpreted).configure()
    peer = accepted(net)
    assert net.eval("remote, s.getsockname(), s.getpeername()") == ((PEER6, 40000), (BOARD6, 80), (PEER6, 40000))
    for length in (*range(1, 50, 3), 1437, 1438, 1439, 1440):
        data = os.urandom(length)
        net.eval(f"s.send({data!r})")
        assert [each.data for each in peer.received() if each.data] == [data]
        peer.send("PA", data[:200])
        assert net.eval("s.recv(2000)") == data[:200]
    peer.send("PA", data)
    assert net.eval("s.recv(2000)") == data
    net.exec("s.close()")
    assert peer.received()[-1].flags == "FA"
    peer.send("FA")
    peer.expect("A", ack=peer.seq)
    assert peer.state() == "TIME-WAIT"


@pytest.mark.parametrize(
    "options, mss", [({"mss": None}, 1220), ({"mss": 9000}, 1440), ({"mss": 1300}, 1300), ({"stamps": True}, 1428)]
)
def test_the_mss_allows_for_the_longer_header(net, options, mss):
    peer = accepted(net, **options)
    assert peer.syn.options["MSS"] == 1440
    net.eval("s.send(bytes(3000))")
    assert len(peer.received()[0].data) == mss


def test_the_mss_follows_the_mtu_that_a_router_names(make_net):
    peer = accepted(make_net().configure(ICMPv6NDOptMTU(mtu=1400)))
    assert peer.syn.options["MSS"] == peer.status()["mss"] == 1340


def test_a_full_window_fits_the_chip(net):
    peer, largest = accepted(net, stamps=True, rtt=1), 0
    for _ in range(40):
        peer.send("A", bytes(1428))
        net.eval("s.recv(2000)")
        largest = max([largest] + [each.window for each in peer.received()])
    headers, unreleased = 2 + 14 + 40 + 32, 256
    assert 14000 < largest <= 16384 - unreleased - headers * math.ceil(largest / 1428)


def test_an_active_open_goes_through_the_router(net):
    peer = connecting(net, address=FAR)
    syn = peer.expect("SEC")
    assert (syn.frame.dst, syn.frame[IPv6].hlim, syn.options["MSS"]) == (mac6(ROUTER), 64, 1440)
    peer.send("SA")
    peer.expect("A", ack=301)
    assert peer.state() == "ESTABLISHED"


def test_a_link_local_peer_is_reached_from_the_link_local_address(net):
    assert connecting(net, address="fe80::77", board=LINK_LOCAL).expect("SEC").frame.dst == mac6("fe80::77")


@pytest.mark.parametrize(
    "host, takes",
    [("::", "46"), ("", "46"), ("0.0.0.0", "4"), (BOARD, "4"), (BOARD6, "6"), (LINK_LOCAL, ""), ("::1", "")],
)
def test_which_versions_a_listener_takes(net, host, takes):
    listen(net, host)
    for version, peer in ("4", tcp_peer.Peer(net, port=1234)), ("6", Peer6(net)):
        peer.send("S")
        peer.expect("SA" if version in takes else "RA")


def test_a_listener_with_no_address_takes_ipv6_once_that_is_on(make_net):
    net = make_net()
    tcp_peer.listen(net)
    assert net.eval("server.getsockname()") == ("0.0.0.0", 80)
    net.exec("nic.ifconfig(('192.0.2.9', '255.255.255.0', '0.0.0.0', '0.0.0.0'))")
    accepted(net.configure())
    assert net.eval("server.getsockname()") == ("::", 80)


def test_both_versions_at_once_on_one_listener(net):
    six, four = accepted(net), tcp_peer.accepted(net, name="four", port=1234)
    assert net.eval("four.getpeername()") == (PEER, 1234)
    net.exec("for each in (s, four): each.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)")
    net.exec("for each in (s, four, s, s, four): each.send(b'x')")
    assert [each.frame.dst for each in six.received()] == [mac6(PEER6)] * 3
    assert len(four.received()) == 2


def test_binding(net):
    listen(net, "0.0.0.0")
    assert error_of(net, "socket.socket().bind(('::', 80))") == errno.EADDRINUSE
    assert error_of(net, f"socket.socket().bind(({PEER6!r}, 81))") == errno.EADDRNOTAVAIL
    for local, peer in (BOARD, PEER6), (BOARD6, PEER):
        assert error_of(net, f"s = socket.socket()\ns.bind(({local!r}, 0))\ns.connect(({peer!r}, 1))") == errno.EINVAL
    for peer in "ff02::1", "::":
        assert error_of(net, f"socket.socket().connect(({peer!r}, 80))") == errno.EINVAL


def test_a_wrong_checksum_or_address_is_dropped(net):
    peer = accepted(net)
    good = IPv6(bytes(peer.segment("PA", b"hello")))
    for change in {"src": "2001:db8::2"}, {"dst": LINK_LOCAL}:
        net.inject(IPv6(**{"src": PEER6, "dst": BOARD6, "nh": 6} | change) / bytes(good[TCP]))
    assert net.count("tcp_bad_checksum") == 2
    for source in "::1", "::", "ff02::1", BOARD6, "::ffff:192.0.2.1":
        peer.send("S", seq=1, ip={"src": source})
    assert net.count("ip_bad_source") == 5
    peer.send("S", seq=1, ip={"dst": "ff02::1"})
    assert net.count("tcp_not_acceptable") == 1
    assert net.sent() == []


def test_an_ipv4_packet_cannot_use_a_handle(net):
    accepted(net)
    net.exec("from tcp.transport import table")
    path = net.eval("table.connections()[0].words")
    local, remote = (".".join(map(str, path[at : at + 4])) for at in (0, 4))
    tcp_peer.Peer(net, address=remote).send("R", seq=301, ip={"dst": local})
    assert net.count("ip_bad_source") == 1
    assert net.eval("s.status()['state']") == "ESTABLISHED"


def test_traffic_class_hop_limit_and_ecn(net):
    peer = accepted(net, ecn=True)
    net.exec(tcp_peer.set_option("IPPROTO_IP", "IP_TOS", 0xB8) + tcp_peer.set_option("IPPROTO_IP", "IP_TTL", 9))
    net.eval("s.send(b'hi')")
    header = peer.expect("PA", b"hi").frame[IPv6]
    assert (header.tc, header.hlim, header.fl) == (0xBA, 9, 0)
    peer.send("PA", b"marked", ecn=3)
    net.advance(50)
    peer.expect("AE")


def test_packet_too_big_lowers_the_mss(net):
    peer = accepted(net, address=FAR)
    net.eval("s.send(bytes(1440))")
    first = peer.expect("PA", length=1440)
    net.inject(quoting(ICMPv6PacketTooBig, first, mtu=1279))
    peer.expect_nothing()
    net.inject(quoting(ICMPv6PacketTooBig, first, mtu=1300))
    assert [len(each.data) for each in peer.received()] == [1240, 200]


def test_a_black_hole_lowers_the_mss_to_1220(net):
    peer = accepted(net, address=FAR)
    net.eval("s.send(bytes(1440))")
    net.advance(seconds=40)
    assert len(peer.received()[-1].data) == 1220


def test_errors_end_an_attempt_to_connect(net):
    peer = connecting(net, address=FAR)
    syn = peer.expect("SEC")
    net.inject(quoting(ICMPv6DestUnreach, syn, code=0))
    assert (peer.status()["state"], peer.status()["soft_error"]) == ("SYN-SENT", errno.ENETUNREACH)
    net.inject(quoting(ICMPv6DestUnreach, syn, code=4))
    assert peer.status()["error"] == errno.ECONNREFUSED


def test_a_silent_neighbour_ends_an_attempt_to_connect(net):
    net.silent, began = [PEER6], net.now
    assert error_of(net, f"socket.socket().connect(({PEER6!r}, 80))") == errno.EHOSTUNREACH
    assert 3000 <= net.now - began < 3500


def test_a_connection_ends_with_its_address(net):
    net.inject(advertisement(prefix("2001:db8:1::", valid=20, preferred=10)))
    net.advance(2000)
    brief = accepted(net, board="2001:db8:1::c0ff:fe00:202", name="brief", port=1)
    lasting = accepted(net)
    net.advance(seconds=20)
    assert (brief.status()["error"], lasting.state()) == (errno.ECONNABORTED, "ESTABLISHED")


@pytest.mark.parametrize("host", ["::1", BOARD6, LINK_LOCAL])
def test_loopback(net, host):
    listen(net)
    net.exec(f"c = socket.socket()\nc.connect(({host!r}, 80))")
    net.exec("s, remote = server.accept()\nc.sendall(bytes(range(250)) * 8)")
    assert net.eval("remote[0], s.read(2000)") == (host, bytes(range(250)) * 8)
    assert net.sent() == []


def test_a_flood_from_many_addresses_takes_no_handle_that_is_in_use(net):
    peer = accepted(net)
    for number in range(75):
        net.inject(*(Peer6(net, address=f"2001:db8:f::{number}:{low}", port=1).segment("S") for low in range(4)))
    assert len(net.sent()) == 300 and net.count("tcp_cookies_sent")
    net.eval("s.send(b'still here')")
    peer.expect("PA", b"still here")
    assert net.eval("s.getpeername()") == (PEER6, 40000)
    assert accepted(net, address=FAR, port=2, mss=None).status()["mss"] == 1220


def test_peers_are_bounded_and_room_comes_back(net):
    listen(net)
    peers = [Peer6(net, address=f"2001:db8:f::{number}", port=number) for number in range(1, 100)]
    net.exec("kept = []")
    for peer in peers:
        peer.send("S")
        if peer.received():
            peer.send("A")
            net.exec("kept.append(server.accept())")
    kept = net.eval("[remote for sock, remote in kept if sock.getpeername() == remote]")
    assert kept == [(peer.address, peer.port) for peer in peers[:95]]
    assert net.count("ip6_too_many_peers") == 4
    peers[0].send("R")
    net.advance(1000)
    peers[-1].send("S", seq=300)
    peers[-1].expect("SA")
