"""Event counts by name, and the limit on replies that a stranger can provoke."""

from . import clock
from .records import LARGEST_U30, new, record, u30

COUNT_MASK = LARGEST_U30  # counts wrap, and so stay small ints


@record
class Traffic:
    received = u30(0)  # frames
    sent = u30(4)
    waiting = u30(8)  # not 0 while the link is known to hold more


traffic = new(Traffic)
counts: "dict[str, int]" = {}
_replies: "dict[str, int]" = {}  # in the second _replies_at
_replies_at = 0


def count(name: str) -> None:
    try:
        counts[name] = (counts.get(name, 0) + 1) & COUNT_MASK
    except MemoryError:
        return  # a new name needs memory, and the work that is being counted matters more


def throttled(name: str, per_second: int) -> bool:
    """Say whether this second's replies of one kind are used up. If so, count under `name`."""
    global _replies_at
    if _replies_at != clock.seconds:
        for kind in _replies:
            _replies[kind] = 0
        _replies_at = clock.seconds
    used = _replies.get(name, 0)
    if used == per_second:
        count(name)
        return True
    _replies[name] = used + 1
    return False
