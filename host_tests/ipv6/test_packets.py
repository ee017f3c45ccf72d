"""The header, extension headers and fragments (RFC 8200), ICMPv6 (RFC 4443) and UDP."""

import errno
import random

import pytest
from scapy.layers import inet6
from scapy.layers.inet import IP, UDP
from scapy.layers.inet6 import (
    HBHOptUnknown,
    ICMPv6DestUnreach,
    ICMPv6EchoReply,
    ICMPv6EchoRequest,
    ICMPv6ParamProblem,
    IPv6,
    IPv6ExtHdrDestOpt,
    IPv6ExtHdrFragment,
    IPv6ExtHdrHopByHop,
    IPv6ExtHdrRouting,
)

from support.ipv6 import BOARD6, FAR, LINK_LOCAL, PEER6, ROUTER, accepted, advertisement, data_of, icmp_of, mac6
from support.scripted import BOARD, PEER
from support.tcp_peer import error_of

HEADER = IPv6(src=PEER6, dst=BOARD6)
DATA = random.Random(6).randbytes(8192)


@pytest.fixture
def udp(net):
    net.exec("u = socket.socket(socket.AF_INET6, socket.SOCK_DGRAM)\nu.bind(('::', 7))\nu.setblocking(False)")
    return net


def datagram(data, *headers, header=HEADER, **fields):
    for each in headers:
        header = header / each
    return header / UDP(**{"sport": 5000, "dport": 7} | fields) / data


def pieces(packet, size=1448, identification=7):
    """Cut up all that follows the first header."""
    whole = IPv6(bytes(packet))
    payload = bytes(whole)[40:]
    return [
        IPv6(src=whole.src, dst=whole.dst)
        / IPv6ExtHdrFragment(nh=whole.nh, offset=at // 8, m=at + size < len(payload), id=identification)
        / payload[at : at + size]
        for at in range(0, len(payload), size)
    ]


def joined(frames, mtu=1500):
    headers = [frame[IPv6ExtHdrFragment] for frame in frames]
    assert all(40 + frame.plen <= mtu for frame in frames) and len({each.id for each in headers}) == 1
    assert [each.m for each in headers] == [1] * (len(frames) - 1) + [0]
    payload = b""
    for frame, header in zip(frames, headers):
        assert header.offset * 8 == len(payload)
        payload += frame.original[62 : 54 + frame.plen]
    start = IPv6(src=frames[0][IPv6].src, dst=frames[0][IPv6].dst, nh=headers[0].nh)
    assert inet6.in6_chksum(start.nh, start, payload) == 0
    return payload


def waiting(net):
    net.exec("got = []\nwhile data := u.read(): got.append(data)")
    return net.eval("got")


@pytest.mark.parametrize(
    "source, target, answering",
    [(PEER6, BOARD6, BOARD6), (FAR, BOARD6, BOARD6), (ROUTER, LINK_LOCAL, LINK_LOCAL), (ROUTER, "ff02::1", LINK_LOCAL)],
)
def test_echo(net, source, target, answering):
    for size in 0, 1, 1452:
        net.inject(IPv6(src=source, dst=target) / ICMPv6EchoRequest(id=3, seq=4, data=DATA[:size]))
        (reply,) = net.messages(ICMPv6EchoReply)
        assert (reply[IPv6].src, reply[IPv6].dst, reply.id, reply.seq) == (answering, source, 3, 4)
        assert reply.data == DATA[:size]


def test_a_large_echo(net):
    net.inject(*pieces(HEADER / ICMPv6EchoRequest(data=DATA)))
    assert joined(net.sent())[8:] == DATA


@pytest.mark.parametrize(
    "packet, counter",
    [
        (IPv6(src=PEER6, dst=BOARD6, version=4) / ICMPv6EchoRequest(), "ip_malformed"),
        (IPv6(src=PEER6, dst=BOARD6, plen=9) / ICMPv6EchoRequest(), "ip_malformed"),
        (IPv6(src=PEER6, dst="2001:db8::3") / ICMPv6EchoRequest(), "ip_not_ours"),
        (IPv6(src=PEER6, dst="::1") / ICMPv6EchoRequest(), "ip_not_ours"),
        (IPv6(src=PEER6, dst="ff02::2") / ICMPv6EchoRequest(), "ip_not_ours"),
        (IPv6(src="ff02::1", dst=BOARD6) / ICMPv6EchoRequest(), "ip_bad_source"),
        (HEADER / ICMPv6EchoRequest(cksum=1), "icmp_bad_checksum"),
        (HEADER / inet6.ICMPv6ND_Redirect(), "icmp_ignored"),
        (HEADER / ICMPv6DestUnreach() / b"short", "icmp_malformed"),
        (datagram(b"x", chksum=0), "udp_bad_checksum"),
        (datagram(b"x", chksum=1), "udp_bad_checksum"),
        (datagram(b"x", len=10), "udp_malformed"),
        (datagram(b"x", dport=8, header=IPv6(src=PEER6, dst="ff02::1")), "udp_no_port"),
    ],
)
def test_what_is_dropped_in_silence(udp, packet, counter):
    udp.inject(packet)
    assert (udp.sent(), waiting(udp), udp.count(counter)) == ([], [], 1)


def test_datagrams_of_both_versions(udp):
    udp.inject(datagram(b"six"), IP(src=PEER, dst=BOARD) / UDP(sport=5, dport=7) / b"four")
    udp.inject(datagram(b"all", header=IPv6(src=ROUTER, dst="ff02::1")))
    got = [udp.eval("u.recvfrom(9)") for _ in range(3)]
    assert got == [(b"six", (PEER6, 5000)), (b"four", (PEER, 5)), (b"all", (ROUTER, 5000))]
    for data, address in got + [(b"", (PEER6, 9, 0, 0)), (b"group", ("ff02::fb", 9))]:
        udp.exec(f"u.sendto({data!r}, {address!r})")
        (frame,) = udp.sent()
        assert (frame.payload.dst, frame.sport, frame.dport, frame[UDP].len - 8) == (
            *address[:1],
            7,
            address[1],
            len(data),
        )
    assert (frame.dst, frame.hlim, frame[IPv6].src) == (mac6("ff02::fb"), 1, LINK_LOCAL)


def test_a_socket_that_is_bound_to_ipv4_keeps_to_it(net):
    net.exec("u = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)\nu.bind(('0.0.0.0', 7))\nu.setblocking(False)")
    net.inject(datagram(b"six"))
    assert waiting(net) == [] and len(net.messages(ICMPv6DestUnreach)) == 1
    assert error_of(net, f"u.sendto(b'', ({PEER6!r}, 9))") == errno.EINVAL


def test_a_socket_sends_from_the_address_that_it_is_bound_to(net):
    net.exec("u = socket.socket(socket.AF_INET6, socket.SOCK_DGRAM)")
    assert error_of(net, f"u.bind(({PEER6!r}, 7))") == errno.EADDRNOTAVAIL
    net.exec(f"u.bind(({BOARD6!r}, 7))\nu.sendto(b'', ({ROUTER!r}, 9))")
    assert net.sent()[0][IPv6].src == BOARD6
    assert error_of(net, f"u.sendto(b'', ({PEER!r}, 9))") == errno.EINVAL


@pytest.mark.parametrize("size", [3, 1452])
def test_a_closed_port_is_reported_with_all_that_fits(net, size):
    net.inject(packet := datagram(DATA[:size]))
    (error,) = net.messages(ICMPv6DestUnreach)
    assert (error.code, error.original[62:]) == (4, bytes(packet)[:1232])


def test_errors_are_limited(net):
    net.inject(datagram(b"x"))
    net.inject(*[datagram(b"x")] * 14, *[IPv6(src=PEER6, dst=BOARD6, nh=253)] * 15)
    assert (len(net.sent()), net.count("icmp_error_limited")) == (20, 10)


def test_a_connected_socket_with_no_route_still_has_a_name(udp):
    udp.exec(f"u.connect(({FAR!r}, 9))")
    udp.inject(advertisement(lifetime=0))
    assert udp.eval("u.getsockname()") == ("::", 7)


def test_a_connected_socket_hears_of_a_closed_port(udp):
    udp.exec(f"u.connect(({PEER6!r}, 9))\nu.send(b'x')")
    assert udp.eval("u.getsockname(), u.getpeername()") == ((BOARD6, 7), (PEER6, 9))
    udp.inject(HEADER / ICMPv6DestUnreach(code=4) / udp.sent()[0].original[14:])
    assert error_of(udp, "u.recv(1)") == errno.ECONNREFUSED
    udp.exec("u.connect(('::1', 9))\nu.send(b'x')")
    assert error_of(udp, "u.recv(1)") == errno.ECONNREFUSED


@pytest.mark.parametrize("size, count", [(1452, 1), (1453, 2), (1472, 2), (1473, 2), (8192, 6)])
def test_what_does_not_fit_goes_in_fragments(udp, size, count):
    udp.exec(f"u.sendto({DATA[:size]!r}, ({PEER6!r}, 9))")
    frames = udp.sent()
    assert len(frames) == count and (joined(frames)[8:] if count > 1 else data_of(frames[0])) == DATA[:size]


def test_packet_too_big_holds_for_ten_minutes(udp):
    send = f"u.sendto({DATA[:1400]!r}, ({FAR!r}, 9))"
    udp.exec(send)
    udp.inject(HEADER / inet6.ICMPv6PacketTooBig(mtu=1280) / udp.sent()[0].original[14:1000])
    udp.exec(send)
    assert joined(udp.sent(), 1280)[8:] == DATA[:1400]
    udp.advance(minutes=10, seconds=1, step=1000)
    udp.exec(send)
    assert len(udp.sent()) == 1


def test_unread_datagrams_from_many_hosts_leave_room_for_others(udp):
    udp.inject(*(datagram(b"", header=IPv6(src=f"2001:db8:f::{number}", dst=BOARD6)) for number in range(1, 201)))
    accepted(udp)
    assert [udp.eval("u.recvfrom(1)[1][0]") for _ in range(60)] == [f"2001:db8:f::{number}" for number in range(1, 61)]


def test_extension_headers_are_skipped(udp):
    unknown = IPv6ExtHdrDestOpt(options=[HBHOptUnknown(otype=0x1E, optdata=b"12345"), inet6.Pad1()])
    udp.inject(datagram(b"a", IPv6ExtHdrHopByHop(), unknown, IPv6ExtHdrRouting(), IPv6ExtHdrFragment(), unknown))
    udp.inject(datagram(b"b", *[unknown] * 8), IPv6(src=PEER6, dst=BOARD6, nh=59) / b"nothing")
    assert (waiting(udp), udp.sent()) == ([b"a", b"b"], [])
    peer = accepted(udp)
    udp.inject(HEADER / unknown / peer.segment("PA", b"hello").payload)
    assert udp.eval("s.recv(9)") == b"hello"


def test_extension_headers_are_bounded(udp):
    packets = [
        datagram(b"x", *[IPv6ExtHdrDestOpt()] * 9),
        datagram(b"x", IPv6ExtHdrDestOpt(options=[inet6.Pad1()] * 22)),
        datagram(b"x", IPv6ExtHdrDestOpt(len=200)),
        datagram(b"x", IPv6ExtHdrDestOpt(options=[inet6.PadN(optlen=9, optdata=bytes(4))])),
        datagram(b"x", IPv6ExtHdrFragment(), IPv6ExtHdrFragment()),
        datagram(b"x", IPv6ExtHdrDestOpt(options=[HBHOptUnknown(otype=0x5E)])),
        IPv6(src=PEER6, dst=BOARD6, nh=60) / b"\x11",
    ]
    udp.inject(*packets)
    assert (waiting(udp), udp.sent(), udp.count("ip6_bad_extension")) == ([], [], len(packets))


@pytest.mark.parametrize(
    "headers, code, pointer, for_a_group",
    [
        ([IPv6ExtHdrDestOpt(options=[HBHOptUnknown(otype=0x9E)])], 2, 42, True),
        ([IPv6ExtHdrHopByHop(options=[HBHOptUnknown(otype=0xDE)])], 2, 42, False),
        ([IPv6ExtHdrRouting(addresses=[FAR], segleft=1)], 0, 42, False),
        ([IPv6ExtHdrDestOpt(), IPv6ExtHdrHopByHop()], 1, 40, False),
        ([IPv6ExtHdrHopByHop(), IPv6ExtHdrDestOpt(nh=253)], 1, 48, False),
    ],
)
def test_parameter_problems(udp, headers, code, pointer, for_a_group):
    udp.inject(packet := datagram(b"x", *headers))
    (error,) = udp.messages(ICMPv6ParamProblem)
    assert (error.code, error.ptr, error.original[62:]) == (code, pointer, bytes(packet))
    udp.inject(datagram(b"x", *headers, header=IPv6(src=PEER6, dst="ff02::1")))
    assert (len(udp.sent()), waiting(udp)) == (for_a_group, [])


@pytest.mark.parametrize("size, step", [(8192, 1448), (1473, 512), (100, 8)])
def test_fragments_are_joined_in_any_order(udp, size, step):
    first, second = (pieces(datagram(DATA[:size]), step, high << 16 | 7) for high in (1, 2))
    random.Random(size).shuffle(first)
    udp.inject(second[-1], *first)
    assert waiting(udp) == [DATA[:size]]
    udp.inject(*second[:-1])
    assert waiting(udp) == [DATA[:size]]


def test_a_fragmented_segment_with_a_header_inside(net):
    peer = accepted(net)
    net.inject(*pieces(HEADER / IPv6ExtHdrDestOpt() / peer.segment("PA", DATA[:200]).payload, 64))
    assert net.eval("s.recv(999)") == DATA[:200]


def test_fragments_have_the_bounds_of_ipv4(udp):
    whole = datagram(DATA[:3000])
    udp.inject(pieces(whole, 1024)[0], *pieces(whole, 1000)[1:])
    udp.inject(*pieces(datagram(DATA + b"x"), identification=8))
    assert (waiting(udp), udp.count("ip_bad_fragment"), udp.count("ip_too_large")) == ([], 1, 1)
    udp.inject(*(pieces(whole, identification=number)[1] for number in range(20, 30)))
    assert udp.count("ip_reassembly_full") >= 6


def test_the_sender_hears_of_fragments_that_never_came(udp):
    udp.inject(pieces(datagram(DATA))[0], pieces(HEADER / ICMPv6DestUnreach() / DATA, identification=8)[0])
    udp.advance(seconds=17)
    (error,) = udp.sent()
    assert (icmp_of(error).type, icmp_of(error).code, error[IPv6].dst, error.original[102:106]) == (
        (3, 1, PEER6, b"\x13\x88\0\7")
    )
