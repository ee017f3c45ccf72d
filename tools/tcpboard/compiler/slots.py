"""Choose names that an RP2040 finds at the first probe.

Globals, attributes and fields live in hash tables that MicroPython lets fill up, and probes in sequence. The rp2 port
keeps one byte of each name's hash. With names like _0a, _0b, _0c, a lookup among 400 globals takes some 100 probes.
"""

import functools
import itertools
import string
from collections.abc import Collection, Iterable

_SIZES = (2, 4, 6, 8, 10, 12, 17, 23, 29, 37, 47, 59, 73, 97, 127, 167, 223, 293, 389, 521, 691, 919)  # py/map.c
LAST_HASH = 255
_FIRST_QUEUED_HASH = 185


@functools.cache
def short_hash(name: str) -> int:
    """As qstr_compute_hash() in py/qstr.c."""
    return functools.reduce(lambda total, byte: total * 33 ^ byte, name.encode(), 5381) & LAST_HASH or 1


class Table:
    """The slots of a dictionary that will have `count` keys, among them the `fixed` ones."""

    def __init__(self, count: int, fixed: Iterable[str] = ()) -> None:
        self.size = next((size for size in _SIZES if size >= count), count)
        self._full: set[int] = set()
        for name in fixed:
            self.add(name)

    def has_room_for(self, name: str) -> bool:
        return short_hash(name) % self.size not in self._full

    def add(self, name: str) -> int:
        """Return the number of probes that will find it."""
        slots = ((short_hash(name) + step) % self.size for step in range(self.size))
        probes, slot = next(((count, slot) for count, slot in enumerate(slots, 1) if slot not in self._full), (0, 0))
        self._full.add(slot)
        return probes


def _spellings(length: int) -> list[str]:
    letters = itertools.product(string.digits, *[string.ascii_letters + string.digits] * length)
    return ["_" + "".join(each) for each in letters]


class Pool:
    """One name for each hash. Those beyond share the last hashes, so that they queue behind the others in a table."""

    def __init__(self, taken: Collection[str]) -> None:
        names = [name for name in _spellings(1) + _spellings(2) if name not in taken]
        by_hash = {short_hash(name): name for name in reversed(names) if short_hash(name) < _FIRST_QUEUED_HASH}
        self._first = sorted(by_hash.values(), key=names.index)
        self._spare = [name for name in names if short_hash(name) >= _FIRST_QUEUED_HASH]

    def draw(self, used: Collection[str], tables: Collection[Table] = ()) -> str:
        """Return the earliest name that is not `used`, with a slot of its own in each table if there is one."""
        unused = [name for name in self._first if name not in used]
        name = next((name for name in unused if all(table.has_room_for(name) for table in tables)), None)
        if not name and all(table.size < LAST_HASH for table in tables):
            name = next(iter(unused), None)
        name = name or next(name for name in self._spare if name not in used)
        for table in tables:
            table.add(name)
        return name
