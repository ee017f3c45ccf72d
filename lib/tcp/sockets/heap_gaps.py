"""Keep asyncio quick in a heap that holds much code.

MicroPython looks for free blocks from the heap's first gap on, and moves that starting point only
when it hands out a single block. One small gap below the stack's code therefore costs each larger
allocation half a millisecond on an RP2040, and asyncio makes several for every read or write.
While data flows, this fills the small gaps with garbage, which the next collection frees.
"""

from micropython import const

from ..core import engine
from ..core.counters import frames

_BUSY_FRAMES = const(16)  # since the last look
_MOST_BLOCKS = const(400)
_OPEN_RUN = const(8)  # so many blocks in a row are no small gap

_frames = 0


def _fill() -> None:
    previous = run = 0
    for _ in range(_MOST_BLOCKS):
        address = id((run,))
        run = run + 1 if 0 < address - previous <= 32 else 0
        if run == _OPEN_RUN:
            break
        previous = address


def _tick() -> None:
    global _frames
    if (frames[0] - _frames) & 0xFFFF >= _BUSY_FRAMES:
        _frames = frames[0]
        _fill()


engine.tasks.append(_tick)
