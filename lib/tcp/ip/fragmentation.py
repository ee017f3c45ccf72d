"""Sending a payload that may be too large for one packet (RFC 791 section 3.2, RFC 1122 section 3.3.3)."""

import os

from ..wire.frames import TRANSPORT_AT, outgoing
from ..wire.memory import copy
from . import host, ipv4
from .ipv4 import HEADER_BYTES, MORE_FRAGMENTS, ip_out
from .paths import ADDRESSES_BYTES, DIFFSERV, IPV6_NET, LOCAL, TTL


def send(path: bytearray, protocol: int, buffer: bytearray, length: int) -> None:
    """`buffer` is laid out as `outgoing`, and has `length` bytes of payload. What fits one packet goes as one."""
    if length <= ipv4.payload_limit:
        copy(outgoing, buffer, TRANSPORT_AT, TRANSPORT_AT, length)
        return ipv4.send(path, protocol, length, 0)
    if host.ipv6 and path[LOCAL] == IPV6_NET:
        return host.ipv6.send_fragments(path, protocol, buffer, length)
    identification = int.from_bytes(os.urandom(2), "big")  # RFC 7739 section 5.2
    piece = ipv4.payload_limit // 8 * 8
    for at in range(0, length, piece):
        size = min(piece, length - at)
        ip_out.form = ipv4.PLAIN
        ip_out.traffic_class = path[DIFFSERV]
        ip_out.length = HEADER_BYTES + size
        ip_out.identification = identification
        ip_out.fragment = at // 8 | (MORE_FRAGMENTS if at + size < length else 0)
        ip_out.ttl = path[TTL]
        ip_out.protocol = protocol
        copy(outgoing, path, ipv4.SOURCE, LOCAL, ADDRESSES_BYTES)
        copy(outgoing, buffer, TRANSPORT_AT, TRANSPORT_AT + at, size)
        ipv4.route(HEADER_BYTES + size, False)
