"""The W5500's SPI transfers through machine.SPI, for any port. bus.pyi describes the members.

Whatever is read is whole words at a word's address. For anything else ESP-IDF allocates a buffer,
and MicroPython waits for ever if that fails.
"""

from micropython import const
from uctypes import bytearray_at

from ..core.hot import hot
from ..core.records import fixed
from ..wire import memory
from ..wire.frames import BUFFER_BYTES, FRAME_AT, incoming, outgoing
from .w5500_registers import HEADER_BYTES, LENGTH_AT, NEXT_BYTE, WRITE

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from collections.abc import Callable

    from machine import SPI

_select: "Callable[[int], object]"
_write: "Callable[[memoryview], object]"
_exchange: "Callable[[memoryview, memoryview], object]"

_short = fixed(8)
_two_words = memoryview(_short)
_one_word = _two_words[: HEADER_BYTES + 1]
_five_bytes = _two_words[: HEADER_BYTES + 2]

# Slicing allocates, so a frame's transfer ends at a multiple of _STEP, and each view is made once.
# The chip ignores what is read or written past the end of a frame.
_STEP = const(96)  # holds an ACK
_ENDS = range(_STEP, BUFFER_BYTES + 1, _STEP)
_WRITE_FROM = FRAME_AT - HEADER_BYTES
_in_views = tuple(memoryview(incoming)[:end] for end in _ENDS)
_out_views = tuple(memoryview(outgoing)[_WRITE_FROM:end] for end in _ENDS)

prefetch = None
lend = id


class RateKeeper:
    """For an RP2: a chip select that first does what bus_rp2's does about a change of clocks.

    It is no closure, as each call of one with so many variables would take heap.
    """

    def __init__(self, spi: "SPI", pin: "Callable[[int], object]", source_at: int, pll_at: int, hertz: int) -> None:
        self._spi, self._pin, self._hertz = spi, pin, hertz
        self._source, self._pll = bytearray_at(source_at, 1), bytearray_at(pll_at, 8)
        self._known_source, self._known_pll = bytearray(self._source), bytearray(self._pll)

    def select(self, level: int) -> None:
        if not level and (self._source != self._known_source or self._pll != self._known_pll):
            self._spi.init(baudrate=self._hertz)
            self._known_source[0] = self._source[0]
            for at in range(len(self._pll)):
                self._known_pll[at] = self._pll[at]
        self._pin(level)


def attach(spi: "SPI", select: "Callable[[int], object]") -> None:
    global _select, _write, _exchange
    _select, _write, _exchange = select, spi.write, spi.write_readinto
    memory.bulk_copy = memory.copy


@hot
def _begin(buffer: bytearray, at: int, header: int) -> None:
    buffer[at] = header >> 16 & 0xFF
    buffer[at + 1] = header >> 8 & 0xFF
    buffer[at + 2] = header & 0xFF
    _select(0)


@hot
def register(header: int, value: int, size: int) -> int:
    """It writes at most two bytes."""
    _begin(_short, 0, header)
    if header & WRITE:
        _short[HEADER_BYTES] = value >> 8 & 0xFF
        _short[HEADER_BYTES + size - 1] = value & 0xFF
        _write(_one_word if size == 1 else _five_bytes)
    else:
        view = _one_word if size == 1 else _two_words
        _exchange(view, view)
        value = _short[HEADER_BYTES] << 16 | _short[HEADER_BYTES + 1] << 8 | _short[HEADER_BYTES + 2]
        value >>= 8 * (3 - size)
    _select(1)
    return value


@hot
def read_frame(header: int, count: int, _patient: bool) -> bool:
    view = _in_views[(LENGTH_AT + count - 1) // _STEP]
    _begin(incoming, 0, header - (LENGTH_AT - HEADER_BYTES) * NEXT_BYTE)  # a byte early, to be aligned
    _exchange(view, view)
    _select(1)
    return True


@hot
def write_frame(header: int, count: int, _defer: bool) -> bool:
    _begin(outgoing, _WRITE_FROM, header)
    _write(_out_views[(FRAME_AT + count - 1) // _STEP])
    _select(1)
    return False


def settle() -> None:
    _select(1)
