"""IPv6 for the scripted tests: a link with a router and neighbours, and the other end of a TCP connection.

    def test_ping(net):                          # a Stack with IPv6 on, and an address from ROUTER
        net.inject(IPv6(src=PEER6, dst=BOARD6) / ICMPv6EchoRequest())
        (reply,) = net.sent()                    # with its checksum verified

While `net.quiet`, solicitations are answered as mac6(address), and neighbour discovery and MLD stay out of sent().
"""

import errno
import socket
from contextlib import ExitStack, closing

import pytest
from scapy.layers import inet6
from scapy.layers.inet import IP, TCP, UDP
from scapy.layers.inet6 import ICMPv6ND_NA, ICMPv6ND_NS, IPv6, IPv6ExtHdrFragment, in6_chksum
from scapy.layers.l2 import Ether

from support.dnsmasq import start_dnsmasq
from support.scripted import BOARD, BOARD_MAC, PEER, Stack
from support.tcp_peer import Peer

LINK_LOCAL = "fe80::c0ff:fe00:202"  # from BOARD_MAC
BOARD6 = "2001:db8::c0ff:fe00:202"
SOLICITED = "ff02::1:ff00:202"
ROUTER = "fe80::1"
PEER6 = "2001:db8::1"
FAR = "2001:db8:ffff::9"  # behind the router
TENTATIVE, DEPRECATED, PREFERRED, DUPLICATE = 0x08, 0x10, 0x30, 0x40
_HOUSEKEEPING = range(130, 137), (143,)


def packed(address):
    return socket.inet_pton(socket.AF_INET6, address)


def mac6(address):
    raw = packed(address)
    return ((b"\x33\x33" if raw[0] == 0xFF else b"\2\6") + raw[-4:]).hex(":")


def prefix(text="2001:db8::", valid=86400, preferred=14400, **fields):
    return inet6.ICMPv6NDOptPrefixInfo(prefix=text, validlifetime=valid, preferredlifetime=preferred, **fields)


def advertisement(*options, source=ROUTER, lifetime=9000, hlim=255, **fields):
    packet = IPv6(src=source, dst="ff02::1", hlim=hlim) / inet6.ICMPv6ND_RA(routerlifetime=lifetime, **fields)
    for option in options:
        packet /= option
    return packet


def neighbour_advertisement(address, mac=None, dst=LINK_LOCAL, **flags):
    flags = {"R": address.startswith("fe80"), "S": 1, "O": 1} | flags
    option = inet6.ICMPv6NDOptDstLLAddr(lladdr=mac or mac6(address))
    return IPv6(src=address, dst=dst) / ICMPv6ND_NA(tgt=address, **flags) / option


def icmp_of(frame):
    """Return the frame's ICMPv6 message, or None."""
    layer = frame.payload.payload
    layer = layer.payload if isinstance(layer, inet6.IPv6ExtHdrHopByHop) else layer
    return layer if isinstance(frame.payload, IPv6) and isinstance(layer, inet6._ICMPv6) else None


def _verify(frame):
    packet = frame[IPv6]
    payload = frame.original[54 : 54 + packet.plen]
    assert len(payload) == packet.plen and packet.version == 6
    if not isinstance(packet.payload, IPv6ExtHdrFragment):
        protocol, payload = (payload[0], payload[8:]) if packet.nh == 0 else (packet.nh, payload)
        assert in6_chksum(protocol, IPv6(src=packet.src, dst=packet.dst), payload) == 0, "checksum"
        assert not isinstance(packet.payload, UDP) or packet[UDP].chksum


class Net(Stack):
    quiet = True
    silent = ()  # neighbours that do not answer
    serve = None  # as Stack.responder's function

    def __init__(self, **options):
        super().__init__(**options)
        self.responder(self._answer)

    def _answer(self, frame):
        message = icmp_of(frame)
        if self.quiet and isinstance(message, ICMPv6ND_NS):
            asked = frame[IPv6].src != "::" and message.tgt not in self.silent
            return [neighbour_advertisement(message.tgt, dst=frame[IPv6].src)] if asked else None
        return self.serve and self.serve(frame)

    @staticmethod
    def _encoded(frame):
        if isinstance(frame, IPv6):
            sender = mac6(ROUTER if frame.src.startswith("ff") else frame.src)
            frame = Ether(src=sender, dst=mac6(frame.dst) if frame.dst.startswith("ff") else BOARD_MAC) / frame
        return Stack._encoded(frame)

    def sent(self):
        frames = []
        for frame in super().sent():
            if isinstance(frame.payload, IPv6):
                _verify(frame)
            message = icmp_of(frame)
            if not (self.quiet and message and any(message.type in kinds for kinds in _HOUSEKEEPING)):
                frames.append(frame)
        return frames

    def messages(self, kind):
        """Return the frames that were sent with this class of ICMPv6 message, and forget the others."""
        return [frame for frame in self.sent() if type(icmp_of(frame)) is kind]

    def addresses(self):
        return {row[0]: row[1] for row in self.eval("nic.ipconfig('addr6')")}

    def configure(self, *options):
        self.exec("nic.ipconfig(autoconf6=True)")
        self.advance(1500)
        self.inject(advertisement(prefix(), *options))
        self.advance(3000)
        assert self.addresses() == {LINK_LOCAL: PREFERRED, BOARD6: PREFERRED}
        self.sent()
        return self


class Peer6(Peer):
    """As Peer, with an `address` and a `board` of IPv6. `ip=` has the fields of that header."""

    def __init__(self, stack, address=PEER6, board=BOARD6, mss=1440, **options):
        super().__init__(stack, address=address, mss=mss, **options)
        self.board = board

    def segment(self, *arguments, ip=None, **keywords):
        packet = super().segment(*arguments, ip={"src": PEER}, **keywords)
        return IPv6(**{"src": self.address, "dst": self.board, "tc": packet.tos} | (ip or {})) / packet.payload

    def _note(self, frame):
        packet = frame[IPv6]
        assert (packet.src, packet.dst) == (self.board, self.address)
        start = Ether(src=frame.src, dst=frame.dst) / IP(src=PEER, dst=BOARD, tos=packet.tc, proto=6)
        as_ipv4 = Ether(bytes(start / frame.original[54 : 54 + packet.plen]))
        as_ipv4.time = frame.time
        segment = super()._note(as_ipv4)
        segment.frame = frame
        return segment


def listen(net, host="::", port=80, name="server"):
    net.exec(f"{name} = socket.socket(socket.AF_INET6)\n{name}.setblocking(False)")
    net.exec(f"{name}.bind(({host!r}, {port}))\n{name}.listen(200)")


def accepted(net, rtt=0, **options):
    peer = Peer6(net, **options)
    if not net.eval("'server' in globals()"):
        listen(net)
    peer.send("SEC" if peer.ecn else "S")
    peer.syn = peer.expect("SAE" if peer.ecn else "SA", ack=peer.seq)
    net.advance(rtt)
    peer.send("A")
    net.exec(f"{peer.name}, remote = server.accept()\n{peer.name}.setblocking(False)")
    return peer


def connecting(net, **options):
    peer = Peer6(net, board_port=None, **options)
    net.exec(f"{peer.name} = socket.socket(socket.AF_INET6)\n{peer.name}.setblocking(False)")
    with pytest.raises(OSError) as caught:
        net.exec(f"{peer.name}.connect({(peer.address, peer.port)})")
    assert caught.value.errno == errno.EINPROGRESS
    return peer


def data_of(frame):
    """The payload of a UDP datagram or a TCP segment."""
    header = 8 if UDP in frame else 4 * frame[TCP].dataofs
    return frame.original[54 + header : 54 + frame[IPv6].plen]


@pytest.fixture
def make_net():
    """A function with the keywords of Stack. IPv6 is still off."""
    with ExitStack() as stacks:
        yield lambda **options: stacks.enter_context(closing(Net(**options)))


@pytest.fixture
def net(make_net):
    return make_net().configure()


def start_router(network, *options):
    """Make the kernel of a test's network 2001:db8::1, with dnsmasq advertising that prefix and itself for DNS."""
    network.run("ip", "address", "add", f"{PEER6}/64", "dev", "tap0", "nodad")
    network.run("ip", "address", "add", f"{ROUTER}/64", "dev", "tap0", "nodad")
    network.sysctl("net.ipv6.conf.all.forwarding", 1)  # or it would tell its neighbours that it is no router
    network.sysctl("net.ipv6.neigh.tap0.mcast_solicit", 200)  # an emulated board's seconds are longer
    router = "--enable-ra", "--dhcp-range=2001:db8::,ra-only,1h", f"--host-record=six.test,{PEER6}"
    return start_dnsmasq(network, *router, *options)
