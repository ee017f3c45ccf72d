"""nic.allow(), pings and the MTU, over IPv6."""

import pytest
from scapy.layers.inet import UDP
from scapy.layers.inet6 import ICMPv6EchoRequest, IPv6, IPv6ExtHdrFragment, fragment6

from support.ipv6 import BOARD6, PEER6, Peer6, accepted, listen
from support.tcp_peer import Peer


def is_answered(peer):
    peer.send("S")
    return bool(peer.received())


@pytest.mark.parametrize(
    ("networks", "answered"),
    [
        (["2001:db8::/127"], [True, False, False]),
        (["::/0"], [True, True, False]),
        (["0.0.0.0/0"], [False, False, True]),
        (["::ffff:192.0.2.0/120"], [False, False, False]),
        (["192.0.2.1", "2001:db8::2"], [False, True, True]),
    ],
)
def test_a_rule_of_one_version_never_lets_the_other_in(net, networks, answered):
    listen(net)
    net.exec(f"nic.allow({networks})")
    peers = Peer6(net, port=1), Peer6(net, address="2001:db8::2", port=2), Peer(net, port=3)
    assert list(map(is_answered, peers)) == answered


def test_strangers_do_not_fill_the_table_of_peers(net):
    listen(net)
    net.exec(f"nic.allow([{PEER6!r}])")
    for host in range(200):
        Peer6(net, address=f"2001:db8::1:{host:x}").send("S")
    assert (net.count("access_denied"), net.count("ip6_too_many_peers")) == (200, 0)
    assert is_answered(Peer6(net))


def test_a_refused_segment_does_not_disturb_its_senders_open_connection(net):
    peer = accepted(net)
    net.exec("nic.allow([])")
    assert not is_answered(Peer6(net, port=1))
    peer.send("PA", b"hi")
    assert net.eval("s.recv(2)") == b"hi"


def test_fragments(net):
    net.exec("u = socket.socket(socket.AF_INET6, socket.SOCK_DGRAM)\nu.bind(('::', 7))\nu.setblocking(False)")
    net.exec(f"nic.allow([{PEER6!r}], 7)")
    for source in "2001:db8::2", PEER6:
        whole = IPv6(src=source, dst=BOARD6) / IPv6ExtHdrFragment() / UDP(sport=5000, dport=7) / bytes(3000)
        net.inject(*fragment6(whole, 1500))
    assert (net.eval("u.recvfrom(9000)[1][0]"), net.count("access_denied")) == (PEER6, 3)


def test_pings_can_be_switched_off(net):
    net.exec("nic.config(ping=False)")
    net.inject(IPv6(src=PEER6, dst=BOARD6) / ICMPv6EchoRequest())
    assert (net.sent(), net.count("access_denied")) == ([], 1)


def test_the_mtu(net):
    net.exec(f"u = socket.socket(socket.AF_INET6, socket.SOCK_DGRAM)\nu.connect(({PEER6!r}, 7))\nu.send(b'x')")
    net.exec("nic.config(mtu=1400); u.send(bytes(1360))")
    assert [frame[IPv6].plen + 40 for frame in net.sent()] == [49, 1400, 64]
    peer = accepted(net)
    assert (peer.syn.options["MSS"], net.eval("s.getsockopt(socket.IPPROTO_TCP, socket.TCP_MAXSEG)")) == (1340, 1340)


def test_name_servers_of_both_versions(net):
    net.exec(f"nic.ipconfig(dns=[{PEER6!r}, '192.0.2.53'])")
    assert net.eval("nic.ipconfig('dns_servers')") == (PEER6, "192.0.2.53")
