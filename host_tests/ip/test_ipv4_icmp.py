"""IPv4 and ICMP (RFC 791, RFC 792, RFC 1122 section 3.2)."""

import errno

import pytest
from scapy.layers.inet import ICMP, IP, TCP, UDP, IPOption_NOP, IPOption_RR
from scapy.layers.l2 import Ether

from support.scripted import BOARD, BOARD_MAC, PEER, PEER_MAC

PROVOCATIONS = ICMP(), TCP(dport=9), UDP(sport=9, dport=9), b"for protocol 0"


def packet(payload=None, **fields):
    return Ether(src=PEER_MAC, dst=BOARD_MAC) / IP(**{"src": PEER, "dst": BOARD} | fields) / (payload or ICMP())


@pytest.mark.parametrize(
    "frame, counter",
    [
        (bytes(packet())[:33], "ip_malformed"),
        *((packet(**field), "ip_malformed") for field in ({"version": 6}, {"ihl": 4}, {"ihl": 15}, {"len": 19})),
        (packet(len=29), "ip_malformed"),
        (packet(options=b"\7\x09\0\0"), "ip_malformed"),
        (packet(options=b"\7\0\0\0"), "ip_malformed"),
        (packet(chksum=1), "ip_bad_checksum"),
        (packet(dst="192.0.2.3"), "ip_not_ours"),
        (packet(dst="127.0.0.1"), "ip_not_ours"),
        (packet(dst="224.0.0.9"), "ip_not_ours"),
        (packet(ICMP(chksum=1)), "icmp_bad_checksum"),
        (packet(b"\x08\0\xf7\xff", proto=1), "icmp_bad_checksum"),
        (packet(ICMP(type="redirect", gw="192.0.2.9")), "icmp_ignored"),
        (packet(ICMP(type="source-quench")), "icmp_ignored"),
        (packet(ICMP(type=3) / bytes(IP(src=BOARD, dst=PEER))), "icmp_malformed"),
        (packet(UDP(dport=9, chksum=1)), "udp_bad_checksum"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_packet_is_counted_and_not_answered(stack, frame, counter):
    stack.inject(frame)
    assert not stack.sent() and stack.count(counter) == 1


def test_nothing_answers_a_group_or_an_impossible_source(stack):
    sources = "255.255.255.255", "192.0.2.255", "224.0.0.1", "240.0.0.1", "127.0.0.1", BOARD, "0.0.0.0"
    stack.inject(*[packet(payload, src=source) for source in sources for payload in PROVOCATIONS])
    assert not stack.sent() and stack.count("ip_bad_source") == 6 * len(PROVOCATIONS)


def test_nothing_answers_what_was_broadcast(stack):
    for payload in PROVOCATIONS:
        on_the_link = packet(payload)
        on_the_link.dst = "ff:ff:ff:ff:ff:ff"
        stack.inject(on_the_link, *[packet(payload, dst=to) for to in ("255.255.255.255", "192.0.2.255", "224.0.0.1")])
        assert not stack.sent()
        stack.inject(packet(payload))
        assert len(stack.sent()) == 1


@pytest.mark.parametrize("interpreted", [False, True], ids=["viper", "checked pointers"])
def test_echo_of_any_size_with_options_skipped_and_padding_trimmed(make_stack, interpreted):
    stack = make_stack(interpreted=interpreted)
    for size in (0, 1, 17, 18, 19, 555, 1450):
        for options in ([], [IPOption_NOP(), IPOption_RR(routers=["0.0.0.0"])]):
            data = bytes(at % 251 for at in range(size))
            stack.inject(bytes(packet(ICMP(id=7, seq=size) / data, options=options)) + b"padding")
            (reply,) = stack.sent()
            assert (reply[IP].src, reply[IP].dst, reply.ttl, reply[IP].len) == (BOARD, PEER, 64, 28 + size)
            assert (reply[ICMP].type, reply[ICMP].id, reply[ICMP].seq, bytes(reply)[42 : 42 + size]) == (
                0,
                7,
                size,
                data,
            )


def test_another_network_is_reached_through_the_gateway(make_stack):
    stack = make_stack((BOARD, "255.255.255.128", PEER, PEER))
    stack.inject(packet(src="192.0.2.200"))
    assert [(frame.dst, frame[IP].dst) for frame in stack.sent()] == [(PEER_MAC, "192.0.2.200")]
    stack.exec(f"nic.ifconfig(('{BOARD}', '255.255.255.128', '0.0.0.0', '0.0.0.0'))")
    stack.inject(packet(src="192.0.2.200"))
    assert not stack.sent() and stack.count("ip_no_route") == 1
    with pytest.raises(OSError) as failure:
        stack.exec("socket.socket().connect(('192.0.2.200', 80))")
    assert failure.value.errno == errno.EHOSTUNREACH


def test_both_addresses_of_a_31_bit_network_are_hosts(make_stack):
    stack = make_stack((BOARD, "255.255.255.254", "0.0.0.0", "0.0.0.0"))
    stack.inject(packet(src="192.0.2.3"))
    assert [frame.dst for frame in stack.sent()] == ["02:00:c0:00:02:03"]


@pytest.mark.parametrize("provocation, code", [(packet(b"x" * 200, proto=99), 2), (packet(UDP(dport=9) / b"x"), 3)])
def test_errors_quote_the_packet_and_are_limited(stack, provocation, code):
    stack.inject(packet())  # which resolves the peer
    stack.sent_raw()
    for _ in range(2):
        stack.inject(*[bytes(provocation)] * 30)
        replies = stack.sent()
        assert len(replies) == 20 and (replies[0][ICMP].type, replies[0][ICMP].code) == (3, code)
        assert bytes(replies[0])[42:] == bytes(provocation)[14 : 14 + 84]
        stack.advance(seconds=1)
    assert stack.count("icmp_error_limited") == 20


@pytest.mark.parametrize(
    "provocation, limit, counter", [(ICMP(), 500, "icmp_echo_limited"), (TCP(dport=9), 200, "tcp_reset_limited")]
)
def test_pings_and_resets_are_limited(stack, provocation, limit, counter):
    stack.inject(packet())  # which resolves the peer
    stack.advance(seconds=1)
    stack.sent_raw()
    stack.inject(*[bytes(packet(provocation))] * (limit + 5))
    assert len(stack.sent_raw()) == limit and stack.count(counter) == 5


def test_a_connection_is_refused_before_the_program_has_made_a_socket(stack):
    stack.inject(packet(TCP(dport=9)))
    assert [str(frame[TCP].flags) for frame in stack.sent()] == ["RA"]


@pytest.mark.parametrize("address", [BOARD, "127.0.0.1", "127.9.9.9"])
def test_a_connection_to_itself_stays_off_the_wire(stack, address):
    stack.exec(f"""
server, client = socket.socket(), socket.socket()
server.bind(("0.0.0.0", 7))
server.listen(1)
client.connect(("{address}", 7))
client.write(bytes(range(250)) * 20)
""")
    assert stack.eval("server.accept()[0].read(5000)") == bytes(range(250)) * 20
    assert not stack.sent()
