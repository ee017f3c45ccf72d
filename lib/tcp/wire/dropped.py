"""Finding the sockets that a program has dropped without closing.

MicroPython gives Python classes neither finalisers nor weak references. So a connection or a UDP
endpoint records where its socket is as a distance, which the collector does not follow. After a
collection, garbage fills the gaps in the heap. If there is then no socket at that place, or one
that has another holder, the socket is gone. Nothing is written through the address, a live socket
is never taken for dropped, and at worst a dropped one is found on a later try.
"""

import gc

from micropython import const

from ..core import gaps
from ..core.records import LARGEST_U30
from . import objects

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from collections.abc import Container
    from typing import TypeVar

    Holder = TypeVar("Holder")


def _signed(distance: int) -> int:
    return distance - LARGEST_U30 - 1 if distance > LARGEST_U30 // 2 else distance


def _gone(holder: object, address: int, socket_types: "Container[int]") -> bool:
    attributes = objects.attributes_at(address, socket_types)
    return attributes is not None and not any(value is holder for value in attributes)


def find(holders: "list[Holder]", distances: "list[int]", socket_types: "Container[int]") -> "list[Holder]":
    """Return the holders whose sockets are gone.

    A distance is `id(sock) - id(holder) & LARGEST_U30`. `socket_types` has the id() of each class of socket.
    """
    if not holders:
        return []
    for at, holder in enumerate(holders):
        distances[at] = id(holder) + _signed(distances[at])  # ints, which the collector does not follow either
    gc.collect()
    try:
        gaps.fill_up_to(max(distances), gc.mem_free())
    except MemoryError:
        pass  # then there is no gap left at all
    gc.collect()
    return [holder for holder, address in zip(holders, distances) if _gone(holder, address, socket_types)]
