"""The stack's time. Protocol code reads these variables and never a real clock."""

import time

from micropython import const

from .hot import frequent, hot
from .records import fixed

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from collections.abc import Callable

MASK = const(0x1FFFFFFF)  # a sum of two times is still a small int on a board
_HALF = const(0x10000000)
LONGEST_SPAN_MS = const(_HALF - 1)

_source: "Callable[[], int]" = time.ticks_ms  # type: ignore[assignment, unused-ignore]
now: int = _source() & MASK  # in ms. It wraps after six days, so spans of up to three days can be told.
seconds = 0  # since start-up, for longer spans
_milliseconds = 0  # since `seconds` changed
origin = fixed(4)  # big-endian; origin + now is a 32-bit count of ms, for TCP timestamps


def use(source: "Callable[[], int]") -> None:
    """Take milliseconds from `source`, such as a virtual clock. Call it before anything starts."""
    global _source, now
    _source = source
    now = source() & MASK


@hot
def update() -> None:
    global now, seconds, _milliseconds
    ticks = _source() & MASK
    earlier = now
    if ticks != earlier:
        if ticks < earlier:
            origin[0] = (origin[0] + ((MASK + 1) >> 24)) & 0xFF
        _milliseconds += (ticks - earlier) & MASK
        now = ticks
        if _milliseconds >= 1000:
            seconds += _milliseconds // 1000
            _milliseconds %= 1000


@hot
def after(milliseconds: int) -> int:
    return (now + milliseconds) & MASK


@hot
def since(moment: int) -> int:
    return (now - moment) & MASK


@hot
def until(moment: int) -> int:
    """Milliseconds left, negative once the moment has passed."""
    return ((moment - now + _HALF) & MASK) - _HALF


def until_second(second: int) -> int:
    """Return the ms until `seconds` reaches this, or 0 if it has."""
    return max((second - seconds) * 1000 - _milliseconds, 0)


@frequent
def staleness() -> int:
    """Return how many ms ago `now` was right."""
    return (_source() - now) & MASK
