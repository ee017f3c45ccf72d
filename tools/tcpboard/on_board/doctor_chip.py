"""For `tcpboard doctor`: talks to the W5500 without the driver, at any SPI clock."""

import os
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

select = Pin(wiring.CS, Pin.OUT, value=1)
bus: "Any" = None


def set_clock(hz: int) -> str:
    """Return the bus's description, which has the clock that it really got."""
    global bus
    bus = SPI(wiring.SPI, hz, sck=Pin(wiring.SCK), mosi=Pin(wiring.MOSI), miso=Pin(wiring.MISO))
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
    if wiring.RESET is not None:
        reset = Pin(wiring.RESET, Pin.OUT, value=0)
        time.sleep_ms(1)
        reset(1)
        time.sleep_ms(5)
    transfer(MR, COMMON | WRITE, b"\x80")
    time.sleep_ms(10)
    return read_register(VERSIONR)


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
