"""A margin below an RP2040's C stack, which lies just above its heap.

MicroPython raises RuntimeError when 256 bytes of that stack are left, but checks only as it calls Python. The C code
that runs after the last such call, or makes the exception, has been seen to go 176 bytes too far, and an interrupt
adds more. Background work on top of a deep program gets there again and again. So nothing may live in those bytes.
"""

import gc
import sys

from micropython import const
from uctypes import addressof

from . import placement

_HEAP_END = const(0x20040000)
_MARGIN_BYTES = const(384)
_MOST_GAPS = const(200)


def _take_top() -> "bytearray | None":
    below = bytearray(placement.PAST_THE_GAPS)
    filler = bytearray(max(_HEAP_END - _MARGIN_BYTES - addressof(below) - len(below), 0))
    for _ in range(_MOST_GAPS):  # each takes the lowest gap that fits
        margin = bytearray(_MARGIN_BYTES)
        if addressof(margin) > addressof(filler):
            return margin
    return None


def reserve() -> None:
    """Take the heap's last bytes for good, unless the program has something there already."""
    if placement.margin or "RP2040" not in sys.implementation._machine:  # type: ignore[attr-defined, unused-ignore]
        return
    gc.collect()
    earlier = gc.threshold() or 0
    try:
        gc.threshold(-1)  # a collection would open the gaps again
        placement.margin = _take_top()
    except MemoryError:
        pass
    finally:
        gc.threshold(earlier)
    gc.collect()
