"""The W5500's SPI transfers on the RP2040 and RP2350, with the members of bus_portable.

Registers go straight through the SPI FIFO. Frames go by DMA, in place, and one can be on its way
through a spare buffer while the core works on another, or runs the program. Chip select then
stays low until the next call here, which the next background tick makes at the latest.
Addresses and bits are those of the RP2040 datasheet, sections 2.3.1, 2.5 and 4.4.
"""

import sys
from array import array

import micropython
import rp2
import uctypes
from micropython import const

from ..wire import memory
from ..wire.frames import incoming, outgoing

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Any

    from ..core.pointers import object, ptr8, ptr32, uint

_FIFO = const(0)  # SSPDR; SSPSR is the next word
_SELECT = const(1)  # GPIO_OUT_CLR
_DESELECT = const(2)  # GPIO_OUT_SET
_PIN = const(3)
_SENDER = const(4)  # the DMA channels' registers, and their CTRL values
_RECEIVER = const(5)
_SENDER_CONTROL = const(6)
_RECEIVER_CONTROL = const(7)
_BUSY = const(8)  # CTRL's bit
_COPIER = const(9)
_COPIER_CONTROL = const(10)
_RUNNING = const(11)
_PREFETCHED = const(12)
_RECEIVE_NOT_EMPTY = const(4)
_PATIENCE = const(4_000_000)  # polls of a register: longer than a frame takes at 100 kHz

_bus = array("I", (0,) * 13)
_spare = bytearray(len(incoming))
_other_spare = bytearray(len(incoming))
_channels: "Any" = None


def attach(spi: "Any", select: "Any") -> None:
    """Raise ValueError or OSError if this is no hardware SPI and plain pin, or no DMA channel is free."""
    global _channels
    pin = int(str(select).split("(GPIO")[-1].split(",")[0])
    if not str(spi).startswith("SPI(") or pin > 31:
        raise ValueError
    _channels = _channels or (rp2.DMA(), rp2.DMA(), rp2.DMA())
    sender, receiver, copier = _channels
    rp2350 = "RP2350" in sys.implementation._machine  # type: ignore[attr-defined, unused-ignore]
    request = (24 if rp2350 else 16) + 2 * int(str(spi)[4])
    _bus[:11] = array(
        "I",
        (
            uctypes.addressof(spi),
            0xD0000020 if rp2350 else 0xD0000018,
            0xD0000018 if rp2350 else 0xD0000014,
            1 << pin,
            uctypes.addressof(sender.registers),
            uctypes.addressof(receiver.registers),
            sender.pack_ctrl(size=0, inc_write=False, treq_sel=request),
            receiver.pack_ctrl(size=0, inc_read=False, treq_sel=request + 1, high_pri=True),
            1 << (26 if rp2350 else 24),
            uctypes.addressof(copier.registers),
            copier.pack_ctrl(size=0),
        ),
    )
    memory.bulk_copy = _copy


@micropython.viper
def _copy(target: ptr8, source: ptr8, target_at: int, source_at: int, count: int) -> object:
    """A byte a cycle at any alignment, where viper needs five. `count` is not 0."""
    bus = ptr32(_bus)
    channel = ptr32(bus[_COPIER])
    channel[0] = uint(source) + source_at
    channel[1] = uint(target) + target_at
    channel[2] = count
    channel[3] = bus[_COPIER_CONTROL]
    while channel[3] & bus[_BUSY]:  # nothing paces it, so it always ends
        pass


@micropython.viper
def register(header: int, value: int, size: int) -> int:
    bus = ptr32(_bus)
    if bus[_RUNNING]:
        _transfer(bus, bus, 0, 0)
    fifo = ptr32(bus[_FIFO])
    ptr32(bus[_SELECT])[0] = bus[_PIN]
    fifo[0] = header >> 16
    fifo[0] = (header >> 8) & 0xFF
    fifo[0] = header & 0xFF
    header = size << 3
    while header:  # six bytes at most, and each FIFO holds eight
        header -= 8
        fifo[0] = (value >> header) & 0xFF
    header = size + 3
    patience = _PATIENCE
    while header and patience:
        patience -= 1
        if fifo[1] & _RECEIVE_NOT_EMPTY:
            value = value << 8 | fifo[0]
            header -= 1
    ptr32(bus[_DESELECT])[0] = bus[_PIN]
    return value & ((1 << (size << 3)) - 1)


@micropython.viper
def _transfer(bus: ptr32, buffer: ptr8, header: int, count: int) -> object:
    """Finish the running transfer, and exchange `count` bytes at buffer[6]. A negative count does not wait."""
    while True:
        channel = ptr32(bus[_RECEIVER])  # READ_ADDR, WRITE_ADDR, TRANS_COUNT, CTRL_TRIG
        patience = _PATIENCE
        while channel[3] & bus[_BUSY] and patience:
            patience -= 1
        ptr32(bus[_DESELECT])[0] = bus[_PIN]
        bus[_RUNNING] = count & 0x1000  # set in any negative count
        if count == 0:
            return
        buffer[3] = header >> 16
        buffer[4] = header >> 8
        buffer[5] = header
        size = 3 + (count if count > 0 else 0 - count)
        ptr32(bus[_SELECT])[0] = bus[_PIN]
        channel[0] = bus[_FIFO]
        channel[1] = uint(buffer) + 3
        channel[2] = size
        channel[3] = bus[_RECEIVER_CONTROL]
        channel = ptr32(bus[_SENDER])
        channel[0] = uint(buffer) + 3
        channel[1] = bus[_FIFO]
        channel[2] = size
        channel[3] = bus[_SENDER_CONTROL]
        if count < 0:
            return
        count = 0


@micropython.viper
def prefetch(header: int, count: int) -> object:
    """Begin the transfer that the next read_frame() will ask for."""
    bus = _bus
    _transfer(bus, _spare, header, 0 - count)
    ptr32(bus)[_PREFETCHED] = 1


@micropython.viper
def read_frame(header: int, count: int) -> int:
    bus = ptr32(_bus)
    frame = ptr8(incoming)
    if bus[_PREFETCHED]:
        bus[_PREFETCHED] = 0
        _transfer(bus, frame, 0, 0)
        _copy(frame, _spare, 6, 6, count)
    else:
        _transfer(bus, frame, header, count)
    return frame[count + 4] << 8 | frame[count + 5]


@micropython.viper
def stage(count: int, defer: object) -> object:
    """Copy `outgoing` to the spare buffer that is free, so that write_frame() need not wait for the bus."""
    global _spare, _other_spare
    if defer and ptr32(_bus)[_PREFETCHED] == 0:
        _spare, _other_spare = _other_spare, _spare
        _copy(_spare, outgoing, 6, 6, count)
        return _spare


@micropython.viper
def write_frame(header: int, count: int, staged: object) -> object:
    _transfer(_bus, staged or outgoing, header, 0 - count if staged else count)


@micropython.viper
def writes(script: ptr8) -> object:
    """Make several short transfers. `script` has each one's size and bytes, and then a 0. register() came first."""
    bus = ptr32(_bus)
    fifo = ptr32(bus[_FIFO])
    patience = _PATIENCE
    while script[0]:
        ptr32(bus[_SELECT])[0] = bus[_PIN]
        size = script[0]
        end = uint(script) + size
        while uint(script) < end:
            script = ptr8(uint(script) + 1)
            fifo[0] = script[0]
        while size and patience:
            patience -= 1
            if fifo[1] & _RECEIVE_NOT_EMPTY:
                size -= 1 + (fifo[0] >> 8)  # the byte has to be read, and is under 256
        ptr32(bus[_DESELECT])[0] = bus[_PIN]
        script = ptr8(uint(script) + 1)


@micropython.viper
def release() -> object:
    _transfer(_bus, _bus, 0, 0)
    ptr32(_bus)[_PREFETCHED] = 0
