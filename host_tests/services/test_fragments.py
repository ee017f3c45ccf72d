"""IPv4 fragments, in and out."""

import itertools
import random

import pytest
from scapy.layers.inet import ICMP, IP, UDP, IPerror, defragment, fragment

from support.scripted import BOARD, PEER

DATA = random.Random(1).randbytes(9000)


def pieces(size, identification=1, piece=1480, to=BOARD):
    packet = IP(src=PEER, dst=to, id=identification) / UDP(sport=4000, dport=7) / DATA[:size]
    return fragment(packet, piece)


def piece_at(offset, size, more=True):
    return IP(src=PEER, dst=BOARD, id=1, proto=17, frag=offset // 8, flags="MF" * more) / bytes(size)


@pytest.fixture
def udp(make_stack):
    stack = make_stack(interpreted=True)
    stack.exec("s = socket.socket(socket.AF_INET, socket.SOCK_DGRAM); s.bind(('', 7)); s.setblocking(False)")
    return stack


def test_any_order_and_duplicates(udp):
    for number, order in enumerate(itertools.permutations(range(3))):
        parts = pieces(3001, number)
        udp.inject(*(parts[index] for index in (order[0], *order)))
        assert udp.eval("s.read(), s.read()") == (DATA[:3001], None)


def test_two_senders_may_use_one_identification(udp):
    other = fragment(IP(src="192.0.2.3", dst=BOARD, id=1) / UDP(sport=4000, dport=7) / DATA[1:2001], 1480)
    udp.inject(*itertools.chain(*zip(pieces(2000), other)))
    assert udp.eval("s.read(), s.read()") == (DATA[:2000], DATA[1:2001])


def test_interleaved_datagrams(udp):
    udp.inject(*itertools.chain(*zip(pieces(2000, 1), pieces(2001, 2))))
    assert udp.eval("s.read(), s.read()") == (DATA[:2000], DATA[:2001])


@pytest.mark.parametrize(("size", "piece", "arrives"), [(8192, 552, True), (8193, 1480, False), (300, 8, False)])
def test_the_limits_of_one_datagram(udp, size, piece, arrives):
    udp.inject(*pieces(size, piece=piece))
    assert udp.eval("s.read()") == (DATA[:size] if arrives else None)


@pytest.mark.parametrize(
    "bad",
    [
        [piece_at(0, 16), piece_at(8, 16)],
        [piece_at(16, 8), piece_at(8, 8, more=False)],
        [piece_at(8, 8, more=False), piece_at(16, 8)],
        [piece_at(8, 8, more=False), piece_at(24, 8, more=False)],
        [piece_at(0, 12)],
        [piece_at(8, 0)],
    ],
    ids=["overlap", "data past the end", "more after the end", "two ends", "odd size", "empty"],
)
def test_contradictions_drop_the_datagram(udp, bad):
    udp.inject(*bad)
    assert udp.count("ip_bad_fragment") == 1
    udp.inject(*pieces(2000))
    assert udp.eval("s.read()") == DATA[:2000]


def test_the_ping_of_death(udp):
    udp.inject(piece_at(0, 8), piece_at(65528, 1480, more=False))
    assert udp.count("ip_too_large") == 1


def test_a_missing_fragment_times_out(udp):
    first, second, third = pieces(4000)
    udp.inject(first, third, pieces(2000, 2)[1], pieces(2000, 3, to="192.0.2.255")[0])
    udp.advance(seconds=15)
    assert udp.sent() == []
    udp.advance(seconds=2)
    (frame,) = udp.sent()
    assert (frame[IP].dst, frame[ICMP].type, frame[ICMP].code, frame[IPerror].id) == (PEER, 11, 1, 1)
    udp.inject(second)
    assert (udp.eval("s.read()"), udp.count("ip_reassembly_timeout")) == (None, 3)


def test_a_flood_of_beginnings_is_bounded_and_blocks_nothing(udp):
    used = "__import__('gc').collect() and 0 or __import__('gc').mem_alloc()"
    udp.inject(*pieces(2000), *pieces(2000, 2)[:1])
    before = udp.eval(f"s.read() and {used}")
    for number in range(3, 15):
        udp.inject(*pieces(8000, number)[:-1])
    assert udp.eval(used) - before < 14_000
    udp.inject(*pieces(8192, 99))
    assert udp.eval("s.read()") == DATA[:8192]


@pytest.mark.parametrize("size", [1473, 2952, 8192])
def test_sending(udp, size):
    udp.exec(f"s.sendto({DATA[:size]!r}, ('{PEER}', 9))")
    (whole,) = defragment([IP(frame.original[14 : 14 + frame.len]) for frame in udp.sent()])
    assert bytes(whole[UDP]) == bytes(IP(src=BOARD, dst=PEER) / UDP(sport=7, dport=9) / DATA[:size])[20:]


def test_a_large_ping_is_answered(udp):
    udp.inject(*fragment(IP(src=PEER, dst=BOARD) / ICMP(id=5) / DATA[:5000]))
    (whole,) = defragment([IP(frame.original[14 : 14 + frame.len]) for frame in udp.sent()])
    assert bytes(whole[ICMP]) == bytes(ICMP(type=0, id=5) / DATA[:5000])
