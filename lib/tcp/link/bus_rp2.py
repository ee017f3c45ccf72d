"""The W5500's SPI transfers on the RP2040 and RP2350. bus.pyi describes the members.

Registers go straight through the SPI FIFO. Frames go by DMA, in place, and one can be on its way
through a lent buffer while the core works on another, or runs the program. Chip select then
stays low until the next call here, which the next background tick makes at the latest.
Addresses and bits are those of the RP2040 datasheet, sections 2.3.1, 2.5, 2.15 and 4.4.
"""

from array import array

import micropython
from micropython import const

from ..core.counters import count
from ..wire.frames import FRAME_AT, incoming, outgoing
from .w5500_registers import HEADER_BYTES, LENGTH_AT

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Any

    from ..core.pointers import object, ptr8, ptr32, uint

# In `words`: addresses and what to write there, which w5500_wiring.py fills in, and then the state.
_SPI = const(0)
_SELECT = const(1)  # GPIO_OUT_CLR
_DESELECT = const(2)  # GPIO_OUT_SET
_PIN = const(3)
_SENDER = const(4)  # three DMA channels
_SENDER_CONTROL = const(5)
_RECEIVER = const(6)
_RECEIVER_CONTROL = const(7)
_COPIER = const(8)
_COPIER_CONTROL = const(9)
_BUSY = const(10)  # the bit in a channel's CTRL
_ABORT = const(11)  # CHAN_ABORT
_BOTH_CHANNELS = const(12)
_CLOCK_SOURCE = const(13)  # CLK_PERI_CTRL
_PLL = const(14)  # PLL_SYS's FBDIV_INT, which PRIM follows
_HERTZ = const(15)
_CLOCKS = const(16)  # those three registers, side by side, when the rate was last set
_RUNNING = const(17)  # a transfer by DMA has not been finished
_PREFETCHED = const(18)  # the spare buffer has the next frame, or soon will
_WORDS = const(19)

# The words of the SPI controller, from SSPDR on.
_DATA = const(0)
_STATUS = const(1)
_RECEIVED = const(0x04)
_SHIFTING = const(0x10)

# The words of a DMA channel.
_READ_ADDRESS = const(0)
_WRITE_ADDRESS = const(1)
_COUNT = const(2)
_CONTROL_AND_START = const(3)
_CONTROL = const(4)

_PLL_BITS = const(19)  # FBDIV_INT has the low twelve, and PRIM the rest
_PATIENCE = const(20_000)  # polls of a register: 2 to 4 ms, and longer than a few bytes take at 100 kHz

words = array("I", (0,) * _WORDS)
_spare: "Any" = None  # see lend()
channels: "list[Any]" = []  # of rp2.DMA, whose stubs lack its attributes
controller: "Any" = None  # the machine.SPI


def lend(buffer: "bytearray | None") -> None:
    global _spare
    _spare = buffer


@micropython.viper
def dma_copy(target: ptr8, source: ptr8, target_at: int, source_at: int, count: int) -> object:
    """A byte a cycle at any alignment, where viper needs five. `count` is not 0."""
    bus = ptr32(words)
    channel = ptr32(bus[_COPIER])
    channel[_READ_ADDRESS] = uint(source) + source_at
    channel[_WRITE_ADDRESS] = uint(target) + target_at
    channel[_COUNT] = count
    channel[_CONTROL_AND_START] = bus[_COPIER_CONTROL]
    while channel[_CONTROL] & bus[_BUSY]:  # nothing paces it, so it always ends
        pass


def _set_rate() -> None:
    controller.init(baudrate=words[_HERTZ])


@micropython.viper
def _select(bus: ptr32) -> object:
    """machine.lightsleep() and freq() change the clock that the controller divides: 24 MHz would become 62.5."""
    pll = ptr32(bus[_PLL])
    clocks = ptr32(bus[_CLOCK_SOURCE])[0] << _PLL_BITS | pll[0] | pll[1]
    if clocks != bus[_CLOCKS]:
        _set_rate()
        bus[_CLOCKS] = clocks
    ptr32(bus[_SELECT])[0] = bus[_PIN]


@micropython.viper
def _start(bus: ptr32, data: ptr8, at: int, header: int, count: int) -> object:
    """Begin to exchange the `count` bytes at data[at]. The header goes before them."""
    data = ptr8(uint(data) + at - int(HEADER_BYTES))
    count += int(HEADER_BYTES)
    data[0] = header >> 16
    data[1] = header >> 8
    data[2] = header
    _select(bus)
    channel = ptr32(bus[_RECEIVER])
    channel[_READ_ADDRESS] = bus[_SPI]
    channel[_WRITE_ADDRESS] = uint(data)
    channel[_COUNT] = count
    channel[_CONTROL_AND_START] = bus[_RECEIVER_CONTROL]
    channel = ptr32(bus[_SENDER])
    channel[_READ_ADDRESS] = uint(data)
    channel[_WRITE_ADDRESS] = bus[_SPI]
    channel[_COUNT] = count
    channel[_CONTROL_AND_START] = bus[_SENDER_CONTROL]
    bus[_RUNNING] = 1


@micropython.viper
def _finish(bus: ptr32) -> bool:
    """Wait for the running transfer, and return whether every byte came. An overrun of the FIFO loses some."""
    channel = ptr32(bus[_RECEIVER])
    left = 0
    patience = _PATIENCE
    while channel[_CONTROL] & bus[_BUSY]:
        patience -= 1
        if patience == 0:
            if channel[_COUNT] == left:
                settle()
                count("bus_overrun")
                return False
            left = channel[_COUNT]
            patience = _PATIENCE
    ptr32(bus[_DESELECT])[0] = bus[_PIN]
    bus[_RUNNING] = 0
    return True


@micropython.viper
def register(header: int, value: int, size: int) -> int:
    bus = ptr32(words)
    if bus[_RUNNING]:
        _finish(bus)
    spi = ptr32(bus[_SPI])
    _select(bus)
    spi[_DATA] = header >> 16
    spi[_DATA] = (header >> 8) & 0xFF
    spi[_DATA] = header & 0xFF
    shift = size << 3
    while shift:  # six bytes at most, and each FIFO holds eight
        shift -= 8
        spi[_DATA] = (value >> shift) & 0xFF
    left = size + int(HEADER_BYTES)
    patience = _PATIENCE
    while left and patience:
        patience -= 1
        if spi[_STATUS] & _RECEIVED:
            value = value << 8 | spi[_DATA]
            left -= 1
    ptr32(bus[_DESELECT])[0] = bus[_PIN]
    return value & ((1 << (size << 3)) - 1)


@micropython.viper
def prefetch(header: int, count: int) -> object:
    bus = ptr32(words)
    if bus[_RUNNING]:
        _finish(bus)
    _start(bus, _spare, LENGTH_AT, header, count)
    bus[_PREFETCHED] = 1


@micropython.viper
def read_frame(header: int, count: int, patient: bool) -> bool:
    bus = ptr32(words)
    if bus[_PREFETCHED] and not patient:
        if ptr32(bus[_RECEIVER])[_CONTROL] & bus[_BUSY]:
            return False
    if bus[_RUNNING] and not bool(_finish(bus)):
        return False
    if bus[_PREFETCHED]:
        bus[_PREFETCHED] = 0
        dma_copy(incoming, _spare, LENGTH_AT, LENGTH_AT, count)
        return True
    _start(bus, incoming, LENGTH_AT, header, count)
    return bool(_finish(bus))


@micropython.viper
def write_frame(header: int, count: int, defer: bool) -> bool:
    bus = ptr32(words)
    if bus[_RUNNING]:
        _finish(bus)
    if defer and bus[_PREFETCHED] == 0:
        dma_copy(_spare, outgoing, FRAME_AT, FRAME_AT, count)
        _start(bus, _spare, FRAME_AT, header, count)
        return True
    _start(bus, outgoing, FRAME_AT, header, count)
    _finish(bus)  # an overrun loses nothing that is written
    return False


@micropython.viper
def settle() -> object:
    """Also empty the receive FIFO, where a transmit-only DMA of another driver leaves bytes."""
    bus = ptr32(words)
    spi = ptr32(bus[_SPI])
    patience = _PATIENCE << 7  # for a whole frame
    while spi[_STATUS] & _SHIFTING and patience:
        patience -= 1
    if bus[_RUNNING]:
        ptr32(bus[_SENDER])[_CONTROL] = ptr32(bus[_RECEIVER])[_CONTROL] = 0  # first, as erratum RP2350-E5 asks
        abort = ptr32(bus[_ABORT])
        abort[0] = bus[_BOTH_CHANNELS]
        patience = _PATIENCE
        while abort[0] & bus[_BOTH_CHANNELS] and patience:
            patience -= 1
    while spi[_STATUS] & _RECEIVED:
        patience = spi[_DATA]
    ptr32(bus[_DESELECT])[0] = bus[_PIN]
    bus[_RUNNING] = bus[_PREFETCHED] = 0
