"""SOCK_RAW for ICMP."""

import errno

import pytest
from scapy.layers.inet import ICMP, IP, UDP, defragment, fragment

from support.scripted import BOARD, PEER

OTHER = "192.0.2.9"
OPEN = "socket.socket(socket.AF_INET, socket.SOCK_RAW, socket.IPPROTO_ICMP)"


@pytest.fixture
def raw(stack):
    stack.exec(f"r = {OPEN}; r.setblocking(False); r.bind(('', 0))")
    return stack


def reply(source=PEER, data=b"data"):
    return IP(src=source, dst=BOARD, ttl=57) / ICMP(type=0, id=5) / data


@pytest.mark.parametrize("size", [0, 1, 1472, 1473, 8000])
def test_messages_go_as_they_are_and_come_behind_their_header(raw, size):
    data = (bytes(range(251)) * 40)[:size]
    request = bytes(ICMP(id=5) / data)
    assert raw.eval(f"r.setsockopt(0, socket.IP_TTL, 3) or r.sendto({request!r}, ({PEER!r}, 0))") == len(request)
    (sent,) = defragment([frame[IP] for frame in raw.sent()])
    assert (sent.dst, sent.proto, sent.ttl, bytes(sent)[20 : 20 + len(request)]) == (PEER, 1, 3, request)
    raw.inject(*fragment(reply(data=data), 1480))
    packet, sender = raw.eval("r.recvfrom(9000)")
    assert sender == (PEER, 0) and packet[20:] == bytes(reply(data=data))[20:]
    assert (IP(packet).src, IP(packet).ttl, IP(packet).len) == (PEER, 57, len(packet))


def test_each_socket_hears_but_a_connected_one_only_its_peer(raw):
    raw.exec(f"c = {OPEN}; c.setblocking(False); c.connect(({PEER!r}, 1))")
    raw.inject(reply(OTHER), reply())
    assert raw.eval("r.read(), r.read(), r.read()") == (bytes(reply(OTHER)), bytes(reply()), None)
    assert raw.eval("c.read(), c.read()") == (bytes(reply()), None)


def test_errors_are_heard_as_traceroute_needs(raw):
    error = IP(src=OTHER, dst=BOARD) / ICMP(type=11) / IP(src=BOARD, dst=PEER) / ICMP()
    raw.inject(error)
    assert raw.eval("r.recv(99)") == bytes(error)


def test_the_board_still_answers_pings(raw):
    raw.inject(IP(src=PEER, dst=BOARD) / ICMP(id=7))
    assert [frame[ICMP].type for frame in raw.sent()] == [0]
    assert IP(raw.eval("r.recv(99)"))[ICMP].type == 8


def test_it_hears_no_datagram_and_no_damaged_message(raw):
    raw.inject(IP(src=PEER, dst=BOARD) / UDP(dport=0), IP(src=PEER, dst=BOARD) / ICMP(type=0, chksum=1))
    assert raw.eval("r.read()") is None


def test_an_unread_socket_holds_little(raw):
    raw.inject(*[reply(data=bytes(1000))] * 30)
    assert raw.eval("sum(len(r.read() or b'') for _ in range(30))") <= 8192
    assert raw.count("udp_queue_full")


@pytest.mark.parametrize(
    "call, error",
    [
        ("socket.socket(socket.AF_INET, socket.SOCK_RAW, socket.IPPROTO_TCP)", errno.EINVAL),
        ("r.send(b'12345678')", errno.ENOTCONN),
        ("r.sendto(b'12345678', ('fe80::1', 0))", errno.EINVAL),
        ("r.listen()", errno.EOPNOTSUPP),
        ("r.close() or r.recv(9)", errno.EBADF),
    ],
)
def test_mistakes(raw, call, error):
    raw.exec("socket.socket(socket.AF_INET6)")
    with pytest.raises(OSError) as caught:
        raw.eval(call)
    assert caught.value.errno == error
