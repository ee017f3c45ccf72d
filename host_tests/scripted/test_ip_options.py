"""IP options under TCP (RFC 9293 section 3.9.2.1)."""

import errno
import socket

import pytest
from scapy.layers.inet import IP, IPOption

from support.scripted import PEER, mac_of
from support.tcp_peer import Peer, accepted, connected, connecting, error_of, listen, set_option

NEAR, FAR, OTHER = "192.0.2.10", "192.0.2.11", "192.0.2.12"
LOOSE, STRICT = 131, 137


def route(*hops, kind=LOOSE, completed=False):
    size = 3 + 4 * len(hops)
    return bytes((kind, size, size + 1 if completed else 4)) + b"".join(map(socket.inet_aton, hops))


def send_along(peer, hops, flags, completed=True, **fields):
    packet = IP(bytes(peer.segment(flags, **fields)))  # with the option there, scapy would sum the wrong address
    packet.options = [IPOption(route(*hops, completed=completed))]
    del packet.ihl, packet.len, packet.chksum
    peer.stack.inject(packet)


def way_of(segment):
    """Return every address that the segment is to visit."""
    packet = segment.frame[IP]
    assert segment.frame.dst == mac_of(packet.dst)
    return [packet.dst, *(packet.options[0].routers if packet.options else ())]


def use(option, on="s"):
    return set_option("IPPROTO_IP", "IP_OPTIONS", option, on)


def test_other_ip_options_are_ignored(stack):
    peer = accepted(stack)
    for option in b"\x9e\4\0\0", b"\7\7\4\0\0\0\0\0", b"\x44\x08\5\0\0\0\0\0":  # unknown, record route, timestamp
        peer.send("A", b"ok", ip={"options": [IPOption(option)]})
    assert stack.eval("s.recv(9)") == b"okokok"


@pytest.mark.parametrize("kind", [LOOSE, STRICT])
def test_program_specifies_a_route(stack, kind):
    peer = connected(stack, use(b"\1" + route(NEAR, FAR, kind=kind)))
    assert stack.eval("s.getsockopt(socket.IPPROTO_IP, socket.IP_OPTIONS)") == route(NEAR, FAR, kind=kind)
    assert peer.syn.frame.original[34] == kind
    stack.exec("s.send(bytes(2000)); s.close()")
    segments = peer.received()
    peer.send("FA")
    assert [way_of(segment) for segment in [peer.syn, *segments, peer.expect("A")]] == [[NEAR, FAR, PEER]] * 5


def test_longest_route_leaves_room_for_a_full_segment(stack):
    hops = [f"192.0.2.{number}" for number in range(10, 19)]
    peer = connected(stack, use(route(*hops)), stamps=True)
    stack.exec("s.send(bytes(2000))")
    segment = peer.expect("A", length=1408)
    assert (way_of(segment), segment.frame[IP].len) == ([*hops, PEER], 1500)


def test_specified_route_goes_before_a_received_one(stack):
    peer = connecting(stack, use(route(NEAR)))
    send_along(peer, [OTHER], "SA")
    assert way_of(peer.expect("A")) == [NEAR, PEER]


def test_passive_open_returns_along_the_latest_route(stack):
    listen(stack, setup=use(route(), on="server"))
    peer = Peer(stack)
    send_along(peer, [FAR, NEAR], "S")
    assert way_of(peer.expect("SA")) == [NEAR, FAR, PEER]
    peer.send("A")
    stack.advance(1000)
    send_along(peer, [OTHER], "A", seq=900_000)
    assert way_of(peer.expect("A")) == [NEAR, FAR, PEER]
    send_along(peer, [OTHER], "FA")
    assert way_of(peer.expect("A")) == [OTHER, PEER]
    peer.send("R")
    assert way_of(accepted(stack).syn) == [PEER]


def test_routed_segments_are_dropped_unless_the_socket_asks_and_the_route_is_sound(stack):
    peer = accepted(stack)
    send_along(peer, [NEAR], "FA")
    stack.exec("plain = server")
    listen(stack, 81, use(route(), on="server"))
    send_along(peer, [NEAR], "FA", seq=301)
    send_along(Peer(stack, port=1), [NEAR], "S")
    for hop, completed in (NEAR, False), ("192.0.2.255", True), ("127.0.0.1", True):
        send_along(Peer(stack, board_port=81), [hop], "S", completed)
    assert (stack.sent(), stack.count("ip_source_routed")) == ([], 6)


def test_bad_route_is_refused(stack):
    stack.exec("s = socket.socket()")
    for option in b"\7\7\4\0\0\0\0", route(NEAR)[:-1], route(*[NEAR] * 10), route("224.0.0.1"), b"\x83", route() * 2, 5:
        assert error_of(stack, use(option)) == errno.EINVAL
    assert way_of(connected(stack, use(route(NEAR)) + use(b"")).syn) == [PEER]
    assert error_of(stack, use(route(NEAR))) == errno.EISCONN
