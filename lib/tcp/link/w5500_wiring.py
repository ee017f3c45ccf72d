"""Finding a W5500 on its wires: the pins, the fastest bus that works here, and a first reset."""

import errno
import sys
import time
from array import array

import uctypes
from micropython import const

from ..core.counters import count
from ..wire import memory
from . import w5500, w5500_setup
from .w5500_registers import VERSIONR, WAKING_MS

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from machine import SPI, Pin

    from .bus import Bus, Register

_DMA_BASE = const(0x50000000)


def _is_rp2350() -> bool:
    return "RP2350" in sys.implementation._machine  # type: ignore[attr-defined, unused-ignore]


def _rp2_clocks(spi: "SPI") -> "tuple[int, int, int]":
    """Return the addresses of CLK_PERI_CTRL and of PLL_SYS's FBDIV_INT, and the rate that the bus is to keep."""
    hertz = int(str(spi).split("baudrate=")[1].split(",")[0])
    return (0x40010048, 0x40050008, hertz) if _is_rp2350() else (0x40008048, 0x40028008, hertz)


def _rp2_bus(spi: "SPI", select: "Pin") -> "Bus":
    """Raise ValueError or OSError if this is no hardware SPI and plain pin, or no DMA channel is free."""
    import rp2

    from . import bus_rp2

    pin = int(str(select).split("(GPIO")[-1].split(",")[0])
    if not str(spi).startswith("SPI(") or pin > 31:
        raise ValueError
    bus_rp2.channels[:] = bus_rp2.channels or [rp2.DMA(), rp2.DMA(), rp2.DMA()]
    sender, receiver, copier = bus_rp2.channels
    rp2350 = _is_rp2350()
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
        )
        + _rp2_clocks(spi),
    )
    bus_rp2.controller = spi
    bus_rp2.words[: len(settings)] = settings
    memory.bulk_copy = bus_rp2.dma_copy
    return bus_rp2


def _bus(spi: "SPI", select: "Pin", portable: bool) -> "Bus":
    if sys.platform == "rp2" and not portable:
        try:
            return _rp2_bus(spi, select)
        except (ValueError, OSError, SyntaxError):  # the last where there is no native emitter
            count("bus_without_dma")
    from . import bus_portable

    divided = sys.platform == "rp2" and str(spi).startswith("SPI(")
    bus_portable.attach(spi, bus_portable.RateKeeper(spi, select, *_rp2_clocks(spi)).select if divided else select)
    return bus_portable


def _await_chip(register: "Register") -> None:
    for _ in range(WAKING_MS):
        time.sleep_ms(1)
        if w5500_setup.is_awake(register):
            return
    raise OSError(
        errno.ENODEV,
        f"no W5500: VERSIONR read 0x{register(VERSIONR, 0, 1):02x}, not 0x04. "
        + "Check 3V3, GND, SCK, MOSI, MISO, CS and RST",
    )


def connect(spi: "SPI", select: "Pin", reset: "Pin | None", interrupt: "Pin | None", portable: bool) -> None:
    """Attach the driver to the chip. Raise OSError if none answers."""
    for pin in (select, reset):
        if pin and hasattr(pin, "init"):  # any callable will do for an output
            pin.init(pin.OUT, value=1)
    if interrupt and hasattr(interrupt, "init"):
        interrupt.init(interrupt.IN, interrupt.PULL_UP)
    bus = _bus(spi, select, portable)
    w5500.attach(bus, spi, reset, interrupt)
    try:
        bus.settle()
        w5500_setup.reset(bus.register, reset)
        _await_chip(bus.register)
    finally:
        bus.settle()
