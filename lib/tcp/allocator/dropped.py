"""Finding the sockets that a program has dropped without closing.

MicroPython gives Python classes neither finalisers nor weak references. So a connection or a UDP
endpoint records where its socket is as a distance, which the collector does not follow. After a
collection, garbage fills the gaps in the heap. If there is then no socket at that place, or one
that has another holder, the socket is gone. Nothing is written through the address, a live socket
is never taken for dropped, and at worst a dropped one is found on a later try.
"""

import gc
import struct
import sys

import uctypes
from micropython import const

from ..core.places import address_of
from ..core.records import LARGEST_U30
from . import gaps

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from collections.abc import Container
    from typing import TypeVar

    Holder = TypeVar("Holder")

_WORD = struct.calcsize("P")
_MOST_ATTRIBUTES = const(64)
_FLAG_BITS = const(3)  # below the count of a table's entries


def attributes_at(address: int, classes: "Container[int]") -> "list[object] | None":
    """Return the attributes of the instance at `address`, [] if none of these classes is there, or None in doubt."""
    # An instance starts with its class and its table of attributes: flags and count, size, and address.
    kind, used, room, table = struct.unpack("PPPP", uctypes.bytes_at(address, 4 * _WORD))
    if kind not in classes:
        return []
    if not used >> _FLAG_BITS <= room <= _MOST_ATTRIBUTES or table % (4 * _WORD) or bool(table) != bool(room):
        return None  # something else that mentions the class
    return list(struct.unpack("O", struct.pack("P", address))[0].__dict__.values())


def _instances_are_known() -> bool:
    class Sample:
        pass

    sample = Sample()
    sample.itself = sample  # type: ignore[attr-defined]
    return attributes_at(address_of(sample), (address_of(Sample),)) == [sample]


_instances_known = _instances_are_known()  # if not, no socket is ever taken for dropped
del _instances_are_known


def _signed(distance: int) -> int:
    return distance - LARGEST_U30 - 1 if distance > LARGEST_U30 // 2 else distance


def _gone(holder: object, address: int, socket_types: "Container[int]") -> bool:
    attributes = attributes_at(address, socket_types)
    return attributes is not None and not any(value is holder for value in attributes)


def _overwrite_garbage(highest: int) -> None:
    earlier = gc.threshold() or 0
    try:
        gc.threshold(-1)  # a collection would open the gaps again
        if sys.platform == "esp32":
            from . import areas

            areas.fill()
        else:
            gaps.fill_up_to(highest, gc.mem_free())
    finally:
        gc.threshold(earlier)


def find(holders: "list[Holder]", distances: "list[int]", socket_types: "Container[int]") -> "list[Holder]":
    """Return the holders whose sockets are gone.

    A distance is `address_of(sock) - address_of(holder) & LARGEST_U30`. `socket_types` has each class's address.
    """
    if not (holders and _instances_known):
        return []
    for at, holder in enumerate(holders):
        distances[at] = address_of(holder) + _signed(distances[at])  # ints, which the collector does not follow
    gc.collect()
    _overwrite_garbage(max(distances))
    gc.collect()
    return [holder for holder, address in zip(holders, distances) if _gone(holder, address, socket_types)]
