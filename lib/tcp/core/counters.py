"""Event counts by name, and the limit on replies that a stranger can provoke."""

from micropython import const

from . import clock
from .hot import frequent, hot
from .records import LARGEST_U30, new, record, u30

COUNT_MASK = LARGEST_U30  # counts wrap, and so stay small ints
LAP_BYTES = COUNT_MASK // 2 + 1  # so that a frame more is a small int too
_USUAL_NAMES = const(17)


@record
class Traffic:
    received = u30(0)  # frames
    sent = u30(4)
    waiting = u30(8)  # not 0 while the link is known to hold more
    bytes_in = u30(12)  # these two wrap at LAP_BYTES
    bytes_out = u30(16)
    received_laps = u30(20)  # how often each has wrapped
    sent_laps = u30(24)
    bytes_in_laps = u30(28)
    bytes_out_laps = u30(32)


traffic = new(Traffic)
counts: "dict[str, int]" = {}
_replies: "dict[str, int]" = {}  # in the second _replies_at
_replies_at = 0

# Make room for the usual names. A table that grew later, amid code that then leaves, would split a short heap.
for _place in range(_USUAL_NAMES):
    counts[_place] = 0  # type: ignore[index]
for _place in range(_USUAL_NAMES):
    del counts[_place]  # type: ignore[arg-type]


@hot
def count_received(length: int) -> None:
    traffic.received = (traffic.received + 1) & COUNT_MASK
    if not traffic.received:
        traffic.received_laps += 1
    traffic.bytes_in += length
    if traffic.bytes_in >= LAP_BYTES:
        traffic.bytes_in -= LAP_BYTES
        traffic.bytes_in_laps += 1


@hot
def count_sent(length: int) -> None:
    traffic.sent = (traffic.sent + 1) & COUNT_MASK
    if not traffic.sent:
        traffic.sent_laps += 1
    traffic.bytes_out += length
    if traffic.bytes_out >= LAP_BYTES:
        traffic.bytes_out -= LAP_BYTES
        traffic.bytes_out_laps += 1


@frequent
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


def totals() -> "dict[str, int]":
    return dict(
        counts,
        frames_received=traffic.received_laps * (COUNT_MASK + 1) + traffic.received,
        frames_sent=traffic.sent_laps * (COUNT_MASK + 1) + traffic.sent,
        bytes_received=traffic.bytes_in_laps * LAP_BYTES + traffic.bytes_in,
        bytes_sent=traffic.bytes_out_laps * LAP_BYTES + traffic.bytes_out,
    )
