"""The datagrams that wait to be read from one endpoint.

Each has a buffer of its own, which even a fragmented heap can supply. One that has been read leaves its buffer for the
next, so a steady stream allocates nothing.
"""

from micropython import const

from ..core.hot import hot
from ..core.records import record, u16, view
from ..ip.paths import ADDRESS_BYTES, LOCAL, PEER, PEER_PORT, arrived, port
from ..wire.memory import copy, copy_word

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from ..core.pointers import Buffer

# A buffer begins with the sender's address and port, the payload's size, and the address that it came to.
SENDER = const(0)
SENDER_PORT = const(4)
_SIZE = const(6)
RECEIVER = const(8)
DATA_AT = const(12)

OVERHEAD = const(32)  # each datagram is charged this for what else the heap spends on it
_MOST_SPARE_BYTES = const(16384)
_FEW = const(8)  # a buffer that is too large is charged too little, so only so many may wait


@record
class _Fill:
    waiting = u16(0)  # datagrams
    charged = u16(2)  # bytes, like the next
    spare = u16(4)


_FILL_BYTES = const(8)


@hot
def size_of(datagram: bytearray) -> int:
    return datagram[_SIZE] << 8 | datagram[_SIZE + 1]


def payload(datagram: bytearray, limit: int) -> bytes:
    return bytes(memoryview(datagram)[DATA_AT : DATA_AT + min(size_of(datagram), limit)])


def sender(datagram: bytearray) -> "tuple[bytes, int]":
    return bytes(datagram[SENDER:ADDRESS_BYTES]), port(datagram, SENDER_PORT)


class Queue:
    def __init__(self) -> None:
        self.buffers: "list[bytearray]" = []  # those that wait, oldest first, and then the spare ones
        self.counts = bytearray(_FILL_BYTES)
        self.fill = view(_Fill, self.counts)

    def datagrams(self) -> "list[bytearray]":
        return self.buffers[: self.fill.waiting]

    def drop(self, index: int) -> None:
        fill = self.fill
        charged = fill.charged - size_of(self.buffers[index]) - OVERHEAD
        del self.buffers[index]
        fill.waiting, fill.charged = fill.waiting - 1, charged

    def forget_spares(self) -> None:
        while len(self.buffers) > self.fill.waiting:
            self.buffers.pop()
        self.fill.spare = 0

    def clear(self) -> None:
        self.fill.waiting = self.fill.charged = 0
        self.forget_spares()


@hot
def add(queue: Queue, source: "Buffer", at: int, size: int) -> None:
    """Keep these bytes of the packet that has arrived."""
    fill = queue.fill
    buffers = queue.buffers
    index = fill.waiting
    spare = 0
    if index == len(buffers):
        buffers.append(bytearray(DATA_AT + size))
    else:
        spare = len(buffers[index])
        if spare < DATA_AT + size or spare > DATA_AT + size and index >= _FEW:
            buffers[index] = bytearray(DATA_AT + size)
    datagram = buffers[index]
    copy_word(datagram, arrived, SENDER, PEER)
    copy_word(datagram, arrived, RECEIVER, LOCAL)
    datagram[SENDER_PORT] = arrived[PEER_PORT]
    datagram[SENDER_PORT + 1] = arrived[PEER_PORT + 1]
    datagram[_SIZE] = size >> 8
    datagram[_SIZE + 1] = size & 0xFF
    copy(datagram, source, DATA_AT, at, size)
    fill.spare = max(fill.spare - spare, 0)
    fill.charged += size + OVERHEAD
    fill.waiting = index + 1


@hot
def take_first(queue: Queue) -> None:
    """The oldest datagram has been read. Its buffer becomes the first spare one."""
    fill = queue.fill
    buffers = queue.buffers
    charged = fill.charged - size_of(buffers[0]) - OVERHEAD
    spare = fill.spare + len(buffers[0])
    if spare > _MOST_SPARE_BYTES:
        queue.drop(0)
        return
    buffers.insert(fill.waiting - 1, buffers.pop(0))  # the list keeps its room
    fill.waiting -= 1
    fill.charged = charged
    fill.spare = spare
