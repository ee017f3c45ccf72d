"""Packets that wait for a neighbour, in both versions of IP (RFC 1122 section 2.3.2.2, RFC 4861 section 7.2.2)."""

import errno

import pytest
from scapy.layers.inet import TCP, UDP
from scapy.layers.inet6 import ICMPv6ND_NS
from scapy.layers.l2 import ARP, Ether

from support.ipv6 import BOARD6, neighbour_advertisement
from support.scripted import BOARD, BOARD_MAC, mac_of

CONNECT = """
def connect(address):
    sock = socket.socket(family)
    sock.setblocking(False)
    try:
        sock.connect((address, 502))
    except OSError as error:
        assert error.errno == errno.EINPROGRESS
    return sock
"""


class Link:
    """Hosts are numbers from 10 on. Those that are `present` answer when they are asked for."""

    def __init__(self, net, version):
        self.net, self.version = net, version
        self.present, self.asked = (), []
        self.patience_ms = 4000 if version == 4 else 3000
        net.quiet, net.serve = False, self._hear
        net.answer_arp(False)
        net.exec(f"family = socket.AF_INET{'6' * (version == 6)}; u = socket.socket(family, socket.SOCK_DGRAM)")
        net.exec(CONNECT)

    def address(self, host):
        return f"192.0.2.{host}" if self.version == 4 else f"2001:db8::{host}"

    def _host(self, address):
        return int(address.replace(":", ".").rpartition(".")[2])

    def answer(self, host):
        address = self.address(host)
        if self.version == 6:
            return neighbour_advertisement(address, dst=BOARD6)
        return Ether(src=mac_of(address), dst=BOARD_MAC) / ARP(op=2, hwsrc=mac_of(address), psrc=address, pdst=BOARD)

    def _hear(self, frame):
        if ARP in frame or ICMPv6ND_NS in frame:
            self.asked.append(host := self._host(frame.pdst if ARP in frame else frame.tgt))
            return [self.answer(host)] * (host in self.present)
        return None

    def send(self, datagrams):
        """Each is (host, data). The stack is not polled between them."""
        self.net.exec("\n".join(f"u.sendto({data!r}, ({self.address(host)!r}, 514))" for host, data in datagrams))

    def delivered(self):
        frames = [frame for frame in self.net.sent() if UDP in frame]
        return [(self._host(frame.payload.dst), bytes(frame[UDP].payload)[: frame[UDP].len - 8]) for frame in frames]

    def lost(self):
        return self.net.count("arp_queue_full") + self.net.count("nd_queue_full")


@pytest.fixture(params=[4, 6], ids=["ipv4", "ipv6"])
def link(net, request):
    return Link(net, request.param)


@pytest.mark.parametrize("live", [10, 30, 50])
def test_absent_hosts_hold_up_no_connection_and_each_fails_in_time(link, live):
    net, link.present = link.net, [live]
    began = net.now
    net.exec(f"sockets = [connect(address) for address in {[link.address(host) for host in range(10, 51)]}]")
    net.advance(20)
    assert [frame.payload.dst for frame in net.sent() if TCP in frame] == [link.address(live)]
    net.advance(began + link.patience_ms + 100 - net.now)
    errors = net.eval("[sock.status()['error'] for sock in sockets]")
    assert errors == [0 if host == live else errno.EHOSTUNREACH for host in range(10, 51)]


@pytest.mark.parametrize("count, size", [(8, 10), (60, 1400)])
def test_a_late_answer_finds_its_packet_whatever_was_sent_to_a_dead_host(link, count, size):
    link.send([(10, b"first")] + [(11, bytes(size))] * count)
    link.net.advance(1500)
    link.net.inject(link.answer(10))
    assert link.delivered() == [(10, b"first")]


@pytest.mark.parametrize("count, size", [(20, 60), (100, 60), (40, 1400)])
def test_a_burst_to_a_host_that_is_not_yet_known_is_whole(link, count, size):
    link.present = [10]
    burst = [(10, b"%0*d" % (size, number)) for number in range(count)]
    link.send(burst)
    link.net.advance(10)
    assert link.delivered() == burst and not link.lost()


def test_dozens_of_neighbours_in_turn_lose_nothing_and_are_asked_for_once(link):
    link.present = hosts = range(10, 70)
    for turn in b"one", b"two", b"three":
        link.send([(host, turn) for host in hosts])
        link.net.advance(200)
        assert sorted(link.delivered()) == [(host, turn) for host in hosts]
    assert sorted(link.asked) == list(hosts)


def test_more_neighbours_than_the_cache_holds_lose_nothing(link):
    link.present = hosts = range(10, 90)
    for turn in b"one", b"two":
        link.send([(host, turn) for host in hosts])
        link.net.advance(200)
        assert sorted(link.delivered()) == [(host, turn) for host in hosts]


def test_what_waits_is_bounded_in_bytes_and_goes_when_nobody_answers(link):
    net = link.net
    used = "__import__('gc').collect() or __import__('gc').mem_alloc()"
    link.send([(9, b"loads the code")])
    net.advance(seconds=5)
    before = net.eval(used)
    net.exec(
        f"u.setblocking(False)\nfor n in range(300): u.sendto(bytes(1400), ({link.address('%d')!r} % (10 + n % 5), 9))"
    )
    assert net.eval(used) - before < 25_000 and link.lost() > 280
    net.advance(seconds=5)
    assert net.eval(used) - before < 4000
