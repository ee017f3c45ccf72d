"""A program's usual datagram, which fits one frame, takes the steps of datagrams.py as hot code.

DHCP and mDNS do without that speed, so only a program with a UDP socket pays for it in heap.
"""

from micropython import const

from ..core.counters import count
from ..core.hot import hot
from ..ip import ipv4
from ..ip.ipv4 import DESTINATION, SOURCE, UDP
from ..ip.paths import ADDRESSES_BYTES, LOCAL, LOCAL_PORT, PEER, PEER_PORT, PORTS, arrived, port
from ..wire.checksum import checksum
from ..wire.frames import TRANSPORT_AT, incoming, outgoing
from ..wire.memory import copy, copy_word
from . import datagrams, endpoints
from .datagrams import DATA_AT, HEADER_BYTES, udp_in, udp_out

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from ..core.pointers import Buffer


@hot
def send(path: bytearray, data: "Buffer", size: int) -> None:
    length = HEADER_BYTES + size
    if length > ipv4.payload_limit:
        datagrams.send(path, data, size)
        return
    copy_word(outgoing, path, SOURCE, LOCAL)
    copy_word(outgoing, path, DESTINATION, PEER)
    udp_out.source_port = port(path, LOCAL_PORT)
    udp_out.destination_port = port(path, PEER_PORT)
    udp_out.length = length
    udp_out.checksum = 0
    copy(outgoing, data, DATA_AT, 0, size)
    udp_out.checksum = checksum(outgoing, UDP + length, SOURCE, ADDRESSES_BYTES + length) or 0xFFFF
    ipv4.send(path, UDP, length, 0)


@hot
def receive(buffer: bytearray, available: int) -> None:
    length = udp_in.length
    if (
        buffer is incoming
        and HEADER_BYTES <= length <= available
        and udp_in.destination_port not in datagrams.services
        and not (udp_in.checksum and checksum(incoming, UDP + length, SOURCE, ADDRESSES_BYTES + length))
    ):
        copy_word(arrived, incoming, PORTS, TRANSPORT_AT)
        if ipv4.gate and not ipv4.gate(UDP):
            return
        try:
            if endpoints.deliver(incoming, length - HEADER_BYTES):
                return
        except MemoryError:
            count("out_of_memory")
            return
    datagrams.receive(buffer, available)
