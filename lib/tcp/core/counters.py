"""Event counts by name, and the limit on replies that a stranger can provoke."""

from array import array

from micropython import const

from . import clock

_SMALL_INT = const(0x3FFFFFFF)

counts: "dict[str, int]" = {}
frames = array("I", (0, 0, 0))  # received, sent, and whether the link has more waiting
_replies: "dict[str, int]" = {}


def count(name: str) -> None:
    try:
        counts[name] = (counts.get(name, 0) + 1) & _SMALL_INT
    except MemoryError:
        return  # a new name needs memory, and the work that is being counted matters more


def throttled(name: str, per_second: int) -> bool:
    """Say whether this second's replies of one kind are used up. If so, count under `name`."""
    second = (clock.seconds & 0xFFFFF) << 10
    used = _replies.get(name, 0) - second
    if not 0 <= used <= per_second:
        used = 0
    if used == per_second:
        count(name)
        return True
    _replies[name] = second + used + 1
    return False
