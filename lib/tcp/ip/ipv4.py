"""The IPv4 header (RFC 791), and sending from a host with one interface. inbound.py receives."""

from micropython import const

from ..core.counters import count
from ..core.hot import hot
from ..core.records import bits, fixed, header, u8, u16, view
from ..link import ethernet
from ..wire.checksum import checksum
from ..wire.frames import IP_AT, incoming, outgoing
from ..wire.memory import copy_word, same_word
from . import arp, host
from .paths import ADDRESS_BYTES, DIFFSERV, IPV6_NET, LOCAL, PEER, TTL

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from collections.abc import Callable

ICMP = const(1)
IGMP = const(2)
TCP = const(6)
UDP = const(17)

HEADER_BYTES = const(20)
PAYLOAD_LIMIT = const(1480)
PLAIN = const(0x45)  # version 4, and no options


@header
class Ipv4:
    form = u8(0)
    version = bits(0, 4, 4)
    header_words = bits(0, 0, 4)
    traffic_class = u8(1)
    ecn = bits(1, 0, 2)
    length = u16(2)
    identification = u16(4)
    fragment = u16(6)
    ttl = u8(8)
    protocol = u8(9)
    checksum = u16(10)
    source_net = u8(12)  # the addresses' first bytes
    destination_net = u8(16)


SOURCE = IP_AT + 12
DESTINATION = IP_AT + 16

# Ipv4.fragment
_UNFRAGMENTABLE = const(0x4000)
MORE_FRAGMENTS = const(0x2000)
FRAGMENT_OFFSET = const(0x1FFF)  # in eights of bytes

# Marks for send(). The low two bits are the ECN field.
ECN_CAPABLE = const(2)
CONGESTED = const(3)
DONT_FRAGMENT = const(0x40)
DEFER = const(0x80)  # more packets follow at once, and then ethernet.flush()

ip_in = view(Ipv4, incoming, IP_AT)
ip_out = view(Ipv4, outgoing, IP_AT)

# By protocol number. A handler is given a buffer laid out as `incoming`, and the payload's length.
handlers: "dict[int, Callable[[bytearray, int], object]]" = {}
# By protocol number, for ICMP errors. A handler is given the path of the packet that failed, its
# first 8 bytes of payload, an errno, whether the error is hard, and a new payload limit or 0.
error_handlers: "dict[int, Callable[[bytearray, bytes, int, bool, int], object]]" = {}
add_options: "Callable[[int], int] | None" = None  # may lengthen the packet in `outgoing`; returns its length
# While there are access rules. It is given a protocol, and says whether the packet of `arrived` may come in.
gate: "Callable[..., bool] | None" = None
payload_limit = PAYLOAD_LIMIT  # of what is sent, by nic.config(mtu=)

_identification = 0
_peer = fixed(ADDRESS_BYTES)  # of the last packet


@hot
def send(path: bytearray, protocol: int, length: int, marks: int) -> None:
    """Put a header before the `length` bytes of payload in `outgoing`, and send them."""
    global _identification
    length += HEADER_BYTES
    ip_out.form = PLAIN
    ip_out.traffic_class = path[DIFFSERV] | marks & CONGESTED
    ip_out.length = length
    if marks & DONT_FRAGMENT:  # such a packet needs no identification (RFC 6864)
        ip_out.identification = 0
        ip_out.fragment = _UNFRAGMENTABLE
    else:
        _identification = (_identification + 1) & 0xFFFF
        ip_out.identification = _identification
        ip_out.fragment = 0
    ip_out.ttl = path[TTL]
    ip_out.protocol = protocol
    copy_word(outgoing, path, SOURCE, LOCAL)
    copy_word(outgoing, path, DESTINATION, PEER)
    if add_options:
        length = add_options(length)
    route(length, marks & DEFER != 0)


@hot
def route(length: int, defer: bool) -> None:
    """Fill in the header checksum of the packet in `outgoing`, and send it on its way."""
    ip_out.checksum = 0
    ip_out.checksum = checksum(outgoing, 0, IP_AT, ip_out.header_words << 2)
    if not (ethernet.addressed_for_ip and same_word(outgoing, _peer, DESTINATION, 0)):
        if ip_out.source_net == IPV6_NET and host.ipv6:
            host.ipv6.send(length - HEADER_BYTES, defer)
            return
        if not _find_way(length):
            return
    ethernet.send(length, defer)


def _find_way(length: int) -> bool:
    """Address the frame. Return false if the packet is not to go to the link now."""
    ethernet.forget_address()
    peer = _peer
    copy_word(peer, outgoing, 0, DESTINATION)
    if host.is_own(peer):
        from . import loopback

        loopback.send(length, ip_out.protocol == TCP)
        return False
    if host.is_multicast(peer):  # RFC 1112 section 6.4
        ethernet.address(bytes((1, 0, 0x5E, peer[1] & 0x7F, peer[2], peer[3])), 0, ethernet.IPV4)
    elif host.is_group(peer):
        ethernet.address(ethernet.EVERYONE, 0, ethernet.IPV4)
    else:
        hop = peer if host.on_link(peer) else host.gateway
        if hop == host.ANY:
            count("ip_no_route")
            return False
        if not arp.address_to(hop, length):
            return False
    ethernet.addressed_for_ip = True
    return True
