"""Resetting and configuring the W5500 (datasheet 1.1, sections 4 and 5.5.1)."""

import time

from micropython import const

from .w5500_registers import (
    CLOSE,
    MEMORY_KIB,
    MR,
    MR_DEFINED,
    MR_PING_BLOCK,
    MR_RESET,
    NEXT_BYTE,
    NEXT_SOCKET,
    OPEN,
    SHAR,
    SIMR,
    SN_CR,
    SN_IMR,
    SN_IR,
    SN_IR_DEFINED,
    SN_IR_RECV,
    SN_MR,
    SN_MR_MAC_FILTER,
    SN_MR_MACRAW,
    SN_RXBUF_SIZE,
    SOCK_CLOSED,
    SOCK_MACRAW,
    VERSION,
    VERSIONR,
    WRITE,
)

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from machine import Pin

    from .bus import Register

_RESET_PULSE_US = const(600)
_COMMAND_POLLS = const(200)
_SOCKETS = const(8)


def reset(register: "Register", pin: "Pin | None") -> None:
    """Begin a reset. The chip is deaf for a while after it."""
    register(MR | WRITE, MR_RESET, 1)  # with a pin too, in case it is not wired
    if pin:
        pin(0)
        time.sleep_us(_RESET_PULSE_US)
        pin(1)


def is_awake(register: "Register") -> bool:
    return register(VERSIONR, 0, 1) == VERSION and not register(MR, 0, 1) & MR_RESET


def _command(register: "Register", command: int, outcome: int) -> bool:
    register(SN_CR | WRITE, command, 1)
    for _ in range(_COMMAND_POLLS):
        status = register(SN_CR, 0, 3)
        if status >> 16 == 0 and status & 0xFF == outcome:
            return True
    return False


def _set(register: "Register", header: int, value: int, defined: int = 0xFF) -> bool:
    """Read each setting back: one write lost to a glitch would leave the chip open but deaf."""
    register(header | WRITE, value, 1)
    return register(header, 0, 1) & defined == value


def open_socket(register: "Register", mac: bytearray, blocked: int) -> bool:
    """Return whether the chip took every setting. `blocked` has the bits of Sn_MR that keep frames out."""
    if not (is_awake(register) and _set(register, SIMR, 0) and _command(register, CLOSE, SOCK_CLOSED)):
        return False
    for socket in range(_SOCKETS - 1, -1, -1):  # socket 0 gets all the memory, once the others have given it up
        for size in (SN_RXBUF_SIZE, SN_RXBUF_SIZE + NEXT_BYTE):
            if not _set(register, size + socket * NEXT_SOCKET, 0 if socket else MEMORY_KIB):
                return False
    for index, byte in enumerate(mac):
        if not _set(register, SHAR + index * NEXT_BYTE, byte):
            return False
    register(SN_IR | WRITE, SN_IR_DEFINED, 1)
    mode = SN_MR_MACRAW | SN_MR_MAC_FILTER | blocked
    return (
        _set(register, MR, MR_PING_BLOCK, MR_DEFINED)  # the chip must answer nothing by itself
        and _set(register, SN_MR, mode)
        and _set(register, SN_IMR, SN_IR_RECV, SN_IR_DEFINED)  # INT is for received frames only
        and _set(register, SIMR, 1)
        and _command(register, OPEN, SOCK_MACRAW)
    )
