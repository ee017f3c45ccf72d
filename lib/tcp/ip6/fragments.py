"""The fragment header (RFC 8200 section 4.5). ip/reassembly.py does the joining, so both versions share its bounds."""

import os
import struct

from micropython import const

from ..core.records import view
from ..ip import inbound, ipv4
from ..ip.ipv4 import Ipv4, ip_in
from ..wire.frames import IP_AT, incoming
from .disguise import disguise
from .packet import FRAGMENT_HEADER, FRAGMENT_HEADER_BYTES, FRAGMENT_OFFSET, MORE_FRAGMENTS, Arrival

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from collections.abc import Iterator


def split(protocol: int, payload: "bytes | memoryview", room: int) -> "Iterator[bytes]":
    """Yield each fragment with its header, in at most `room` bytes."""
    identification = os.urandom(4)  # RFC 7739 section 5.2
    size = room - FRAGMENT_HEADER_BYTES & FRAGMENT_OFFSET
    for at in range(0, len(payload), size):
        place = at | MORE_FRAGMENTS if at + size < len(payload) else at
        yield struct.pack(FRAGMENT_HEADER, protocol, 0, place, identification) + payload[at : at + size]


def join(arrival: Arrival, at: int, end: int) -> "tuple[bytearray, int, int] | None":
    """Take the fragment whose header is at `at` in `incoming`.

    If that completes a packet, return its buffer, its next header, and the length of what lies at TRANSPORT_AT.
    """
    protocol, _, place, identification = struct.unpack_from(FRAGMENT_HEADER, incoming, at)
    at += FRAGMENT_HEADER_BYTES
    if not disguise(arrival, incoming, at, end - at):
        return None
    ip_in.protocol = protocol  # only that of the first fragment counts
    ip_in.fragment = place // 8 | (ipv4.MORE_FRAGMENTS if place & MORE_FRAGMENTS else 0)
    whole = inbound.reassemble(end - at, identification)
    return whole and (whole[0], view(Ipv4, whole[0], IP_AT).protocol, whole[1])
