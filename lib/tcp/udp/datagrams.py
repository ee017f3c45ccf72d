"""Sending datagrams, and handing those that arrive to the stack's services and to the program's endpoints."""

from micropython import const

from ..core import heap
from ..core.counters import count
from ..core.records import view
from ..ip import ipv4
from ..ip.paths import ADDRESSES_BYTES, LOCAL, LOCAL_PORT, PEER_PORT, PORTS, TO_GROUP, arrived, port
from ..ip.udp_message import DATA_AT, HEADER_BYTES, Udp, checksum_of, intact_length
from ..wire.frames import TRANSPORT_AT, outgoing
from ..wire.memory import copy, copy_word

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from collections.abc import Callable

    from ..core.pointers import Buffer

LARGEST = const(8192)

# By port. DHCP and mDNS see their datagrams here, which leaves the port free for the program too.
services: "dict[int, Callable[[bytes], None]]" = {}
to_endpoints: "Callable[[memoryview], bool] | None" = None  # returns whether one took the data


def send(path: bytearray, data: "Buffer", size: int) -> None:
    """Send `size` bytes of `data`: at most LARGEST, and no more than it has."""
    length = HEADER_BYTES + size
    buffer = outgoing if length <= ipv4.PAYLOAD_LIMIT else bytearray(TRANSPORT_AT + length)
    message = view(Udp, buffer, TRANSPORT_AT)
    message.source_port, message.destination_port = port(path, LOCAL_PORT), port(path, PEER_PORT)
    message.length = length
    message.checksum = 0
    copy(buffer, path, ipv4.SOURCE, LOCAL, ADDRESSES_BYTES)
    copy(buffer, data, DATA_AT, 0, size)
    message.checksum = checksum_of(buffer, length) or 0xFFFF
    if buffer is outgoing:
        return ipv4.send(path, ipv4.UDP, length, 0)
    heap.load("ip.fragmentation")
    from ..ip import fragmentation

    fragmentation.send(path, ipv4.UDP, buffer, length)


def _receive(buffer: bytearray, available: int) -> None:
    if not (length := intact_length(buffer, available)):
        return
    copy_word(arrived, buffer, PORTS, TRANSPORT_AT)
    try:
        data = memoryview(buffer)[DATA_AT : TRANSPORT_AT + length]
        taken = to_endpoints and to_endpoints(data)
        if service := services.get(port(arrived, LOCAL_PORT)):
            return service(bytes(data))
    except MemoryError:
        return count("out_of_memory")
    if taken:
        return
    if arrived[TO_GROUP]:
        return count("udp_no_port")
    heap.load("ip.icmp")
    from ..ip import icmp

    icmp.refuse(buffer, ipv4.UDP, available)


ipv4.handlers[ipv4.UDP] = _receive
