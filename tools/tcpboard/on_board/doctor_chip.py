"""For `tcpboard doctor`: talks to the W5500 without the driver, at any SPI clock."""

import os
import sys
import time

import tcp_board as wiring  # type: ignore[import-not-found]
from machine import SPI, Pin

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

COMMON, TX_BUFFER, WRITE = 0, 2 << 3, 4
MR, PHYCFGR, VERSIONR = 0x00, 0x2E, 0x39
TX_BUFFER_BYTES = 2048  # after a reset
SAFE_HZ = 1_000_000
VERSION, MR_RESET = 4, 0x80
WAKING_MS = 250

select = Pin(wiring.CS, Pin.OUT, value=1)
bus: "Any" = None
mode = 0


def set_clock(hz: int) -> str:
    """Return the bus's description, which has the clock that it really got."""
    global bus
    sck, mosi, miso = Pin(wiring.SCK), Pin(wiring.MOSI), Pin(wiring.MISO)
    bus = SPI(wiring.SPI, hz, polarity=mode >> 1, phase=mode & 1, sck=sck, mosi=mosi, miso=miso)
    return repr(bus)


def transfer(address: int, control: int, data: bytes) -> bytearray:
    frame = bytearray(bytes((address >> 8, address & 255, control)) + data)
    select(0)
    try:
        bus.write_readinto(bytes(frame), frame)
    finally:
        select(1)
    return frame[3:]


def read_register(address: int) -> int:
    return transfer(address, COMMON, b"\0")[0]


def reset_chip() -> int:
    """Return VERSIONR."""
    set_clock(SAFE_HZ)
    transfer(MR, COMMON | WRITE, bytes((MR_RESET,)))
    if wiring.RESET is not None:
        reset = Pin(wiring.RESET, Pin.OUT, value=0)
        time.sleep_ms(1)
        reset(1)
    for _ in range(WAKING_MS):
        time.sleep_ms(1)
        if read_register(VERSIONR) == VERSION and not read_register(MR) & MR_RESET:
            break
    return read_register(VERSIONR)


def find_chip() -> int:
    """Settle on the SPI mode that tcp.start() will. Return VERSIONR."""
    global mode
    for mode in (3, 0) if sys.platform == "rp2" else (0,):  # noqa: B007
        if (version := reset_chip()) == VERSION:
            break
    return version


def memory_holds() -> bool:
    for pair in (b"\x00\xff", b"\x55\xaa", None, None):
        data = pair * (TX_BUFFER_BYTES // 2) if pair else os.urandom(TX_BUFFER_BYTES)
        transfer(0, TX_BUFFER | WRITE, data)
        if transfer(0, TX_BUFFER, bytes(TX_BUFFER_BYTES)) != data:
            return False
    return True


def await_link(seconds: int) -> int:
    """Return PHYCFGR."""
    for _ in range(10 * seconds):
        if read_register(PHYCFGR) & 1:
            break
        time.sleep_ms(100)
    return read_register(PHYCFGR)
