"""Up to eight sorted, disjoint byte ranges, as offsets from an origin that moves forward.

They fill the first 17 halves of an array: how many edges there are, then each range's start and end.
"""

import micropython
from micropython import const

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from ..core.pointers import object, ptr16

_MOST_EDGES = const(16)


@micropython.viper
def add(edges: ptr16, start: int, end: int) -> bool:
    """Add a range, joined to any that it touches. Return false if there is no room for it."""
    first = 1
    while first < edges[0] and edges[first + 1] < start:
        first += 2
    after = first
    while after < edges[0] and edges[after] <= end:
        if edges[after] < start:
            start = edges[after]
        if edges[after + 1] > end:
            end = edges[after + 1]
        after += 2
    if after == first:
        at = edges[0]
        if at == _MOST_EDGES:
            return False
        while at >= first:
            edges[at + 2] = edges[at]
            at -= 1
    else:
        at = after
        while at <= edges[0]:
            edges[at + first + 2 - after] = edges[at]
            at += 1
    edges[first] = start
    edges[first + 1] = end
    edges[0] += first + 2 - after
    return True


@micropython.viper
def shift(edges: ptr16, distance: int) -> object:
    """The origin has moved forward."""
    kept = 0
    at = 1
    while at < edges[0]:
        if edges[at + 1] > distance:
            edges[kept + 1] = edges[at] - distance if edges[at] > distance else 0
            edges[kept + 2] = edges[at + 1] - distance
            kept += 2
        at += 2
    edges[0] = kept
