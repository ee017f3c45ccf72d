"""The stack's time. Protocol code reads these variables and never a real clock."""

import time

from micropython import const

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from collections.abc import Callable

_MASK = const(0x1FFFFFFF)  # a sum of two times is still a small int on a board

_source: "Callable[[], int]" = time.ticks_ms  # type: ignore[assignment, unused-ignore]
_milliseconds = 0

now = _source() & _MASK  # in ms. It wraps after six days, so spans of up to three days can be told.
seconds = 0  # since start-up, for longer spans
origin = bytearray(4)  # big-endian; origin + now is a 32-bit count of ms, for TCP timestamps


def use(source: "Callable[[], int]") -> None:
    """Take milliseconds from `source`, such as a virtual clock. Call it before anything starts."""
    global _source, now
    _source = source
    now = source() & _MASK


def update() -> None:
    global now, seconds, _milliseconds
    ticks = _source() & _MASK
    if ticks != now:
        origin[0] = (origin[0] + (ticks < now) * 0x20) & 0xFF
        _milliseconds += (ticks - now) & _MASK
        seconds += _milliseconds // 1000
        _milliseconds %= 1000
        now = ticks


def after(milliseconds: int) -> int:
    return (now + milliseconds) & _MASK


def since(moment: int) -> int:
    return (now - moment) & _MASK


def until(moment: int) -> int:
    """Milliseconds left, negative once the moment has passed."""
    return ((moment - now + 0x10000000) & _MASK) - 0x10000000
