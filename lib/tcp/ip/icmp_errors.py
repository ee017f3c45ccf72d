"""Telling a transport what became of a packet that it sent (RFC 1122 section 3.2.2)."""

import errno
import struct

from micropython import const

from ..core import errors
from ..core.counters import count
from ..core.records import view
from ..wire.frames import IP_AT, TRANSPORT_AT
from . import host, ipv4
from .icmp_message import (
    FRAGMENTATION_NEEDED,
    HEADER_BYTES,
    NO_NET,
    NO_PORT,
    NO_PROTOCOL,
    PARAMETER_PROBLEM,
    UNREACHABLE,
    Icmp,
)
from .ipv4 import DESTINATION, SOURCE, Ipv4
from .paths import new_path

_QUOTED = const(8)  # bytes of payload, which begin with the ports
_LONGEST_HEADER = const(60)
_OLD_MTU = const(576)  # an old router names none (RFC 1191 section 5)


def report(packet: bytes, error: int, hard: bool, payload_limit: int) -> None:
    header = view(Ipv4, packet)
    size = header.header_words * 4 if packet else 0
    if size < ipv4.HEADER_BYTES or len(packet) < size + _QUOTED or header.version != 4:
        return count("icmp_malformed")
    local, peer = packet[SOURCE - IP_AT : DESTINATION - IP_AT], packet[DESTINATION - IP_AT : ipv4.HEADER_BYTES]
    handler = ipv4.error_handlers.get(header.protocol)
    if handler and not header.fragment & ipv4.FRAGMENT_OFFSET and host.is_own(local):
        local_port, peer_port = struct.unpack_from("!HH", packet, size)
        handler(new_path(local, local_port, peer, peer_port), packet[size : size + _QUOTED], error, hard, payload_limit)


def receive(buffer: bytearray, length: int) -> None:
    message = view(Icmp, buffer, TRANSPORT_AT)
    end = TRANSPORT_AT + min(length, HEADER_BYTES + _LONGEST_HEADER + _QUOTED)
    packet = bytes(buffer[TRANSPORT_AT + HEADER_BYTES : end])
    unreachable = message.code if message.kind == UNREACHABLE else None
    count("icmp_errors_received")
    if message.kind == PARAMETER_PROBLEM:
        report(packet, errors.EPROTO, False, 0)
    elif unreachable == FRAGMENTATION_NEEDED:
        report(packet, errors.EMSGSIZE, False, max((message.next_hop_mtu or _OLD_MTU) - ipv4.HEADER_BYTES, 1))
    elif unreachable in (NO_PROTOCOL, NO_PORT):
        report(packet, errno.ECONNREFUSED, True, 0)
    else:
        report(packet, errors.ENETUNREACH if unreachable == NO_NET else errno.EHOSTUNREACH, False, 0)
