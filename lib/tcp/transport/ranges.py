"""Short sorted lists of disjoint (start, end) byte ranges, as offsets from a moving origin."""


def merged(ranges: "list[tuple[int, int]]", start: int, end: int) -> "list[tuple[int, int]]":
    result = []
    for other in ranges:
        if other[1] < start or other[0] > end:
            result.append(other)
        else:
            start = min(start, other[0])
            end = max(end, other[1])
    result.append((start, end))
    result.sort()
    return result


def shifted(ranges: "list[tuple[int, int]]", distance: int) -> "list[tuple[int, int]]":
    """Return the ranges after the origin has moved forward."""
    return [(max(start - distance, 0), end - distance) for start, end in ranges if end > distance]
