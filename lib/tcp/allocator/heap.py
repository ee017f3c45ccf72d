"""What the stack asks of the heap.

A collection, or a count of the free bytes, holds an RP2040 for 8 to 35 ms. A resident stack does neither in
background work. It leaves them as chores for the program's own socket calls.
"""

import gc
import sys

from micropython import const
from uctypes import addressof

from ..core import engine, features
from ..core.hot import hot, warm
from . import gaps, placement
from .placement import new_buffer as new_buffer

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import TypeVar

    Holder = TypeVar("Holder")

_PACK_EVERY = const(20)  # lasting objects
_REQUEST_BYTES = const(8192)  # that one over TLS makes in the heap

_chores: "list[Callable[[], object]]" = []
_packed_count = 0
socket_types: "set[int]" = set()  # the address of each class of socket
streaming = False  # the next socket call should begin with prepare_for_stream()
has_chores = False  # a socket call should do_chores()


def note_buffers_freed() -> None:
    placement.forget_crowding()


@hot
def prepare_for_small() -> None:
    """Small objects that may last are about to be made: a connection, or what a request leaves behind."""
    placement.keep_top_free()


def prepare_for_lasting() -> None:
    """Something is about to be made that stays for long, or that must leave a large block free."""
    placement.pack()


@hot
def prepare_for_stream() -> None:
    """A run of short-lived objects is about to be made. The shallower the call the better: heap frames hide gaps."""
    global streaming
    streaming = False
    gaps.fill_if_reopened()


@hot
def prepare_for_more_like(result: bytes) -> None:
    """This is one of a run of large, short-lived results."""
    gaps.fill_up_to(addressof(result), gaps.MOST_BYTES)


@warm
def note_crowd(count: int) -> None:
    """There are so many small, lasting objects. Among their own garbage, hundreds would leave no gap for a buffer."""
    global _packed_count
    if count >= _packed_count + _PACK_EVERY:
        _packed_count = count
        if features.cramped:
            when_convenient(gc.collect)
    _packed_count = min(_packed_count, count)


def _free_now() -> int:
    if sys.platform == "esp32":
        from . import areas

        return max(gc.mem_free() - areas.reserved_bytes(), 0)
    return gc.mem_free()


def free_bytes(enough: int) -> int:
    """Return how much is free. From `enough` on, that may be too little, as garbage is not told apart."""
    free = _free_now()
    if free < enough:
        gc.collect()
        free = _free_now()
    return free


def prepare_for_client() -> None:
    """On an ESP32, what a request makes amid garbage would split a short heap, which would grow at the cost of TLS."""
    if sys.platform == "esp32" and not features.resident:
        free_bytes(_REQUEST_BYTES)


def moved_down(value: bytes) -> bytes:
    """Return the bytes, or a copy if that lies lower. A copy takes the lowest gap that fits."""
    copy = bytes(memoryview(value))
    return copy if addressof(copy) < addressof(value) else value


def make_large_block(pieces: "list[bytes]") -> None:
    """The heap has the bytes to join these pieces, but not in one block."""
    gc.collect()
    for index in range(len(pieces) - 1, -1, -1):
        pieces[index] = moved_down(pieces[index])


def with_dropped_sockets(holders: "list[Holder]", distances: "list[int]") -> "list[Holder]":
    """Return the holders whose sockets the program has dropped. dropped.py says what a distance is."""
    from . import dropped

    return dropped.find(holders, distances, socket_types)


def reserve_margin() -> None:
    from . import margin

    margin.reserve()


def when_convenient(chore: "Callable[[], object]") -> None:
    """Under the lock: run something slow, such as free_bytes(). When resident, it waits for a call of the program's."""
    global has_chores
    if features.resident:
        engine.enlist(_chores, chore)
        has_chores = True
    else:
        chore()


def do_chores() -> None:
    """For a socket call, outside the lock."""
    global has_chores
    if not (engine.in_background() or engine.interrupted()):
        with engine.lock:
            while _chores:
                engine.attempt(_chores.pop(0))
            has_chores = False


def tick() -> None:
    global streaming
    if gaps.is_worth_filling():
        gaps.fill_if_reopened()
        streaming = True
