"""Viper's pointers in plain Python, with the bounds and alignment checks that viper leaves out."""

from struct import pack_into, unpack_from

import uctypes
from micropython import const

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Any

_FORMATS = "", "B", "<H", "", "<I"  # by width
_MASKS = 0, 0xFF, 0xFFFF, 0, 0xFFFFFFFF


class PointerFault(BaseException):
    """An access that would corrupt the heap or fault a Cortex-M0+. No `except Exception` hides it."""


class Pointer:
    """A place in a buffer. It also stands for its own address, as `uint(pointer)`."""

    def __init__(self, buffer: "Any", offset: int, width: int) -> None:
        self.buffer = buffer
        self.offset = offset
        self.width = width
        self.unaligned = (uctypes.addressof(buffer) + offset) % width

    def __getitem__(self, index: int) -> "Any":
        at = self.offset + index * self.width
        try:
            if at >= 0 and not self.unaligned:
                return unpack_from(_FORMATS[self.width], self.buffer, at)[0]
        except ValueError:
            pass
        raise PointerFault(f"read of {self.width} at {at}: unaligned, or outside the buffer")

    def __setitem__(self, index: int, value: int) -> None:
        at = self.offset + index * self.width
        try:
            if at >= 0 and not self.unaligned:
                return pack_into(_FORMATS[self.width], self.buffer, at, value & _MASKS[self.width])
        except ValueError:
            pass
        raise PointerFault(f"write of {self.width} at {at}: unaligned, or outside the buffer")

    def __add__(self, distance: int) -> "Pointer":
        return Pointer(self.buffer, self.offset + distance, self.width)

    def __and__(self, mask: int) -> int:
        return (uctypes.addressof(self.buffer) + self.offset) & mask

    def __lt__(self, other: "Pointer") -> bool:
        return self.offset < other.offset


def _cast(width: int) -> "Any":
    def cast(target: "Any") -> Pointer:
        if isinstance(target, Pointer):
            return Pointer(target.buffer, target.offset, width)
        if isinstance(target, int):  # an object's address, good for its first 16 bytes
            target = uctypes.bytearray_at(target, 16)
        return Pointer(target, 0, width)

    return cast


ptr8, ptr16, ptr32 = _cast(1), _cast(2), _cast(4)


def uint(value: "Any") -> "Any":
    return value
