"""Keeping the top of the heap free, where the program finds its last large block.

MicroPython collects garbage only when the heap is full, and moves nothing. So whatever is made just
before a collection lands at the top, and splits that block for as long as it lives. The cure is an early
collection, which holds the program up. So a resident stack does without it. So does an ESP32, whose heap is several
areas and has no top.
"""

import gc
import sys

from micropython import const
from uctypes import addressof

from ..core import clock, features
from ..core.hot import hot
from ..core.records import new, record, u8, u16, u30
from . import gaps

_PROGRAMS_BYTES = const(50_000)  # asyncio needs three times a body's size to read it, and Microdot allows 16 KB
_PROBE_BYTES = const(256)
PAST_THE_GAPS = const(3072)  # bytes, in whole blocks: what is this large lies above all that is in use
_PROBE_PAUSE_MS = const(20)
_PACK_PAUSE_MS = const(100)  # a collection takes 20 ms on an RP2040
_CROWDED_PAUSE_MS = const(1000)  # after one that did not help


@record
class _State:
    probed_at = u30(0)
    pause_ms = u16(4)
    crowded = u8(6)  # even after a collection, a buffer found room only at the top


_state = new(_State)
margin: "bytearray | None" = None  # see margin.py
_top = addressof(bytearray(PAST_THE_GAPS)) + gc.mem_free() - _PROGRAMS_BYTES  # if the heap is in one piece


def pack() -> None:
    """Collect garbage now, so that what is made next fills the gaps that it leaves."""
    if features.cramped and not features.resident:
        gc.collect()


def forget_crowding() -> None:
    _state.crowded = False


def new_buffer(size: int) -> "bytearray | None":
    """Return a buffer that may live long, or None if the heap is full."""
    gaps.note_obstacle()
    try:
        buffer = bytearray(size)
        if sys.platform != "esp32" and addressof(buffer) > _top and not (_state.crowded or features.resident):
            pack()
            buffer = bytearray(size)
            _state.crowded = addressof(buffer) > _top
        return buffer
    except MemoryError:
        return None


@hot
def keep_top_free() -> None:
    """Before a request, or a wait in asyncio, leaves objects behind: collect garbage if it has reached the top."""
    if clock.since(_state.probed_at) >= _state.pause_ms and not features.resident:
        _probe()


def _is_top_next() -> bool:
    address = addressof(bytearray(_PROBE_BYTES))
    gaps.fill_up_to(address, gaps.MOST_BYTES)
    return address > _top


def _probe() -> None:
    _state.probed_at, _state.pause_ms = clock.now, _PROBE_PAUSE_MS
    try:
        if sys.platform != "esp32" and _is_top_next():
            pack()
            _state.pause_ms = _CROWDED_PAUSE_MS if _is_top_next() else _PACK_PAUSE_MS
    except MemoryError:
        pass  # then there has just been a collection
