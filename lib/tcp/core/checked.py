"""Viper's pointers in plain Python, with the bounds and alignment checks that viper leaves out."""

import struct

import uctypes
from micropython import const

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Any

_FORMATS = {1: "B", 2: "<H", 4: "<I"}


class PointerFault(BaseException):
    """An access that would corrupt the heap or fault a Cortex-M0+. No `except Exception` hides it."""


class Pointer:
    """A place in a buffer. It also stands for its own address, as `uint(pointer)`."""

    def __init__(self, buffer: "Any", offset: int, width: int) -> None:
        self.buffer = buffer
        self.offset = offset
        self.width = width

    def _locate(self, index: int) -> int:
        at = self.offset + index * self.width
        if at < 0 or (uctypes.addressof(self.buffer) + at) % self.width:
            raise PointerFault(f"negative or unaligned offset {at}")
        return at

    def __getitem__(self, index: int) -> int:
        try:
            return int(struct.unpack_from(_FORMATS[self.width], self.buffer, self._locate(index))[0])
        except ValueError:
            raise PointerFault(f"read past the end, at {self._locate(index)}")  # noqa: B904

    def __setitem__(self, index: int, value: int) -> None:
        try:
            struct.pack_into(_FORMATS[self.width], self.buffer, self._locate(index), value % (1 << 8 * self.width))
        except ValueError:
            raise PointerFault(f"write past the end, at {self._locate(index)}")  # noqa: B904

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
