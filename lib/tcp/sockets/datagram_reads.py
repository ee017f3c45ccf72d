"""Reading one datagram, for as long as the socket's timeout allows. What does not fit the reader's limit is lost."""

import errno

from micropython import const
from uctypes import addressof, bytes_at

from ..allocator import heap
from ..core import clock, engine
from ..core.counters import traffic
from ..core.hot import hot
from ..ip import host
from ..ip.paths import ADDRESS_BYTES, IPV6_NET, port
from ..udp.endpoints import Endpoint
from ..udp.queue import DATA_AT, SENDER, SENDER_PORT, Queue, size_of, take_first
from ..wire.memory import copy
from .constants import MSG_DONTWAIT, MSG_PEEK

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

    from ..core.pointers import Buffer

    Unpack = Callable[[bytearray, int, Buffer], Any]  # given a datagram, a size, and the program's buffer or None

_BATCH_BYTES = const(4600)  # the most that engine.work() adds to a queue
_BATCHES_IN_LINK = const(6)
_LARGE = const(256)

_last_sender = host.ANY, "0.0.0.0"


@hot
def as_bytes(datagram: bytearray, size: int, _buffer: None) -> bytes:
    data = bytes_at(addressof(datagram) + DATA_AT, size)
    if size > _LARGE:
        heap.prepare_for_more_like(data)
    return data


@hot
def into_buffer(datagram: bytearray, size: int, buffer: "Buffer") -> int:
    copy(buffer, datagram, 0, DATA_AT, size)
    return size


@hot
def _sender_text(datagram: bytearray) -> str:
    global _last_sender
    if host.ipv6 or not datagram.startswith(_last_sender[0], SENDER):  # an IPv6 handle can change its meaning
        address = bytes(datagram[SENDER : SENDER + ADDRESS_BYTES])
        _last_sender = address, host.show(address)
    return _last_sender[1]


@hot
def as_bytes_with_sender(datagram: bytearray, size: int, _buffer: None) -> "tuple[bytes, tuple[str, int]]":
    return as_bytes(datagram, size, None), (_sender_text(datagram), port(datagram, SENDER_PORT))


@hot
def into_buffer_with_sender(datagram: bytearray, size: int, buffer: "Buffer") -> "tuple[int, tuple[str, int]]":
    return into_buffer(datagram, size, buffer), (_sender_text(datagram), port(datagram, SENDER_PORT))


@hot
def _prepare_to_allocate(endpoint: Endpoint) -> None:
    """A collection may come, and outlast the link's buffer. So move what waits there into the queue, if it fits."""
    queue: Queue = endpoint.queue
    limit: int = endpoint.limit
    for _ in range(_BATCHES_IN_LINK):
        if not (traffic.waiting and queue.fill.charged + _BATCH_BYTES <= limit and engine.work()):
            break


@hot
def read(endpoint: Endpoint, unpack: "Unpack", limit: int, buffer: "Buffer", flags: int, timeout_ms: int) -> "Any":
    """Unpack the next datagram, which stays if that fails. Return None if the socket does not wait for one."""
    if limit < 0:
        raise ValueError("negative size")
    if flags & MSG_DONTWAIT:
        timeout_ms = 0
    if not timeout_ms and engine.interrupted():
        return None
    queue: Queue = endpoint.queue
    began = -1
    while True:
        seen = traffic.received
        with engine.lock:
            if not queue.fill.waiting:
                engine.work()
            if buffer is None and queue.fill.waiting:
                _prepare_to_allocate(endpoint)
            if queue.fill.waiting:
                datagram: bytearray = queue.buffers[0]
                if datagram[SENDER] == IPV6_NET and host.ipv6:
                    host.ipv6.note_read(endpoint, datagram)
                result = unpack(datagram, min(limit, size_of(datagram)), buffer)
                if not flags & MSG_PEEK:
                    take_first(queue)
                return result
            endpoint.raise_error()
        if began < 0:
            began = clock.now
        left = engine.time_left(timeout_ms, began)
        if not left:
            break
        engine.pause(left, seen)
    if timeout_ms:
        raise OSError(errno.ETIMEDOUT)
    return None
