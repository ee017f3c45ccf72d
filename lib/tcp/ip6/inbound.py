"""Receiving IPv6: check a packet, and give it to ICMPv6 or, with handles for addresses, to TCP or UDP."""

from ..core.counters import count
from ..core.hot import hot
from ..core.records import view
from ..ip import inbound, ipv4
from ..ip.ipv4 import TCP, UDP, Ipv4
from ..ip.paths import ECN, LOCAL, PEER, TO_GROUP, arrived
from ..link import ethernet
from ..link.ethernet import frame_in
from ..udp import datagrams
from ..udp.datagrams import Udp
from ..wire.frames import IP_AT, TRANSPORT_AT, incoming
from ..wire.memory import copy, copy_word
from . import icmp6, state
from .address import UNSPECIFIED, is_host
from .disguise import disguise
from .handles import ENTRY_BYTES, HANDLE, ROLE, STRANGER, TABLE_BYTES, USABLE, table
from .packet import DESTINATION, HEADER_BYTES, ICMPV6, PAYLOAD_AT, SOURCE, VERSION, Arrival, ip6_in
from .words import find_address


@hot
def receive(available: int) -> None:
    """Take the packet in `incoming`, which padding may have stretched to `available` bytes."""
    length = ip6_in.length
    if ip6_in.version != VERSION or HEADER_BYTES + length > available:
        count("ip_malformed")
        return
    if ip6_in.next_header == TCP and not frame_in.to_group:
        peer = find_address(table, incoming, SOURCE, ENTRY_BYTES, TABLE_BYTES)
        local = find_address(table, incoming, DESTINATION, ENTRY_BYTES, TABLE_BYTES)
        if peer >= 0 and local >= 0 and table[peer + ROLE] == STRANGER and table[local + ROLE] == USABLE:
            arrived[TO_GROUP] = False
            arrived[ECN] = ip6_in.ecn
            copy_word(arrived, table, PEER, peer + HANDLE)
            copy_word(arrived, table, LOCAL, local + HANDLE)
            copy_word(incoming, arrived, ipv4.SOURCE, PEER)
            copy_word(incoming, arrived, ipv4.DESTINATION, LOCAL)
            copy(incoming, incoming, TRANSPORT_AT, PAYLOAD_AT, length)
            inbound.receive_tcp(length)
            return
    _receive_other(PAYLOAD_AT + length)


def _accept(arrival: Arrival) -> bool:
    if frame_in.kind == ethernet.LOOPED_BACK:
        return True
    if not (arrival.destination in state.groups or state.is_usable(arrival.destination)):
        count("ip_not_ours")
        return False
    # Only its answer to a probe tells that another host has one of this host's addresses.
    own = state.find(arrival.source)
    if not (is_host(arrival.source) or arrival.source == UNSPECIFIED) or own and ip6_in.next_header != ICMPV6:
        count("ip_bad_source")
        return False
    return True


def _receive_other(end: int) -> None:
    arrival = Arrival()
    if not _accept(arrival):
        return
    buffer, protocol, at = incoming, ip6_in.next_header, PAYLOAD_AT
    if protocol not in (TCP, UDP, ICMPV6):
        from . import extensions

        if not (found := extensions.skip(arrival, end)):
            return
        buffer, protocol, at, end = found
    if protocol == ICMPV6:
        icmp6.receive(arrival, bytes(memoryview(buffer)[at:end]))
    elif protocol == UDP and end - at >= datagrams.HEADER_BYTES and not view(Udp, buffer, at).checksum:
        count("udp_bad_checksum")  # RFC 8200 section 8.1
    elif disguise(arrival, buffer, at, end - at):
        view(Ipv4, buffer, IP_AT).protocol = protocol  # for an error to quote
        inbound.deliver(buffer, protocol, end - at)
