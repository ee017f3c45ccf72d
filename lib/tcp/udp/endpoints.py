"""The program's ports, and the bounded queues of datagrams that wait to be read."""

import errno

from micropython import const

from ..core import clock, engine
from ..core.counters import count
from ..core.hot import hot
from ..ip import host, paths, ports
from ..ip.paths import IPV6_GROUP_NET, IPV6_NET, LOCAL, LOCAL_PORT, PEER, PORTS, TO_GROUP, arrived, local_address
from ..wire.memory import same_word
from . import datagrams
from .queue import OVERHEAD, Queue, add

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from collections.abc import Callable, Sequence

    from ..core.pointers import Buffer

LARGEST_QUEUE = const(49152)  # bytes
_ALL_QUEUES = const(16384)  # unless the program has asked for more
_IDLE_MS = const(500)

_used_at = 0


class Endpoint:
    """A port and its queue. Until it is connected, the peer in its path is 0.0.0.0."""

    owner = 0  # where its socket is (see allocator/dropped.py)
    error = 0  # reported once
    bound = False  # by the program, which may choose a port even after sending from another
    serves = False  # on a port of the program's choosing, to which access rules apply
    needs_port = True
    transmit: "Callable[[bytearray, Buffer, int], None]"  # given a path, the data and its size
    reuse_address = False
    broadcast = True  # only remembered: as with lwIP, a broadcast needs no permission
    multicast_ttl = 1
    limit = datagrams.LARGEST  # an empty queue takes one datagram of any size
    groups: "tuple[bytes, ...]" = ()  # of 4 or 16 bytes
    flows: "Sequence[tuple[tuple[bytes, int], bytes, int]]" = ()  # see ip6/flows.py

    def __init__(self) -> None:
        self.path = paths.new_path(host.ANY, 0, host.ANY, 0)
        self.queue = Queue()
        self.released = False  # set here, so that releasing needs no heap

    def port(self) -> int:
        return paths.port(self.path, LOCAL_PORT)

    def choose_port(self) -> None:
        """Take a random port, unless there is one."""
        while self.needs_port and not self.port():
            number = ports.random_port()
            if not any(other.port() == number for other in in_use):
                paths.set_port(self.path, LOCAL_PORT, number)

    def takes(self, path: bytearray) -> bool:
        return _takes(self, path)

    def raise_error(self) -> None:
        if self.released:
            raise OSError(errno.EBADF)
        if error := self.error:
            self.error = 0
            raise OSError(error)

    def is_ipv4_only(self) -> bool:
        own = self.path
        if own[LOCAL]:
            return not IPV6_NET <= own[LOCAL] <= IPV6_GROUP_NET
        return self.bound and not own[paths.WITH_IPV6]


in_use: "list[Endpoint]" = []  # newest first


@hot
def _takes(endpoint: Endpoint, path: bytearray) -> bool:
    own: bytearray = endpoint.path
    number = paths.port(own, LOCAL_PORT)
    if not number or number != paths.port(path, LOCAL_PORT):
        return False
    if IPV6_NET <= path[LOCAL] <= IPV6_GROUP_NET and endpoint.is_ipv4_only():
        return False
    if own[LOCAL] and not same_word(own, path, LOCAL, LOCAL):
        # As with lwIP, the board's own address hears broadcasts.
        broadcast = path[LOCAL] >= host.RESERVED_NET or same_word(path, host.words, LOCAL, host.SUBNET_BROADCAST)
        if not (broadcast and same_word(own, host.words, LOCAL, host.OWN)):
            return False
    return not own[PEER] or same_word(own, path, PEER, PEER) and same_word(own, path, PORTS, PORTS)


def taken(endpoint: Endpoint, local: bytes, number: int) -> bool:
    for other in in_use:
        if other is not endpoint and other.port() == number:
            if not (local[0] and other.path[LOCAL]) or local_address(other.path) == local:
                if not (endpoint.reuse_address and other.reuse_address):
                    return True
    return False


@hot
def enqueue(endpoint: Endpoint, source: bytearray, at: int, size: int) -> None:
    global _used_at
    queue: Queue = endpoint.queue
    limit: int = endpoint.limit
    if queue.fill.waiting and queue.fill.charged + size + OVERHEAD > limit:
        count("udp_queue_full")
        return
    _used_at = clock.now
    add(queue, source, at, size)
    if len(in_use) > 1:
        while _excess() > 0:
            _drop_from_longest(endpoint)


@hot
def _excess() -> int:
    charged = 0
    allowed = _ALL_QUEUES
    for endpoint in in_use:
        queue: Queue = endpoint.queue
        limit: int = endpoint.limit
        charged += queue.fill.charged
        allowed = max(allowed, limit + datagrams.LARGEST if limit > _ALL_QUEUES else 0)
    return charged - allowed


def _drop_from_longest(taker: Endpoint) -> None:
    """So sockets that nobody reads cannot starve one that is read."""
    others = [each.queue for each in in_use if each is not taker or each.queue.fill.waiting > 1]
    longest = max(others, key=lambda queue: queue.fill.charged)
    longest.drop(longest.fill.waiting - 1)
    count("udp_queue_full")


@hot
def _particularity(endpoint: Endpoint) -> int:
    path: bytearray = endpoint.path
    return (2 if path[PEER] else 0) + (1 if path[LOCAL] else 0)


@hot
def deliver(buffer: bytearray, size: int) -> bool:
    """Each taker gets what was sent to a group. Otherwise one does: the most particular, and then the newest."""
    chosen = None
    for endpoint in in_use:
        if _takes(endpoint, arrived):
            if arrived[TO_GROUP]:
                enqueue(endpoint, buffer, datagrams.DATA_AT, size)
            if chosen is None or _particularity(endpoint) > _particularity(chosen):
                chosen = endpoint
    if chosen is not None and not arrived[TO_GROUP]:
        enqueue(chosen, buffer, datagrams.DATA_AT, size)
    return chosen is not None


def tick() -> None:
    """When datagrams have stopped coming, give the spare buffers back."""
    for endpoint in in_use:
        if endpoint.queue.fill.spare:
            if clock.since(_used_at) >= _IDLE_MS:
                endpoint.queue.forget_spares()
            else:
                engine.wake_in(_IDLE_MS)


def note_error(path: bytearray, _quoted: bytes, error: int, hard: bool, _payload_limit: int) -> None:
    """As on other systems, only a connected socket hears of an error: no other could tell which peer it is about."""
    for endpoint in in_use:
        if hard and endpoint.path[PEER] and _takes(endpoint, path):
            endpoint.error = error


def follow_address() -> None:
    for endpoint in in_use:
        ports.follow_address(endpoint.path)
