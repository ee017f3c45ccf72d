"""Making room for a large result, when the heap has the bytes but not in one block."""

import gc

import uctypes

from ..core import engine
from ..transport import rings


def settle(pieces: "list[bytes]") -> None:
    """Give up the spare buffers, and move the pieces down into the gaps. A copy takes the lowest one that fits."""
    with engine.lock:
        rings.forget_spares()
    gc.collect()
    for index in range(len(pieces) - 1, -1, -1):
        copy = bytes(memoryview(pieces[index]))
        if uctypes.addressof(copy) < uctypes.addressof(pieces[index]):
            pieces[index] = copy
