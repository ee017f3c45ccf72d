"""Where queued bytes are kept. budget.py decides how many there may be.

A ring is a list of 32 slots for 1 KiB chunks, which even a fragmented heap can supply, and a
position in it wraps at 32 KiB. A scrap is a ring with one small chunk, and does not wrap. Both
come from the heap when traffic needs them, and go back to it when the network is quiet.
"""

from micropython import const
from uctypes import addressof, bytearray_at

from ..allocator import heap
from ..allocator.heap import new_buffer
from ..core import clock
from ..core.hot import hot
from ..core.records import new, record, u8, u16, u30
from ..wire import memory

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Any

    from ..core.pointers import Buffer

    Ring = Any  # a list of chunks and None, or None

CHUNK_BYTES = const(1024)
SCRAP_BYTES = const(256)
_SLOTS = const(32)
MOST_CHUNKS = const(_SLOTS - 1)  # a queue may begin anywhere in its first chunk
MOST_BYTES = const(MOST_CHUNKS * CHUNK_BYTES)
_NEXT = const(1)  # the slot that chains spare rings


@record
class _State:
    used_at = u30(0)
    spare_chunks = u16(4)
    filling = u8(6)  # some ring has taken another chunk


state = new(_State)
_chunks: "list[bytearray | None]" = [None] * _SLOTS  # a stack; changing its size would allocate
_spares: "list[Ring]" = [None, None]  # a chain of rings, and one of scraps


@hot
def _slot(position: int) -> int:
    return position // CHUNK_BYTES % _SLOTS


@hot
def chunks_for(position: int, count: int) -> int:
    return (position % CHUNK_BYTES + count + CHUNK_BYTES - 1) // CHUNK_BYTES


@hot
def capacity(position: int, chunks: int) -> int:
    """Return how many bytes fit from `position` on. No chunks means a scrap, which can start afresh."""
    return chunks * CHUNK_BYTES - position % CHUNK_BYTES if chunks else SCRAP_BYTES


@hot
def obtain(scrap: bool) -> "Ring":
    """Return an empty ring, or None if the heap is full."""
    ring = _spares[scrap]
    if not ring:
        return _new_ring(scrap)
    _spares[scrap] = ring[_NEXT]
    ring[_NEXT] = None
    return ring


def _new_ring(scrap: bool) -> "Ring":
    buffer = new_buffer(SCRAP_BYTES)  # for a ring too, which then lands as low
    try:
        return buffer and ([buffer, None] if scrap else [None] * _SLOTS)
    except MemoryError:
        return None


@hot
def recycle(ring: "Ring", position: int, scrap: bool) -> None:
    """Take back a ring that was emptied up to `position`. It keeps its last chunk, as its first."""
    slot = _slot(position)
    chunk = ring[slot]
    ring[slot] = None
    ring[0] = chunk
    ring[_NEXT] = _spares[scrap]
    _spares[scrap] = ring


@hot
def store(ring: "Ring", position: int, source: "Buffer", at: int, count: int) -> int:
    """Copy into the ring. Return how many bytes the heap had room for."""
    state.used_at = clock.now
    done = 0
    while done < count:
        slot = _slot(position)
        chunk = ring[slot]
        if not chunk:
            state.filling = 1
            if state.spare_chunks:
                state.spare_chunks -= 1
                chunk = _chunks[state.spare_chunks]
            else:
                chunk = new_buffer(CHUNK_BYTES)
                if not chunk:
                    break
            ring[slot] = chunk
        step = min(CHUNK_BYTES - position % CHUNK_BYTES, count - done)
        memory.bulk_copy(chunk, source, position % CHUNK_BYTES, at + done, step)
        position += step
        done += step
    return done


@hot
def fetch(ring: "Ring", position: int, target: "Buffer", at: int, count: int) -> None:
    """Copy out of the ring."""
    while count > 0:
        step = min(CHUNK_BYTES - position % CHUNK_BYTES, count)
        memory.bulk_copy(target, ring[_slot(position)], at, position % CHUNK_BYTES, step)
        position += step
        at += step
        count -= step


def as_bytes(ring: "Ring", position: int, count: int) -> bytes:
    """Copy out of the ring, with no other large allocation than the result."""
    parts = []
    while count > 0:
        step = min(CHUNK_BYTES - position % CHUNK_BYTES, count)
        parts.append(bytearray_at(addressof(ring[_slot(position)]) + position % CHUNK_BYTES, step))
        position += step
        count -= step
    return b"".join(parts)


@hot
def release(ring: "Ring", position: int, count: int) -> None:
    """Take back the chunks that end within these bytes."""
    end = position + count
    position -= position % CHUNK_BYTES
    while position + CHUNK_BYTES <= end:
        slot = _slot(position)
        chunk = ring[slot]
        ring[slot] = None
        if state.spare_chunks < _SLOTS:
            _chunks[state.spare_chunks] = chunk
            state.spare_chunks += 1
        position += CHUNK_BYTES


def moved(ring: "Ring", position: int, count: int, scrap: bool) -> "Ring":
    """Return a new ring that begins with these bytes, which would fit a scrap. Or None, if the heap is full."""
    new_ring = obtain(scrap)
    if new_ring and not new_ring[0]:
        new_ring[0] = new_buffer(CHUNK_BYTES)
    if not (new_ring and new_ring[0]):
        return None
    fetch(ring, position, new_ring[0], 0, count)
    return new_ring


def has_spares() -> bool:
    return bool(_chunks[0] or any(_spares))


def forget_spares() -> None:
    state.spare_chunks = 0
    heap.note_buffers_freed()
    _spares[False] = _spares[True] = None
    for index in range(_SLOTS):
        _chunks[index] = None
