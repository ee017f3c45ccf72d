"""Sending datagrams, and handing those that arrive to the stack's services and to the program's endpoints."""

from micropython import const

from ..core.counters import count
from ..core.records import header, u16, view
from ..ip import inbound, ipv4
from ..ip.ipv4 import SOURCE, UDP
from ..ip.paths import ADDRESSES_BYTES, LOCAL, LOCAL_PORT, PEER_PORT, PORTS, TO_GROUP, arrived, port
from ..wire import memory
from ..wire.checksum import checksum
from ..wire.frames import TRANSPORT_AT, incoming, outgoing
from ..wire.memory import copy, copy_word

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from collections.abc import Callable

    from ..core.pointers import Buffer

LARGEST = const(8192)
HEADER_BYTES = const(8)
DATA_AT = TRANSPORT_AT + HEADER_BYTES


@header
class Udp:
    source_port = u16(0)
    destination_port = u16(2)
    length = u16(4)
    checksum = u16(6)  # or 0 for none


udp_in = view(Udp, incoming, TRANSPORT_AT)
udp_out = view(Udp, outgoing, TRANSPORT_AT)

# By port. DHCP and mDNS see their datagrams here, which leaves the port free for the program too.
services: "dict[int, Callable[[bytes], None]]" = {}
to_endpoints: "Callable[[bytearray, int], bool] | None" = None  # given the payload's size; says whether one took it


def _checksum(buffer: bytearray, length: int) -> int:
    """The addresses end the IP header and begin the pseudo-header, so one sum runs on from them."""
    return checksum(buffer, UDP + length, SOURCE, ADDRESSES_BYTES + length)


def send(path: bytearray, data: "Buffer", size: int) -> None:
    """Send `size` bytes of `data`: at most LARGEST, and no more than it has."""
    length = HEADER_BYTES + size
    buffer = outgoing if length <= ipv4.payload_limit else bytearray(TRANSPORT_AT + length)
    message = udp_out if buffer is outgoing else view(Udp, buffer, TRANSPORT_AT)
    message.source_port = port(path, LOCAL_PORT)
    message.destination_port = port(path, PEER_PORT)
    message.length = length
    message.checksum = 0
    copy(buffer, path, SOURCE, LOCAL, ADDRESSES_BYTES)
    if size:
        memory.bulk_copy(buffer, data, DATA_AT, 0, size)
    message.checksum = _checksum(buffer, length) or 0xFFFF
    if buffer is outgoing:
        return ipv4.send(path, UDP, length, 0)
    from ..ip import fragmentation

    fragmentation.send(path, UDP, buffer, length)


def receive(buffer: bytearray, available: int) -> None:
    message = udp_in if buffer is incoming else view(Udp, buffer, TRANSPORT_AT)
    length = message.length if available >= HEADER_BYTES else 0
    if not (HEADER_BYTES <= length <= available and message.destination_port):
        return count("udp_malformed")
    if message.checksum and _checksum(buffer, length):
        return count("udp_bad_checksum")
    copy_word(arrived, buffer, PORTS, TRANSPORT_AT)
    if ipv4.gate and not ipv4.gate(UDP):
        return
    try:
        taken = to_endpoints and to_endpoints(buffer, length - HEADER_BYTES)
        if message.destination_port in services:
            return services[message.destination_port](bytes(memoryview(buffer)[DATA_AT : TRANSPORT_AT + length]))
    except MemoryError:
        return count("out_of_memory")
    if not taken:
        count("udp_no_port")
        if not arrived[TO_GROUP]:
            inbound.pass_to_icmp(buffer, UDP, available)
