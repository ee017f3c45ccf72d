"""The IPv6 header (RFC 8200 section 3), and the start of an ICMPv6 message (RFC 4443 section 2)."""

import struct

from micropython import const

from ..core.records import bits, header, u8, u16, view
from ..link import ethernet
from ..wire.checksum import checksum
from ..wire.frames import IP_AT, incoming, outgoing
from ..wire.memory import copy
from . import state
from .address import ADDRESS_BYTES

HEADER_BYTES = const(40)
VERSION = const(6)

# Next headers, beside those of ip/ipv4.py
HOP_BY_HOP = const(0)
FRAGMENT = const(44)
ICMPV6 = const(58)


@header
class Ipv6:
    start = u16(0)  # the version, the traffic class, and four bits of the flow label
    version = bits(0, 4, 4)
    ecn = bits(1, 4, 2)
    flow_end = u16(2)
    length = u16(4)  # of the payload
    next_header = u8(6)
    hop_limit = u8(7)


NEXT_HEADER = IP_AT + 6
SOURCE = IP_AT + 8
DESTINATION = SOURCE + ADDRESS_BYTES
PAYLOAD_AT = IP_AT + HEADER_BYTES
ADDRESSES_BYTES = 2 * ADDRESS_BYTES
_HEADER = "!IHBB"  # before the addresses

FRAGMENT_HEADER = "!BBH4s"  # the next header, 0, the offset with MORE_FRAGMENTS, and the identification
FRAGMENT_HEADER_BYTES = const(8)
MORE_FRAGMENTS = const(1)
FRAGMENT_OFFSET = const(0xFFF8)

ICMP_HEADER = "!BBH"  # kind, code and checksum
ICMP_HEADER_BYTES = const(4)

UNREACHABLE = const(1)
TOO_BIG = const(2)
TIME_EXCEEDED = const(3)
PARAMETER_PROBLEM = const(4)
FIRST_INFORMATION = const(128)  # the kinds below are errors
ERROR_VALUE = "!I"  # an MTU, a pointer or 0. The packet that failed follows.
ERROR_VALUE_BYTES = const(4)

# The codes of UNREACHABLE, TIME_EXCEEDED and PARAMETER_PROBLEM
NO_ROUTE = const(0)
NO_PORT = const(4)
IN_REASSEMBLY = const(1)
BAD_FIELD = const(0)
UNKNOWN_HEADER = const(1)
UNKNOWN_OPTION = const(2)

ip6_in = view(Ipv6, incoming, IP_AT)
ip6_out = view(Ipv6, outgoing, IP_AT)


class Arrival:
    """What the header of the packet in `incoming` says, for after that is overwritten."""

    fragmented = False

    def __init__(self) -> None:
        self.source = bytes(incoming[SOURCE:DESTINATION])
        self.destination = bytes(incoming[DESTINATION:PAYLOAD_AT])
        self.hop_limit = ip6_in.hop_limit
        self.ecn = ip6_in.ecn


def ends(packet: bytes) -> "tuple[bytes, bytes]":
    """Return the source and the destination."""
    return packet[SOURCE - IP_AT : DESTINATION - IP_AT], packet[DESTINATION - IP_AT : HEADER_BYTES]


def icmp_checksum(source: bytes, destination: bytes, message: bytes) -> int:
    addresses = checksum(source + destination, 0, 0, ADDRESSES_BYTES) ^ 0xFFFF
    return checksum(message, addresses + ICMPV6 + len(message), 0, len(message))


def icmp_message(source: bytes, destination: bytes, kind: int, code: int, body: bytes) -> bytes:
    total = icmp_checksum(source, destination, struct.pack(ICMP_HEADER, kind, code, 0) + body)
    return struct.pack(ICMP_HEADER, kind, code, total) + body


def new_header(
    source: bytes, destination: bytes, protocol: int, length: int, hop_limit: int, traffic_class: int = 0
) -> bytes:
    return struct.pack(_HEADER, VERSION << 28 | traffic_class << 20, length, protocol, hop_limit) + source + destination


def address_frame(mac: "bytes | bytearray") -> None:
    state.route_known = False
    ethernet.address(mac, 0, ethernet.IPV6)


def group_mac(group: bytes) -> bytes:
    """RFC 2464 section 7."""
    return b"\x33\x33" + group[-4:]


def transmit(packet: bytes, mac: bytes) -> None:
    """Send a whole packet, which fits the link."""
    copy(outgoing, packet, IP_AT, 0, len(packet))
    address_frame(mac)
    ethernet.send(len(packet), False)
