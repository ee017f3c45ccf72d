"""The stack's time. Protocol code reads these variables and never a real clock."""

import time
from array import array

import micropython
from micropython import const

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from collections.abc import Callable

    from .pointers import object, ptr8, ptr32

_MASK = const(0x1FFFFFFF)  # a sum of two times is still a small int on a board

_source: "Callable[[], int]" = time.ticks_ms  # type: ignore[assignment, unused-ignore]

now = _source() & _MASK  # in ms. It wraps after six days, so spans of up to three days can be told.
seconds = 0  # since start-up, for longer spans
origin = bytearray(4)  # big-endian; origin + now is a 32-bit count of ms, for TCP timestamps
times = array("I", (now, 0, 0))  # `now` and `seconds` for viper, and the ms since `seconds` changed


def use(source: "Callable[[], int]") -> None:
    """Take milliseconds from `source`, such as a virtual clock. Call it before anything starts."""
    global _source, now
    _source = source
    now = times[0] = source() & _MASK


@micropython.viper
def update() -> object:
    global now, seconds
    ticks = int(_source()) & _MASK
    words = ptr32(times)
    if ticks != words[0]:
        if ticks < words[0]:
            ptr8(origin)[0] += 0x20
        words[2] += (ticks - words[0]) & _MASK
        words[0] = ticks
        now = ticks
        while words[2] >= 1000:
            words[2] -= 1000
            words[1] += 1
            seconds = words[1]


def after(milliseconds: int) -> int:
    return (now + milliseconds) & _MASK


def since(moment: int) -> int:
    return (now - moment) & _MASK


def until(moment: int) -> int:
    """Milliseconds left, negative once the moment has passed."""
    return ((moment - now + 0x10000000) & _MASK) - 0x10000000
