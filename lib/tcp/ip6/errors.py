"""Sending ICMPv6 errors (RFC 4443 section 3)."""

import struct

from ..core.counters import throttled
from ..core.records import view
from ..ip import icmp
from ..ip.ipv4 import Ipv4
from ..ip.paths import LOCAL, PEER, arrived
from ..link.ethernet import frame_in
from ..wire.frames import IP_AT, TRANSPORT_AT, incoming
from . import handles, outbound, packet, selection, state
from .address import UNSPECIFIED, is_multicast
from .packet import (
    DESTINATION,
    ERROR_VALUE,
    ERROR_VALUE_BYTES,
    FIRST_INFORMATION,
    HEADER_BYTES,
    ICMP_HEADER_BYTES,
    ICMPV6,
    IN_REASSEMBLY,
    NO_PORT,
    PARAMETER_PROBLEM,
    PAYLOAD_AT,
    TIME_EXCEEDED,
    UNREACHABLE,
    ip6_in,
)
from .state import LEAST_MTU

_LONGEST_QUOTE = LEAST_MTU - HEADER_BYTES - ICMP_HEADER_BYTES - ERROR_VALUE_BYTES


def _send(kind: int, code: int, value: int, failed: bytes) -> None:
    peer, local = packet.ends(failed)
    if peer != UNSPECIFIED and (source := selection.source_for(peer) if is_multicast(local) else local):
        body = struct.pack(ERROR_VALUE, value) + failed[:_LONGEST_QUOTE]
        outbound.send_payload(source, peer, ICMPV6, packet.icmp_message(source, peer, kind, code, body))


def send_problem(code: int, at: int, even_for_a_group: bool) -> None:
    """Point out the byte at `at` of the packet in `incoming` (section 2.4 e)."""
    to_group = frame_in.to_group or is_multicast(bytes(incoming[DESTINATION:PAYLOAD_AT]))
    if (even_for_a_group or not to_group) and not throttled("icmp_error_limited", 20):
        _send(PARAMETER_PROBLEM, code, at - IP_AT, bytes(memoryview(incoming)[IP_AT : PAYLOAD_AT + ip6_in.length]))


def send_translated(buffer: bytearray, length: int, kind: int) -> None:
    """Send what stands for ICMP's error of this kind: for a closed port, or for fragments that never came.

    The packet has been disguised, so the quoted header is made anew, with no extension headers.
    """
    local, peer = handles.address_of(arrived, LOCAL), handles.address_of(arrived, PEER)
    protocol = view(Ipv4, buffer, IP_AT).protocol
    payload = bytes(memoryview(buffer)[TRANSPORT_AT : TRANSPORT_AT + min(length, _LONGEST_QUOTE)])
    if local and peer and not (protocol == ICMPV6 and payload[0] < FIRST_INFORMATION):
        failed = packet.new_header(peer, local, protocol, length, state.hop_limit) + payload
        if kind == icmp.TIME_EXCEEDED:
            _send(TIME_EXCEEDED, IN_REASSEMBLY, 0, failed)
        else:
            _send(UNREACHABLE, NO_PORT, 0, failed)
