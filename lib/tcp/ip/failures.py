"""Telling a transport what became of a packet that it sent (RFC 1122 section 3.2.2)."""

import errno
import struct

from micropython import const

from ..core.counters import count
from ..core.records import view
from ..wire.frames import IP_AT
from . import host, ipv4
from .ipv4 import DESTINATION, SOURCE, Ipv4
from .paths import new_path

QUOTED = const(8)  # bytes of payload, which begin with the ports


def report(packet: bytes, error: int = errno.EHOSTUNREACH, hard: bool = True, payload_limit: int = 0) -> None:
    """The defaults are for a packet whose neighbour never answered."""
    header = view(Ipv4, packet)
    size = header.header_words * 4 if packet else 0
    if size < ipv4.HEADER_BYTES or len(packet) < size + QUOTED or header.version != 4:
        return count("icmp_malformed")
    local, peer = packet[SOURCE - IP_AT : DESTINATION - IP_AT], packet[DESTINATION - IP_AT : ipv4.HEADER_BYTES]
    handler = ipv4.error_handlers.get(header.protocol)
    if handler and not header.fragment & ipv4.FRAGMENT_OFFSET and host.is_own(local):
        local_port, peer_port = struct.unpack_from("!HH", packet, size)
        handler(new_path(local, local_port, peer, peer_port), packet[size : size + QUOTED], error, hard, payload_limit)
