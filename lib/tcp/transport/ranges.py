"""Up to eight sorted, disjoint byte ranges, as offsets from an origin that moves forward.

They are a list of their edges: each range's start, and then its end.
"""

from micropython import const

_MOST_EDGES = const(16)


def add(edges: "list[int]", start: int, end: int) -> bool:
    """Add a range, joined to any that it touches. Return false if there is no room for it."""
    first = 0
    while first < len(edges) and edges[first + 1] < start:
        first += 2
    after = first
    while after < len(edges) and edges[after] <= end:
        after += 2
    if after > first:
        start, end = min(start, edges[first]), max(end, edges[after - 1])
    elif len(edges) == _MOST_EDGES:
        return False
    if after == first + 2:  # the usual case, which allocates nothing
        edges[first], edges[first + 1] = start, end
    else:
        edges[first:after] = start, end
    return True


def run_from(edges: "list[int]", start: int) -> int:
    """Return how many bytes from `start` on lie in one range."""
    for at in range(0, len(edges), 2):
        if edges[at] <= start < edges[at + 1]:
            return edges[at + 1] - start
    return 0


def shift(edges: "list[int]", distance: int) -> None:
    """The origin has moved forward."""
    while edges and edges[1] <= distance:
        del edges[:2]
    for at in range(len(edges)):
        edges[at] = max(edges[at] - distance, 0)


def size(edges: "list[int]") -> int:
    total = 0
    for at in range(0, len(edges), 2):
        total += edges[at + 1] - edges[at]
    return total
