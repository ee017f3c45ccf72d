"""The UDP header (RFC 768). It is in this layer so that ICMP can refuse datagrams while UDP is not loaded."""

from micropython import const

from ..core.counters import count
from ..core.records import header, u16, view
from ..wire.checksum import checksum
from ..wire.frames import TRANSPORT_AT
from .ipv4 import SOURCE, UDP
from .paths import ADDRESSES_BYTES

HEADER_BYTES = const(8)
DATA_AT = TRANSPORT_AT + HEADER_BYTES


@header
class Udp:
    source_port = u16(0)
    destination_port = u16(2)
    length = u16(4)
    checksum = u16(6)  # or 0 for none


def checksum_of(buffer: bytearray, length: int) -> int:
    """The addresses end the IP header and begin the pseudo-header, so one sum runs on from them."""
    return checksum(buffer, UDP + length, SOURCE, ADDRESSES_BYTES + length)


def intact_length(buffer: bytearray, available: int) -> int:
    """Return the length of the datagram that has arrived, or count its fault and return 0."""
    message = view(Udp, buffer, TRANSPORT_AT)
    if available < HEADER_BYTES or not HEADER_BYTES <= message.length <= available or not message.destination_port:
        count("udp_malformed")
    elif message.checksum and checksum_of(buffer, message.length):
        count("udp_bad_checksum")
    else:
        return message.length
    return 0
