"""UDP (RFC 768, RFC 1122 section 4.1): ports, and the bounded queues of datagrams that wait to be read."""

import os

from micropython import const

from ..core.counters import count
from ..ip import host, ipv4
from ..ip.ipv4 import arrived
from ..wire.checksum import checksum
from ..wire.frames import outgoing
from ..wire.memory import copy

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

LARGEST = const(8192)
ALL_QUEUES = const(16384)  # bytes
SENDER = const(6)  # a queued datagram starts with its sender's address and port
_OVERHEAD = const(26)  # what else the heap spends on one
_UDP = const(17)
_UNFRAGMENTED = const(1472)

endpoints: "list[Endpoint]" = []  # newest first
# By port. DHCP and mDNS see their datagrams here, which leaves the port free for the program too.
services: "dict[int, Callable[[bytes], None]]" = {}


def new_path(local: bytes, local_port: int, peer: bytes, port: int, ttl: int = 64) -> bytearray:
    return bytearray(local + peer + bytes((ttl, 0, 0, 0, port >> 8, port & 255, local_port >> 8, local_port & 255)))


class Endpoint:
    """A port and its queue. Until it is connected, the peer in its path is 0.0.0.0."""

    owner = 0  # where its socket is (see dropped.py)
    error = 0  # reported once
    reuse_address = False
    broadcast = True  # only remembered: as with lwIP, a broadcast needs no permission
    multicast_ttl = 1
    limit = LARGEST  # an empty queue takes one datagram of any size
    groups: "tuple[bytes, ...]" = ()

    def __init__(self) -> None:
        self.path = new_path(host.ANY, 0, host.ANY, 0)
        self.queue: "list[bytes]" = []

    def queued(self) -> int:
        return sum(map(len, self.queue)) + _OVERHEAD * len(self.queue)

    def takes(self, path: bytearray) -> bool:
        own = self.path
        if own[15] != path[15] or own[14] != path[14] or own[0] and own[:4] != path[:4]:
            return False
        return not own[4] or own[4:8] == path[4:8] and own[12:14] == path[12:14]


def taken(endpoint: Endpoint, local: bytes, port: bytes) -> bool:
    for other in endpoints:
        if other is not endpoint and other.path[14:16] == port:
            if local == host.ANY or other.path[:4] in (local, host.ANY):
                if not (endpoint.reuse_address and other.reuse_address):
                    return True
    return False


def choose_port(endpoint: Endpoint) -> None:
    """Give it a random port (RFC 6056 section 3.3.1), unless it has one."""
    while not (endpoint.path[14] or endpoint.path[15]):
        port = bytes((os.urandom(1)[0] | 0xC0,)) + os.urandom(1)
        if not any(other.path[14:16] == port for other in endpoints):
            endpoint.path[14:16] = port


def send(path: bytearray, data: "Any", size: int) -> None:
    """Send `size` bytes of `data`: at most LARGEST, and no more than it has."""
    length = size + 8
    buffer, at = (outgoing, 40) if size <= _UNFRAGMENTED else (bytearray(length), 0)
    buffer[at : at + 8] = bytes((path[14], path[15], path[12], path[13], length >> 8, length & 255, 0, 0))
    copy(buffer, data, at + 8, 0, size)
    total = checksum(buffer, ipv4.pseudo_sum(path, _UDP, length), at, length) ^ 0xFFFF or 0xFFFF  # 0 means none
    buffer[at + 6] = total & 255
    buffer[at + 7] = total >> 8
    if at:
        ipv4.send(path, _UDP, length, 0)
    else:
        from ..ip import fragments

        fragments.send(path, _UDP, buffer)


def _enqueue(endpoint: Endpoint, datagram: bytes) -> None:
    if endpoint.queue and endpoint.queued() + len(datagram) + _OVERHEAD > endpoint.limit:
        return count("udp_queue_full")
    endpoint.queue.append(datagram)
    # The longest queue gives way, so sockets that nobody reads cannot starve one that is read.
    while len(endpoints) > 1 and sum(map(Endpoint.queued, endpoints)) > ALL_QUEUES:
        max(endpoints, key=lambda each: each.queued() * (each is not endpoint or len(each.queue) > 1)).queue.pop()
        count("udp_queue_full")


def _deliver(buffer: bytearray, length: int) -> bool:
    service = services.get(buffer[42] << 8 | buffer[43])
    takers = [endpoint for endpoint in endpoints if endpoint.takes(arrived)]
    if len(takers) > 1 and not arrived[10]:  # one socket gets it: the most particular, and then the newest
        takers = [max(takers, key=lambda each: (each.path[4] > 0, each.path[0] > 0))]
    if takers:
        datagram = bytes(arrived[4:8] + arrived[12:14]) + memoryview(buffer)[48 : 40 + length]
        for endpoint in takers:
            _enqueue(endpoint, datagram)
    if service:
        service(bytes(memoryview(buffer)[48 : 40 + length]))
    return bool(service or takers)


def _receive(buffer: bytearray, available: int) -> None:
    length = buffer[44] << 8 | buffer[45] if available >= 8 else 0
    if not 8 <= length <= available or not buffer[42] | buffer[43]:
        return count("udp_malformed")
    if buffer[46] | buffer[47] and checksum(buffer, ipv4.pseudo_sum(arrived, _UDP, length), 40, length) != 0xFFFF:
        return count("udp_bad_checksum")
    copy(arrived, buffer, 12, 40, 4)
    try:
        if _deliver(buffer, length):
            return
    except MemoryError:
        return count("out_of_memory")
    count("udp_no_port")
    if not arrived[10]:
        from ..ip import icmp

        icmp.send_error(buffer, available, 3, 3)


def _error(path: bytearray, quoted: bytes, error: int, hard: bool, _payload_limit: int) -> None:
    """As on other systems, only a connected socket hears of an error: no other could tell which peer it is about."""
    path[12:16] = quoted[2:4] + quoted[:2]
    for endpoint in endpoints:
        if hard and endpoint.path[4] and endpoint.takes(path):
            endpoint.error = error


ipv4.handlers[_UDP] = _receive
ipv4.error_handlers[_UDP] = _error
