"""The W5500's SPI transfers through machine.SPI, for any port.

A `header` is the 16-bit offset and the control byte that begin each transfer.
"""

import micropython
from micropython import const

from ..wire import memory
from ..wire.frames import incoming, outgoing

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Any

    from ..core.pointers import object, ptr8

_spi: "Any" = None
_select: "Any" = None
_short = bytearray(6)
_short_views = tuple(memoryview(_short)[: 3 + size] for size in range(4))
_pieces: "dict[int, list[memoryview]]" = {}  # of the driver's two scripts, by their length
# Slicing allocates, so frame lengths are rounded up to 32 bytes and each view is made once.
# The chip ignores what is read or written past the end of a frame.
_in_views: "list[Any]" = [None] * 48
_out_views: "list[Any]" = [None] * 48


def attach(spi: "Any", select: "Any") -> None:
    global _spi, _select
    _spi, _select = spi, select
    memory.bulk_copy = memory.copy


@micropython.viper
def register(header: int, value: int, size: int) -> int:
    """Exchange one to three bytes, big-endian."""
    data = ptr8(_short)
    data[0] = header >> 16
    data[1] = header >> 8
    data[2] = header
    value <<= (3 - size) << 3
    data[3] = value >> 16
    data[4] = value >> 8
    data[5] = value
    view = _short_views[size]
    _select(0)
    _spi.write_readinto(view, view)
    _select(1)
    return (data[3] << 16 | data[4] << 8 | data[5]) >> ((3 - size) << 3)


def writes(script: bytearray) -> None:
    """Make several short transfers. `script` has each one's size and bytes, and then a 0."""
    for piece in _pieces.get(len(script)) or _split(script):
        _select(0)
        _spi.write(piece)
        _select(1)


def _split(script: bytearray) -> "list[memoryview]":
    pieces = []
    at = 0
    while script[at]:
        pieces.append(memoryview(script)[at + 1 : at + 1 + script[at]])
        at += 1 + script[at]
    _pieces[len(script)] = pieces
    return pieces


def _new_view(buffer: bytearray, index: int) -> memoryview:
    return memoryview(buffer)[3 : min(38 + index * 32, len(buffer))]


@micropython.viper
def _view(buffer: object, views: object, header: int, count: int) -> object:
    data = ptr8(buffer)
    data[3] = header >> 16
    data[4] = header >> 8
    data[5] = header
    index = (count - 1) >> 5
    if not views[index]:
        views[index] = _new_view(buffer, index)
    return views[index]


def read_frame(header: int, count: int) -> int:
    """Fill `incoming`, and return the last two bytes as a number."""
    view = _view(incoming, _in_views, header, count)
    _select(0)
    _spi.write_readinto(view, view)
    _select(1)
    return incoming[count + 4] << 8 | incoming[count + 5]


def write_frame(header: int, count: int, _staged: None) -> None:
    view = _view(outgoing, _out_views, header, count)
    _select(0)
    _spi.write(view)
    _select(1)


def release() -> None:
    _select(1)


prefetch = stage = None  # machine.SPI cannot transfer in the background
