"""Finding the sockets that a program has dropped without closing.

MicroPython gives Python classes neither finalisers nor weak references. So a connection or a UDP
endpoint records where its socket is as a distance, which the collector does not follow. After a
collection, small tuples fill the gaps in the heap. The first word of an object is its class: if
that is no longer a socket's, the socket is gone. Nothing is written through the address, a live
socket is never taken for dropped, and at worst a dropped one is found on a later try.
"""

import gc
import struct

import uctypes
from micropython import const

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from collections.abc import Container
    from typing import Any

_WORD = struct.calcsize("P")


def _fill_gaps(last: int) -> None:
    """The heap hands out its lowest free block first, so this overwrites every gap up to address `last`."""
    try:
        for _ in range(gc.mem_free() // (4 * _WORD)):
            if id((last,)) >= last:  # one block
                return
    except MemoryError:
        return  # then there is no gap left at all


def _gone(holder: "Any", address: int, socket_types: "Container[int]") -> bool:
    # An instance starts with its class and its table of attributes: flags and count, size, and address.
    kind, used, room, table = struct.unpack("PPPP", uctypes.bytes_at(address, 4 * _WORD))
    if kind not in socket_types:
        return True
    if not used >> 3 <= room <= 64 or table & 15 or bool(table) != bool(room):
        return False  # something else that mentions the class, or a layout that is not known here
    sock = struct.unpack("O", struct.pack("P", address))[0]  # perhaps a newer one
    return not any(value is holder for value in sock.__dict__.values())


def find(holders: "list[Any]", distances: "list[int]", socket_types: "Container[int]") -> "list[Any]":
    """Return the holders whose sockets are gone. `socket_types` has the id() of each class that one may have."""
    if not holders:
        return []
    for at, holder in enumerate(holders):
        distances[at] += id(holder)  # small ints, which the collector does not follow either
    gc.collect()
    _fill_gaps(max(distances))
    gc.collect()
    return [holder for holder, address in zip(holders, distances) if _gone(holder, address, socket_types)]
