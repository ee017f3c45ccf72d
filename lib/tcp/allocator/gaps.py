"""Keeping allocation quick while data flows, by filling the heap's small gaps with garbage.

MicroPython looks for free blocks from the heap's first gap on, and moves that starting point only
when it hands out a single block. One small gap below the stack's code therefore costs each larger
allocation half a millisecond on an RP2040. The next collection frees the garbage again.
This goes by addresses, so it is not done on an ESP32, whose heap is several areas in any order.
"""

import gc
import struct
import sys

from micropython import const

from ..core.counters import traffic
from ..core.hot import hot
from ..core.places import address_of

_BLOCK_BYTES = 4 * struct.calcsize("P")  # a tuple of one item takes one block
_BUSY_FRAMES = const(16)  # in and out, since the last tick
_FRAMES_WRAP = const(0x10000)  # so that the sum of two counts is a small int
_MOST_BLOCKS = const(1000)
MOST_BYTES = const(16 * _MOST_BLOCKS)  # as many, on a board
_OPEN_RUN = const(32)  # so many blocks in a row hold the frames of several nested calls

_filled_to = 0
_frames = 0


@hot
def _next_block() -> int:
    return address_of((_filled_to,))


@hot
def fill_if_reopened() -> None:
    try:
        if sys.platform != "esp32" and (not _filled_to or _next_block() < _filled_to):
            _fill()
    except MemoryError:
        pass  # the heap is full or locked, and a call that needs none of it must still work


@hot
def _fill() -> None:
    """Joined with its caller it would be large enough for a heap frame, and so hide a gap itself."""
    global _filled_to
    run = 0
    for _ in range(_MOST_BLOCKS):
        address = _next_block()
        run = run + 1 if address - _filled_to == _BLOCK_BYTES else 0
        _filled_to = address
        if run == _OPEN_RUN:
            break


@hot
def fill_up_to(address: int, most_bytes: int) -> None:
    """Fill the gaps that were too small for the block at `address`."""
    threshold: int = gc.threshold() or 0
    if sys.platform == "esp32" or 0 <= threshold < MOST_BYTES:
        return  # under a low threshold, as while code loads, the garbage would bring on one collection after another
    try:
        while most_bytes > 0 and _next_block() < address:
            most_bytes -= _BLOCK_BYTES
    except MemoryError:
        pass  # then there is no gap left at all


def note_obstacle() -> None:
    """Something large and lasting has been made, past which every search may have to go."""
    global _filled_to
    _filled_to = 0


def is_worth_filling() -> bool:
    """Say whether data has flowed since the last call."""
    global _frames
    earlier, _frames = _frames, traffic.received % _FRAMES_WRAP + traffic.sent % _FRAMES_WRAP
    return (_frames - earlier) % _FRAMES_WRAP >= _BUSY_FRAMES
