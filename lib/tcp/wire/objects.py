"""All that the stack knows of how MicroPython lays out its objects.

Each piece of knowledge is checked on known objects when this module loads. If it does not hold,
the function answers "don't know", which is safe and only slower.
"""

import struct

import uctypes
from micropython import const

from .memory import copy

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from collections.abc import Container

_WORD = struct.calcsize("P")
_TYPE_CODE_MASK = const(0x7F)  # the top bit says whether the view is writable
_BYTE_CODES = b"B\1"  # the second is a bytearray's
_MOST_ATTRIBUTES = const(64)
_FLAG_BITS = const(3)  # below the count of a table's entries

_code = bytearray(1)


def _holds_bytes(view: memoryview) -> bool:
    # Stock firmware has no memoryview.itemsize, and every other way to learn it allocates.
    copy(_code, id(view), 0, _WORD, 1)  # the type code follows the pointer to the type
    return _code[0] & _TYPE_CODE_MASK in _BYTE_CODES


def _attributes_at(address: int, classes: "Container[int]") -> "list[object] | None":
    # An instance starts with its class and its table of attributes: flags and count, size, and address.
    kind, used, room, table = struct.unpack("PPPP", uctypes.bytes_at(address, 4 * _WORD))
    if kind not in classes:
        return []
    if not used >> _FLAG_BITS <= room <= _MOST_ATTRIBUTES or table % (4 * _WORD) or bool(table) != bool(room):
        return None  # something else that mentions the class
    return list(struct.unpack("O", struct.pack("P", address))[0].__dict__.values())


def _views_are_known() -> bool:
    from array import array

    try:
        return [_holds_bytes(memoryview(each)) for each in (b"", bytearray(1), array("H"))] == [True, True, False]
    except TypeError:  # without viper, nothing can be copied from an address
        return False


def _instances_are_known() -> bool:
    class Sample:
        pass

    sample = Sample()
    sample.itself = sample  # type: ignore[attr-defined]
    return _attributes_at(id(sample), (id(Sample),)) == [sample]


_views_known = _views_are_known()
_instances_known = _instances_are_known()
del _views_are_known, _instances_are_known


def holds_bytes(view: memoryview) -> bool:
    """Return true only if each item of the view is a byte. It allocates nothing."""
    return _views_known and _holds_bytes(view)


def attributes_at(address: int, classes: "Container[int]") -> "list[object] | None":
    """Return the attributes of the instance at `address`, [] if none of these classes is there, or None in doubt."""
    return _attributes_at(address, classes) if _instances_known else None
