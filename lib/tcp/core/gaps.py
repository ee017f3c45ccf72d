"""Filling the heap's gaps with garbage, which the next collection frees. The lowest free block is handed out first."""

import gc
import struct

from micropython import const

from .counters import COUNT_MASK, traffic

_BLOCK_BYTES = 4 * struct.calcsize("P")  # a tuple of one item takes one block
_BUSY_FRAMES = const(16)  # since the last look
_MOST_BLOCKS = const(400)
_OPEN_RUN = const(8)  # so many blocks in a row are no small gap

_received = 0


def fill_up_to(address: int) -> None:
    try:
        for _ in range(gc.mem_free() // _BLOCK_BYTES):
            if id((address,)) >= address:
                return
    except MemoryError:
        return  # then there is no gap left at all


def fill_small_ones() -> None:
    """A task that keeps asyncio quick while data flows.

    MicroPython looks for free blocks from the heap's first gap on, and moves that starting point only
    when it hands out a single block. One small gap below the stack's code therefore costs each larger
    allocation half a millisecond on an RP2040, and asyncio makes several for every read or write.
    """
    global _received
    if (traffic.received - _received) & COUNT_MASK < _BUSY_FRAMES:
        return
    _received = traffic.received
    previous = run = 0
    for _ in range(_MOST_BLOCKS):
        address = id((run,))
        run = run + 1 if address - previous == _BLOCK_BYTES else 0
        if run == _OPEN_RUN:
            break
        previous = address
