"""Keeping the top of the heap free, where the program finds its last large block.

MicroPython collects garbage only when the heap is full, and moves nothing. So whatever is made just
before a collection lands at the top, and splits that block for as long as it lives.
"""

import gc

from micropython import const
from uctypes import addressof

from . import clock, gaps, heap
from .hot import hot
from .records import new, record, u8, u30

_PROGRAMS_BYTES = const(50_000)  # asyncio needs three times a body's size to read it, and Microdot allows 16 KB
_PROBE_BYTES = const(600)
_PROBE_PAUSE_MS = const(10)
_PACK_PAUSE_MS = const(100)  # a collection takes 20 ms on an RP2040


@record
class _State:
    probed_at = u30(0)
    pause_ms = u8(4)
    crowded = u8(5)  # even after a collection, a buffer found room only at the top


state = new(_State)
_top = addressof(bytearray(_PROBE_BYTES)) + gc.mem_free() - _PROGRAMS_BYTES


def new_buffer(size: int) -> "bytearray | None":
    """Return a buffer that may live long, or None if the heap is full."""
    gaps.note_obstacle()
    try:
        buffer = bytearray(size)
        if addressof(buffer) > _top and not state.crowded:
            heap.pack()
            buffer = bytearray(size)
            state.crowded = addressof(buffer) > _top
        return buffer
    except MemoryError:
        return None


@hot
def keep_top_free() -> None:
    """Before a request, or a wait in asyncio, leaves objects behind: collect garbage if it has reached the top."""
    if clock.since(state.probed_at) >= state.pause_ms:
        _probe()


def _probe() -> None:
    state.probed_at, state.pause_ms = clock.now, _PACK_PAUSE_MS
    try:
        if addressof(bytearray(_PROBE_BYTES)) > _top:
            heap.pack()
        else:
            state.pause_ms = _PROBE_PAUSE_MS
    except MemoryError:
        pass  # then there has just been a collection
