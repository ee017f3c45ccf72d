"""The bounded pool of buffer memory, and the rings that borrow from it.

A ring is a list of 32 slots for 1 KiB chunks, addressed by a position that wraps at 32 KiB.
Chunks are taken from the heap when traffic needs them, and go back when the network is quiet.

A ring may take chunks while it holds less than twice what is free in the shared three quarters
of the pool, so one stalled connection never takes it all. The last quarter is for rings that
hold little and will drain at once, and half of that for senders, who need no program to drain.
"""

from array import array

import micropython
from micropython import const

from ..core import clock, engine
from ..wire.memory import copy

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from collections.abc import Iterable
    from typing import Any

    from ..core.pointers import object, ptr8, ptr16

_SLOTS = const(32)
_HELD = const(32)  # a ring's last item counts its chunks
_FEW = const(3)
_IDLE_SECONDS = const(3)

_LIMIT = const(0)
_USED = const(1)
_SPARE = const(2)
_TOUCHED = const(3)
state = array("H", (0, 0, 0, 0))

_chunks: "list[Any]" = []  # a stack of spare chunks; it never changes size, which would allocate
_rings: "Any" = None  # spare rings, chained through their first slot
_touched_at = 0


def resize(chunks: int) -> None:
    global _chunks
    state[_SPARE] = 0
    _chunks = [None] * chunks
    state[_LIMIT] = chunks


def new_ring() -> "Any":
    """Return an empty ring, or None if the heap is full."""
    global _rings
    if ring := _rings:
        _rings = ring[0]
        ring[0] = None
        return ring
    try:
        ring = [None] * (_SLOTS + 1)
    except MemoryError:
        return None
    ring[_HELD] = 0
    return ring


def _new_chunk() -> "bytearray | None":
    try:
        return bytearray(1024)
    except MemoryError:
        return None


@micropython.viper
def room(ring: object, privilege: int) -> int:
    """Return how many chunks `ring` may take now. Privilege 1 is a waiting reader's, 2 a sender's."""
    pool = ptr16(state)
    held = int(ring[_HELD]) if ring else 0
    limit = pool[_LIMIT]
    allowed = (((limit - (limit >> 2) - pool[_USED]) * 2 - held) * 85) >> 8  # a third
    if privilege and allowed < _FEW - held:
        allowed = limit - pool[_USED] - (0 if privilege > 1 else (limit + 7) >> 3)
        if allowed > _FEW - held:
            allowed = _FEW - held
    return allowed if allowed > 0 else 0


@micropython.viper
def store(ring: object, position: int, source: object, at: int, count: int, privilege: int) -> int:
    """Copy into the ring. Return how many bytes the pool had room for."""
    pool = ptr16(state)
    pool[_TOUCHED] = 1
    done = 0
    while done < count:
        slot = (position >> 10) & 31
        chunk = ring[slot]
        if not chunk:
            if not room(ring, privilege):
                break
            if pool[_SPARE]:
                pool[_SPARE] -= 1
                chunk = _chunks[pool[_SPARE]]
            else:
                chunk = _new_chunk()
                if not chunk:
                    break
            ring[slot] = chunk
            ring[_HELD] = int(ring[_HELD]) + 1
            pool[_USED] += 1
        step = 1024 - (position & 1023)
        if step > count - done:
            step = count - done
        copy(chunk, source, position & 1023, at + done, step)
        position += step
        done += step
    return done


@micropython.viper
def fetch(ring: object, position: int, target: object, at: int, count: int) -> object:
    """Copy out of the ring."""
    while count > 0:
        step = 1024 - (position & 1023)
        if step > count:
            step = count
        copy(target, ring[(position >> 10) & 31], at, position & 1023, step)
        position += step
        at += step
        count -= step


@micropython.viper
def line_length(ring: object, position: int, count: int) -> int:
    """Return the length up to and with the first newline among `count` bytes, or 0."""
    length = 0
    while length < count:
        chunk = ptr8(ring[((position + length) >> 10) & 31])
        while length < count:
            length += 1
            if chunk[(position + length - 1) & 1023] == 10:
                return length
            if (position + length) & 1023 == 0:
                break
    return 0


@micropython.viper
def release(ring: object, position: int, count: int) -> object:
    """Give back the chunks that end within these bytes. A count of -1 gives back the ring itself."""
    global _rings
    pool = ptr16(state)
    held = int(ring[_HELD])
    slots = _SLOTS if count < 0 else ((position & 1023) + count) >> 10
    while slots and held:
        slot = (position >> 10) & 31
        if ring[slot]:
            if pool[_SPARE] < pool[_LIMIT]:
                _chunks[pool[_SPARE]] = ring[slot]
                pool[_SPARE] += 1
            ring[slot] = None
            pool[_USED] -= 1
            held -= 1
        position += 1024
        slots -= 1
    ring[_HELD] = held
    if count < 0:
        ring[0] = _rings
        _rings = ring


def recount(rings: "Iterable[Any]") -> None:
    """After an exception, take the truth from the rings that are in use."""
    used = 0
    for ring in rings:
        ring[_HELD] = _SLOTS - ring[:_SLOTS].count(None)
        used += ring[_HELD]
    state[_USED] = used
    _forget_spares()


def _forget_spares() -> None:
    global _rings
    state[_SPARE] = 0
    _rings = None
    for index in range(len(_chunks)):
        _chunks[index] = None


def _tick() -> None:
    global _touched_at
    if state[_TOUCHED]:
        state[_TOUCHED] = 0
        _touched_at = clock.seconds
    elif (_rings or state[_SPARE]) and clock.seconds - _touched_at >= _IDLE_SECONDS:
        _forget_spares()


resize(48)
engine.tasks.append(_tick)
