"""Finding the registers that bus_rp2.py works with. It is in RAM only while the interface is made."""

import sys
from array import array

import rp2
import uctypes
from micropython import const

from ..wire import memory
from .bus_rp2 import channels, dma_copy, words

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from machine import SPI, Pin

_DMA_BASE = const(0x50000000)


def attach(spi: "SPI", select: "Pin") -> None:
    """Raise ValueError or OSError if this is no hardware SPI and plain pin, or no DMA channel is free."""
    pin = int(str(select).split("(GPIO")[-1].split(",")[0])
    if not str(spi).startswith("SPI(") or pin > 31:
        raise ValueError
    channels[:] = channels or [rp2.DMA(), rp2.DMA(), rp2.DMA()]
    sender, receiver, copier = channels
    rp2350 = "RP2350" in sys.implementation._machine  # type: ignore[attr-defined, unused-ignore]
    request = (24 if rp2350 else 16) + 2 * int(str(spi)[len("SPI(")])
    settings = array(
        "I",
        (
            uctypes.addressof(spi),
            0xD0000020 if rp2350 else 0xD0000018,
            0xD0000018 if rp2350 else 0xD0000014,
            1 << pin,
            uctypes.addressof(sender.registers),
            sender.pack_ctrl(size=0, inc_write=False, treq_sel=request),
            uctypes.addressof(receiver.registers),
            receiver.pack_ctrl(size=0, inc_read=False, treq_sel=request + 1, high_pri=True),
            uctypes.addressof(copier.registers),
            copier.pack_ctrl(size=0),
            1 << (26 if rp2350 else 24),
            _DMA_BASE + (0x464 if rp2350 else 0x444),
            1 << sender.channel | 1 << receiver.channel,
        ),
    )
    words[: len(settings)] = settings
    memory.bulk_copy = dma_copy
