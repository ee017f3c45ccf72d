"""Packets that wait for a neighbour's MAC address, in IPv4 and IPv6 (RFC 1122 section 2.3.2.2, RFC 4861 section 7.2.2).

Each neighbour has a queue of its own, so an absent one holds up no other. All share one bound in bytes.
"""

from micropython import const

from ..core import clock, engine
from ..core.counters import count
from ..wire.frames import IP_AT, outgoing

TYPE_CHECKING = const(False)

_ALL_BYTES = const(20480)
_PACKET_OVERHEAD = const(32)  # what else the heap spends on each
_QUEUE_OVERHEAD = const(96)
_ASKED_AT_ONCE = const(8)  # between two looks at the link, for the answers


class Queue:
    """Each version of IP has a subclass, which asks for the neighbour and reports its absence."""

    most_tries: int
    counter: str  # of the packets that find no room
    interval_ms = 1000
    tries = 0
    asked_at = 0
    size = _QUEUE_OVERHEAD

    def __init__(self) -> None:
        self.packets: "list[bytes]" = []

    if TYPE_CHECKING:

        def ask(self, hop: bytes) -> None: ...

        def give_up(self, hop: bytes) -> None: ...


queues: "dict[bytes, Queue]" = {}  # by the next hop's address


def has_room(length: int) -> bool:
    return sum([queue.size for queue in queues.values()]) + length + _PACKET_OVERHEAD + _QUEUE_OVERHEAD <= _ALL_BYTES


def _expendability(hop: bytes) -> "tuple[bool, bool, int, int]":
    """A neighbour's only packet goes last. Silent neighbours give way first, then the longest and the oldest queue."""
    queue = queues[hop]
    return len(queue.packets) > 1, queue.tries > 1, queue.size, queue.tries and clock.since(queue.asked_at) + 1


def hold(hop: bytes, length: int, kind: "type[Queue]") -> None:
    """Keep the packet in `outgoing`. The next tick asks for the neighbour: this is the deep end of the C stack."""
    packet = bytes(memoryview(outgoing)[IP_AT : IP_AT + length])
    while not has_room(length):
        loser = max(queues, key=_expendability)
        queue = queues[loser]
        count(queue.counter)
        if len(queue.packets) > 1:
            queue.size -= len(queue.packets.pop(0)) + _PACKET_OVERHEAD
        else:
            del queues[loser]
    queue = queues.get(hop) or kind()
    queue.packets.append(packet)
    queue.size += length + _PACKET_OVERHEAD
    queues[hop] = queue
    if not queue.tries:
        engine.wake_in(0)


def take(hop: bytes) -> "list[bytes]":
    """The neighbour has answered. Return its packets, the oldest first."""
    return queues.pop(hop).packets if hop in queues else []


def tick() -> None:
    asked = 0
    for hop in queues:  # MicroPython allows deleting while iterating
        queue = queues[hop]
        if not queue.tries or clock.since(queue.asked_at) >= queue.interval_ms:
            asked += 1
            if asked > _ASKED_AT_ONCE:
                return engine.wake_in(0)
            if queue.tries >= queue.most_tries:
                queues.pop(hop).give_up(hop)
                continue
            queue.tries, queue.asked_at = queue.tries + 1, clock.now
            queue.ask(hop)
        engine.wake_in(queue.interval_ms - clock.since(queue.asked_at))
