"""The program's ports, and the bounded queues of datagrams that wait to be read."""

from micropython import const

from ..core.counters import count
from ..ip import host, paths, ports
from ..ip.paths import (
    ADDRESS_BYTES,
    IPV6_GROUP_NET,
    IPV6_NET,
    LOCAL,
    LOCAL_PORT,
    PEER,
    PEER_PORT,
    TO_GROUP,
    arrived,
    local_address,
    peer_address,
)
from . import datagrams

ALL_QUEUES = const(16384)  # bytes
SENDER_BYTES = const(6)  # a queued datagram starts with its sender's address and port
_OVERHEAD = const(26)  # what else the heap spends on one


class Endpoint:
    """A port and its queue. Until it is connected, the peer in its path is 0.0.0.0."""

    owner = 0  # where its socket is (see allocator/dropped.py)
    error = 0  # reported once
    bound = False  # by the program, which may choose a port even after sending from another
    needs_port = True
    transmit = staticmethod(datagrams.send)
    reuse_address = False
    broadcast = True  # only remembered: as with lwIP, a broadcast needs no permission
    multicast_ttl = 1
    limit = datagrams.LARGEST  # an empty queue takes one datagram of any size
    groups: "tuple[bytes, ...]" = ()

    def __init__(self) -> None:
        self.path = paths.new_path(host.ANY, 0, host.ANY, 0)
        self.queue: "list[bytes]" = []

    def port(self) -> int:
        return paths.port(self.path, LOCAL_PORT)

    def choose_port(self) -> None:
        """Take a random port, unless there is one."""
        while self.needs_port and not self.port():
            number = ports.random_port()
            if not any(other.port() == number for other in in_use):
                paths.set_port(self.path, LOCAL_PORT, number)

    def queued(self) -> int:
        return sum(map(len, self.queue)) + _OVERHEAD * len(self.queue)

    def is_ipv4_only(self) -> bool:
        own = self.path
        if own[LOCAL]:
            return not IPV6_NET <= own[LOCAL] <= IPV6_GROUP_NET
        return self.bound and not own[paths.WITH_IPV6]

    def takes(self, path: bytearray) -> bool:
        own = self.path
        if self.port() != paths.port(path, LOCAL_PORT) or not self.port():
            return False
        if IPV6_NET <= path[LOCAL] <= IPV6_GROUP_NET and self.is_ipv4_only():
            return False
        if own[LOCAL] and (local := local_address(own)) != (asked := local_address(path)):
            # As with lwIP, the board's own address hears broadcasts.
            if not (local == host.address and host.is_group(asked) and not host.is_multicast(asked)):
                return False
        if not own[PEER]:
            return True
        return peer_address(own) == peer_address(path) and paths.port(own, PEER_PORT) == paths.port(path, PEER_PORT)


in_use: "list[Endpoint]" = []  # newest first


def sender(datagram: bytes) -> "tuple[bytes, int]":
    return datagram[:ADDRESS_BYTES], paths.port(datagram, ADDRESS_BYTES)


def taken(endpoint: Endpoint, local: bytes, number: int) -> bool:
    for other in in_use:
        if other is not endpoint and other.port() == number:
            if not (local[0] and other.path[LOCAL]) or local_address(other.path) == local:
                if not (endpoint.reuse_address and other.reuse_address):
                    return True
    return False


def enqueue(endpoint: Endpoint, datagram: bytes) -> None:
    if endpoint.queue and endpoint.queued() + len(datagram) + _OVERHEAD > endpoint.limit:
        return count("udp_queue_full")
    endpoint.queue.append(datagram)
    # The longest queue gives way, so sockets that nobody reads cannot starve one that is read.
    while len(in_use) > 1 and sum(map(Endpoint.queued, in_use)) > ALL_QUEUES:
        max(in_use, key=lambda each: each.queued() if each is not endpoint or len(each.queue) > 1 else 0).queue.pop()
        count("udp_queue_full")


def deliver(data: memoryview) -> bool:
    takers = [endpoint for endpoint in in_use if endpoint.takes(arrived)]
    if len(takers) > 1 and not arrived[TO_GROUP]:  # one socket gets it: the most particular, and then the newest
        takers = [max(takers, key=lambda each: (each.path[PEER] > 0, each.path[LOCAL] > 0))]
    if takers:
        datagram = peer_address(arrived) + arrived[PEER_PORT:LOCAL_PORT] + data
        for endpoint in takers:
            enqueue(endpoint, datagram)
    return bool(takers)


def note_error(path: bytearray, _quoted: bytes, error: int, hard: bool, _payload_limit: int) -> None:
    """As on other systems, only a connected socket hears of an error: no other could tell which peer it is about."""
    for endpoint in in_use:
        if hard and endpoint.path[PEER] and endpoint.takes(path):
            endpoint.error = error


def follow_address() -> None:
    for endpoint in in_use:
        ports.follow_address(endpoint.path)
