"""Sending IPv6: the packets of TCP and UDP, which come with an IPv4 header of handles, and this layer's own."""

from micropython import const

from ..core.counters import count
from ..core.hot import hot
from ..core.records import fixed
from ..ip import ipv4, loopback
from ..ip.ipv4 import TCP, ip_out
from ..ip.paths import USUAL_TTL
from ..link import ethernet
from ..transport import segment
from ..transport.segment import NO_OPERATION, OPTIONS_AT, SYN, tcp_out
from ..wire.checksum import checksum
from ..wire.frames import IP_AT, TRANSPORT_AT, outgoing
from ..wire.memory import copy, same_word
from . import handles, neighbours, selection, state
from .address import LOOPBACK, is_multicast
from .packet import (
    ADDRESSES_BYTES,
    DESTINATION,
    FRAGMENT,
    HEADER_BYTES,
    PAYLOAD_AT,
    SOURCE,
    VERSION,
    address_frame,
    group_mac,
    ip6_out,
    new_header,
)
from .words import move_up

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from collections.abc import Iterable

_HANDLES_BYTES = const(8)

# Of the last packet from a transport:
_handles = fixed(_HANDLES_BYTES)
_addresses = fixed(ADDRESSES_BYTES)
_destination = b""
_room = 0  # for payload, on its path


def largest_segment() -> int:
    return state.link_mtu() - HEADER_BYTES - segment.HEADER_BYTES


@hot
def send(length: int, defer: bool) -> None:
    """Translate the packet in `outgoing`, which has `length` bytes of payload, and send it."""
    protocol = ip_out.protocol
    if protocol == TCP and tcp_out.flags & SYN:
        _lower_mss(length)
    as_before = (
        state.route_known
        and ethernet.next_header.kind == ethernet.IPV6
        and same_word(outgoing, _handles, ipv4.SOURCE, 0)
        and same_word(outgoing, _handles, ipv4.DESTINATION, 4)
        and length <= _room
    )
    if not (as_before or _look_up(length)):
        return
    traffic_class = ip_out.traffic_class
    ttl = ip_out.ttl
    move_up(outgoing, outgoing, PAYLOAD_AT, TRANSPORT_AT, length)
    ip6_out.start = VERSION << 12 | traffic_class << 4
    ip6_out.flow_end = 0
    ip6_out.length = length
    ip6_out.next_header = protocol
    ip6_out.hop_limit = state.hop_limit if ttl == USUAL_TTL else ttl
    copy(outgoing, _addresses, SOURCE, 0, ADDRESSES_BYTES)
    length += HEADER_BYTES
    if as_before or _find_way(_destination, length, protocol):
        state.route_known = True
        ethernet.send(length, defer)


def _lower_mss(length: int) -> None:
    """TCP has offered what fits behind an IPv4 header."""
    at = OPTIONS_AT
    while outgoing[at] != segment.own_mss_option[0]:
        at += 1 if outgoing[at] == NO_OPERATION else outgoing[at + 1]
    mss = min(outgoing[at + 2] << 8 | outgoing[at + 3], largest_segment())
    outgoing[at + 2], outgoing[at + 3] = mss >> 8, mss & 0xFF
    tcp_out.checksum = 0
    tcp_out.checksum = checksum(outgoing, TCP + length, ipv4.SOURCE, _HANDLES_BYTES + length)


def _look_up(length: int) -> bool:
    """Note the addresses behind the packet's handles. Return false if it is not to be sent in one piece."""
    global _destination, _room
    state.route_known = False
    source, destination = handles.address_of(outgoing, ipv4.SOURCE), handles.address_of(outgoing, ipv4.DESTINATION)
    if not (source and destination):
        count("ip_no_route")
        return False
    copy(_handles, outgoing, 0, ipv4.SOURCE, _HANDLES_BYTES)
    copy(_addresses, source + destination, 0, 0, ADDRESSES_BYTES)
    _destination = destination
    _room = state.path_mtu(destination) - HEADER_BYTES
    if length <= _room or ip_out.protocol == TCP and length <= state.link_mtu() - HEADER_BYTES:  # TCP finds its own MTU
        return True
    payload = bytes(memoryview(outgoing)[TRANSPORT_AT : TRANSPORT_AT + length])
    send_payload(source, destination, ip_out.protocol, payload, ip_out.ttl, ip_out.traffic_class)
    return False


def _find_way(destination: bytes, length: int, protocol: int) -> bool:
    """Address the frame for the IPv6 packet in `outgoing`. Return false if it is not to go to the link now."""
    if destination == LOOPBACK or state.is_usable(destination):
        loopback.send(length, protocol == TCP)
        return False
    hop = selection.next_hop(destination, bytes(outgoing[SOURCE:DESTINATION]))
    if not hop or outgoing.startswith(LOOPBACK, SOURCE):
        count("ip_no_route")
        return False
    if mac := group_mac(hop) if is_multicast(hop) else neighbours.mac_for(hop, length):
        address_frame(mac)
    return bool(mac)


def send_payload(
    source: bytes,
    destination: bytes,
    protocol: int,
    payload: "bytes | memoryview",
    ttl: int = USUAL_TTL,
    traffic_class: int = 0,
) -> None:
    """Send a payload of any length, whose checksum is filled in. It must not lie in `outgoing`."""
    hop_limit = state.hop_limit if ttl == USUAL_TTL else ttl
    room = state.path_mtu(destination) - HEADER_BYTES
    pieces: "Iterable[bytes | memoryview]" = (payload,)
    if len(payload) > room:
        from . import fragments

        protocol, pieces = FRAGMENT, fragments.split(protocol, payload, room)
    for piece in pieces:
        start = new_header(source, destination, protocol, len(piece), hop_limit, traffic_class)
        copy(outgoing, start, IP_AT, 0, HEADER_BYTES)
        copy(outgoing, piece, PAYLOAD_AT, 0, len(piece))
        if _find_way(destination, HEADER_BYTES + len(piece), protocol):
            ethernet.send(HEADER_BYTES + len(piece), False)
