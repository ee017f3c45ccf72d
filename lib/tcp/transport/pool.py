"""The bounded pool of buffer memory, and the rings that borrow from it.

A ring is a list of 32 slots for 1 KiB chunks, addressed by a position that wraps at 32 KiB.
Chunks are taken from the heap when traffic needs them, and go back when the network is quiet.

A ring may take chunks while it holds less than twice what is free in the shared three quarters
of the pool, so one stalled connection never takes it all. The last quarter is for rings that
hold little and will drain at once. Neither senders nor receivers may fill the last eighth: two
stacks whose pools held nothing but data to send could not take each other's.
"""

from array import array

import micropython
from micropython import const

from ..core import clock, engine
from ..wire import memory

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from collections.abc import Iterable
    from typing import Any

    from ..core.pointers import object, ptr16

_SLOTS = const(32)
_HELD = const(32)  # the items after a ring's slots count its chunks, and say whose they are
_SIDE = const(33)
_FEW = const(3)
_IDLE_SECONDS = const(3)

_LIMIT = const(0)
_USED = const(1)
_SPARE = const(2)
_TOUCHED = const(3)
_SIDES = const(3)  # plus 1 counts the receivers' chunks, plus 2 the senders'
state = array("H", (0, 0, 0, 0, 0, 0))

_chunks: "list[Any]" = []  # a stack of spare chunks; it never changes size, which would allocate
_rings: "Any" = None  # spare rings, chained through their first slot
_touched_at = 0


def resize(chunks: int) -> None:
    global _chunks
    state[_SPARE] = 0
    _chunks = [None] * chunks
    state[_LIMIT] = chunks


def new_ring(side: int = 1) -> "Any":
    """Return an empty ring for a receiver (1) or a sender (2), or None if the heap is full."""
    global _rings
    if ring := _rings:
        _rings = ring[0]
        ring[0] = None
        ring[_SIDE] = side
        return ring
    try:
        ring = [None] * (_SLOTS + 2)
    except MemoryError:
        return None
    ring[_HELD] = 0
    ring[_SIDE] = side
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
        allowed = pool[_SIDES + privilege] + ((limit + 7) >> 3)
        allowed = limit - (allowed if allowed > pool[_USED] else pool[_USED])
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
            side = int(ring[_SIDE])
            held = int(ring[_HELD])
            shared = pool[_LIMIT] - (pool[_LIMIT] >> 2) - pool[_USED]
            # A receiver's share was settled when its window was offered. room() is asked only in doubt.
            if shared <= ((held >> 1) + 2) * (side - 1) and not room(ring, privilege):
                break
            if pool[_SPARE]:
                pool[_SPARE] -= 1
                chunk = _chunks[pool[_SPARE]]
            else:
                chunk = _new_chunk()
                if not chunk:
                    break
            ring[slot] = chunk
            ring[_HELD] = held + 1
            pool[_USED] += 1
            pool[_SIDES + side] += 1
        step = 1024 - (position & 1023)
        if step > count - done:
            step = count - done
        memory.bulk_copy(chunk, source, position & 1023, at + done, step)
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
        memory.bulk_copy(target, ring[(position >> 10) & 31], at, position & 1023, step)
        position += step
        at += step
        count -= step


@micropython.viper
def release(ring: object, position: int, count: int) -> object:
    """Give back the chunks that end within these bytes. A count of -1 gives back the ring itself."""
    global _rings
    slots = _SLOTS if count < 0 else ((position & 1023) + count) >> 10
    if slots:
        pool = ptr16(state)
        spares = _chunks
        held = before = int(ring[_HELD])
        while slots and held:
            slot = (position >> 10) & 31
            chunk = ring[slot]
            if chunk:
                if pool[_SPARE] < pool[_LIMIT]:
                    spares[pool[_SPARE]] = chunk
                    pool[_SPARE] += 1
                ring[slot] = None
                held -= 1
            position += 1024
            slots -= 1
        ring[_HELD] = held
        pool[_USED] -= before - held
        pool[_SIDES + int(ring[_SIDE])] -= before - held
    if count < 0:
        ring[0] = _rings
        _rings = ring


def recount(rings: "Iterable[Any]") -> None:
    """After an exception, take the truth from the rings that are in use."""
    state[_SIDES + 1] = state[_SIDES + 2] = 0
    for ring in rings:
        ring[_HELD] = _SLOTS - ring[:_SLOTS].count(None)
        state[_SIDES + ring[_SIDE]] += ring[_HELD]
    state[_USED] = state[_SIDES + 1] + state[_SIDES + 2]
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
