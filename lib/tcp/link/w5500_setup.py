"""Resetting and configuring the W5500 (datasheet 1.1, sections 4 and 5.5.1)."""

import errno
import time

from micropython import const

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

    Register = Callable[[int, int, int], int]

# Transfer headers: offset << 8 | block << 3, plus 4 to write.
_MR = const(0x0004)
_SHAR = const(0x0904)
_SIMR = const(0x1804)
_PHYCFGR = const(0x2E00)
_VERSIONR = const(0x3900)
_SN_MR = const(0x000C)
_SN_CR = const(0x010C)
_SN_IR = const(0x020C)
_STATUS = const(0x0108)  # Sn_CR, Sn_IR and Sn_SR
_SN_BUFFER_SIZES = const(0x1E0C)
_SN_IMR = const(0x2C0C)

_RESET = const(0x80)
_PING_BLOCK = const(0x10)
_MACRAW_FILTERED = const(0x94)  # only our MAC, broadcast and multicast; no IPv6
_MULTICAST_BLOCK = const(0x20)
_OPEN = const(0x01)
_CLOSE = const(0x10)
_SOCK_MACRAW = const(0x42)


def reset(register: "Register", pin: "Any") -> None:
    if pin:
        pin(0)
        time.sleep_us(600)
        pin(1)
        time.sleep_ms(1)
    register(_MR, _RESET, 1)  # with a pin too, in case it is not wired
    for _ in range(10):
        time.sleep_ms(1)
        version = register(_VERSIONR, 0, 1)
        if version == 4 and not register(_MR - 4, 0, 1) & _RESET:
            return
    raise OSError(
        errno.ENODEV, f"no W5500: VERSIONR read 0x{version:02x}, not 0x04. Check 3V3, GND, SCK, MOSI, MISO, CS and RST"
    )


def _command(register: "Register", command: int, state: int) -> bool:
    register(_SN_CR, command, 1)
    for _ in range(200):
        if register(_STATUS, 0, 3) & 0xFF00FF == state:
            return True
    return False


def close_socket(register: "Register") -> bool:
    register(_SIMR, 0, 1)
    return _command(register, _CLOSE, 0)


def _set(register: "Register", header: int, value: int, size: int) -> bool:
    """Read each setting back: one write lost to a glitch would leave the chip open but deaf."""
    register(header, value, size)
    return register(header - 4, 0, size) == value


def open_socket(register: "Register", mac: bytearray, multicast: bool) -> bool:
    good = register(_VERSIONR, 0, 1) == 4 and close_socket(register)
    for socket in range(7, -1, -1):  # socket 0 gets all 16 KiB each way
        good = good and _set(register, _SN_BUFFER_SIZES + (socket << 5), 0 if socket else 0x1010, 2)
    register(_SN_IR, 0xFF, 1)
    return (
        good
        and _set(register, _MR, _PING_BLOCK, 1)  # the chip must answer nothing by itself
        and _set(register, _SHAR, mac[0] << 16 | mac[1] << 8 | mac[2], 3)
        and _set(register, _SHAR + 0x300, mac[3] << 16 | mac[4] << 8 | mac[5], 3)
        and _set(register, _SN_MR, _MACRAW_FILTERED | (0 if multicast else _MULTICAST_BLOCK), 1)
        and _set(register, _SN_IMR, 0x04, 1)  # INT is for received frames only
        and _set(register, _SIMR, 1, 1)
        and _command(register, _OPEN, _SOCK_MACRAW)
    )


def cable_up(register: "Register") -> int:
    return register(_PHYCFGR, 0, 1) & 1
