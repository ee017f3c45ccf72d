"""Named fields over bytes, declared once in a form that mypy and the build can both read.

    @header                       # big-endian; @record is in the machine's order, with aligned fields
    class Udp:
        length = u16(4)

    udp_in = view(Udp, incoming, TRANSPORT_AT)
    udp_in.length += 1

A store keeps the bits that fit. A field is never wider than a small int, so reading one allocates
nothing. Addresses and sequence numbers are therefore no fields: a constant beside the layout
says where each one is, for the routines in wire/.
"""

import uctypes
from micropython import const

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Any, TypeVar

    Fields = TypeVar("Fields")

LARGEST_U30 = const(0x3FFFFFFF)


def u8(at: int) -> int:
    return at | uctypes.UINT8


def u16(at: int) -> int:
    return at | uctypes.UINT16


def u30(at: int) -> int:
    """Four bytes that hold a number from 0 to 2^30 - 1."""
    return at | uctypes.UINT32


def bits(at: int, lowest: int, count: int) -> int:
    """Part of the byte at `at`."""
    return at | uctypes.BFUINT8 | lowest << uctypes.BF_POS | count << uctypes.BF_LEN


def flag(at: int, bit: int) -> bool:
    """One bit of the byte at `at`. It reads as 0 or 1, and takes a bool."""
    return bits(at, bit, 1)  # type: ignore[return-value]


def _describe(layout: "Any", order: int) -> "Any":
    return {name: field for name, field in layout.__dict__.items() if name[0] != "_"}, order


def record(layout: "type[Fields]") -> "type[Fields]":
    return _describe(layout, uctypes.NATIVE)


def header(layout: "type[Fields]") -> "type[Fields]":
    return _describe(layout, uctypes.BIG_ENDIAN)


def view(layout: "type[Fields]", buffer: "bytes | bytearray", at: int = 0) -> "Fields":
    """Lay the fields over `buffer`. The caller keeps the buffer alive, and has checked that it is long enough."""
    return uctypes.struct(uctypes.addressof(buffer) + at, *layout)  # type: ignore[misc, return-value]


def fixed(size: int) -> bytearray:
    """Return a buffer that is never resized. The build may then keep a pointer to it, and lay it beside others."""
    return bytearray(size)


def part(buffer: bytearray, at: int, length: int) -> bytearray:
    """Return a bytearray that shares these bytes of `buffer`, which the caller keeps alive."""
    return uctypes.bytearray_at(uctypes.addressof(buffer) + at, length)


def new(layout: "type[Fields]") -> "Fields":
    """Return a record of zeros with storage of its own, for a module's state."""
    return view(layout, bytearray(uctypes.sizeof(*layout)))  # type: ignore[misc]  # its address keeps it alive
