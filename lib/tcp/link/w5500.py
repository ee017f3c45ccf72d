"""The W5500 as a link (see ethernet.py): frames in and out of socket 0 in MACRAW mode.

Whatever the chip answers is checked, and every wait is bounded. After a fault the driver touches
nothing until maintain() has set the chip up again.
"""

import sys
from array import array

import micropython
from micropython import const

from ..core import engine
from ..core.counters import count
from ..wire.frames import incoming
from . import ethernet, w5500_setup

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Any

    from ..core.pointers import object, ptr8, ptr16

# Transfer headers: offset << 8 | block << 3, plus 4 to write.
_STATUS = const(0x0108)  # Sn_CR, Sn_IR and Sn_SR in one read
_SN_CR = const(0x010C)
_SN_IR = const(0x020C)
_SN_TX_WR = const(0x240C)
_SN_RX_RSR = const(0x2608)
_SN_RX_RD = const(0x280C)
_TX_BUFFER = const(0x14)
_RX_BUFFER = const(0x18)

_SEND = const(0x20)
_RECV = const(0x40)
_IR_RECV = const(0x04)
_IR_SEND_OK = const(0x10)
_SOCK_MACRAW = const(0x42)

_BATCH = const(5)  # frames for each look at the registers
_LONGEST = const(1516)  # a frame and its length
_PATIENCE = const(2000)  # status reads: some 20 ms
_FAULTS_BEFORE_RESET = const(3)

_OPEN = const(0)
_CABLE = const(1)
_READ_AT = const(2)
_WRITE_AT = const(3)
_UNRELEASED = const(4)  # frames were read that the chip still holds
_UNSENT = const(5)  # a frame was written that the chip has not been told to send
_SENDING = const(6)  # a SEND_OK is due
_FAULTS = const(7)  # since a frame was last sent
_state = array("H", (0,) * 8)

spi: "Any" = None
interrupt: "Any" = None
_reset_pin: "Any" = None
_multicast = False
_register: "Any" = None
_read_frame: "Any" = None
_write_frame: "Any" = None
_prefetch: "Any" = None
release: "Any" = None


def _choose_bus(select: "Any", portable: bool) -> "Any":
    if sys.platform == "rp2" and not portable:
        try:
            from . import bus_rp2

            bus_rp2.attach(spi, select)
            return bus_rp2
        except (ValueError, OSError):
            count("bus_without_dma")
    from . import bus_portable

    bus_portable.attach(spi, select)
    return bus_portable


def attach(bus_spi: "Any", select: "Any", reset: "Any", interrupt_pin: "Any", portable: bool) -> None:
    global spi, _register, _read_frame, _write_frame, _prefetch, release, _reset_pin, interrupt
    spi = bus_spi
    for pin in (select, reset):
        if hasattr(pin, "init"):
            pin.init(pin.OUT, value=1)
    if hasattr(interrupt_pin, "init"):
        interrupt_pin.init(interrupt_pin.IN, interrupt_pin.PULL_UP)
    bus = _choose_bus(select, portable)
    _register, _read_frame, _write_frame = bus.register, bus.read_frame, bus.write_frame
    _prefetch, release = bus.prefetch, bus.release
    _reset_pin, interrupt = reset, interrupt_pin
    w5500_setup.reset(_register, _reset_pin)


def _fault(name: str) -> None:
    _state[_OPEN] = 0
    _state[_FAULTS] = min(_state[_FAULTS] + 1, _FAULTS_BEFORE_RESET)
    release()
    count(name)
    if _state[_FAULTS] < _FAULTS_BEFORE_RESET:
        engine.wake_in(0)


@micropython.viper
def _ready(awaited: int) -> bool:
    """Wait until the last command was taken, and the `awaited` bits of Sn_IR are set."""
    patience = _PATIENCE
    while patience:
        status = int(_register(_STATUS, 0, 3))
        if status & 0xFF != _SOCK_MACRAW:
            _fault("chip_lost")
            return False
        if status >> 16 == 0 and (status >> 8) & awaited == awaited:
            return True
        patience -= 1
    _fault("chip_timeout")
    return False


@micropython.viper
def _release_frames() -> object:
    state = ptr16(_state)
    state[_UNRELEASED] = 0
    if _ready(0):
        _register(_SN_RX_RD, state[_READ_AT], 2)
        _register(_SN_CR, _RECV, 1)
        _ready(0)  # or Sn_RX_RSR would still count these frames


@micropython.viper
def receive() -> int:
    state = ptr16(_state)
    if state[_UNSENT]:  # this and the next are left over only by an exception
        flush()
    if state[_UNRELEASED]:
        _release_frames()
    if state[_OPEN] == 0:
        return 0
    waiting = int(_register(_SN_RX_RSR, 0, 2))
    if waiting == 0:
        return 0
    handled = 0
    size = int(_register(_SN_RX_RSR, 0, 2))
    while size != waiting and handled < 8:  # it can change between its two bytes
        waiting = size
        size = int(_register(_SN_RX_RSR, 0, 2))
        handled += 1
    if size != waiting:
        return 0
    size = int(_register(state[_READ_AT] << 8 | _RX_BUFFER, 0, 2))
    handled = 0
    while state[_OPEN]:
        if size < 16 or size > _LONGEST or size > waiting or waiting > 16384:
            _fault("chip_bad_length")
            break
        # Each frame follows a length that counts itself, so this reads the next frame's length too.
        _read_frame(((state[_READ_AT] + 2) & 0xFFFF) << 8 | _RX_BUFFER, size)
        state[_READ_AT] += size
        state[_UNRELEASED] = 1
        waiting -= size
        handled += 1
        length = size - 2
        size = ptr8(incoming)[length + 6] << 8 | ptr8(incoming)[length + 7]
        if waiting == 0 or handled == _BATCH:
            _release_frames()
            ethernet.receive(length)
            break
        if _prefetch and size <= _LONGEST:
            _prefetch(((state[_READ_AT] + 2) & 0xFFFF) << 8 | _RX_BUFFER, size)
        ethernet.receive(length)
    return handled


@micropython.viper
def send(length: int, defer: object) -> object:
    state = ptr16(_state)
    if state[_UNSENT]:
        flush()
    if state[_OPEN] & state[_CABLE] == 0:
        count("link_down")
        return
    # At most two frames are ever in the chip's 16 KiB, so Sn_TX_FSR need not be read.
    _write_frame(state[_WRITE_AT] << 8 | _TX_BUFFER, length, defer)
    state[_WRITE_AT] += length
    state[_UNSENT] = 1
    if not defer:
        flush()


@micropython.viper
def flush() -> object:
    state = ptr16(_state)
    if state[_UNSENT]:
        state[_UNSENT] = 0
        if state[_OPEN] and _ready(state[_SENDING]):
            if state[_SENDING]:
                state[_FAULTS] = 0
            state[_SENDING] = _IR_SEND_OK
            _register(_SN_IR, _IR_SEND_OK, 1)
            _register(_SN_TX_WR, state[_WRITE_AT], 2)
            _register(_SN_CR, _SEND, 1)


def rearm() -> None:
    if interrupt and _state[_OPEN]:
        _register(_SN_IR, _IR_RECV, 1)


def _open() -> None:
    _state[_OPEN] = _state[_UNRELEASED] = _state[_UNSENT] = _state[_SENDING] = 0
    if w5500_setup.open_socket(_register, ethernet.mac, _multicast):
        _state[_READ_AT] = _register(_SN_RX_RD - 4, 0, 2)
        _state[_WRITE_AT] = _register(_SN_TX_WR - 4, 0, 2)
        _state[_OPEN] = 1


def start() -> None:
    _state[_FAULTS] = 0
    _open()


def stop() -> None:
    _state[_OPEN] = _state[_CABLE] = 0
    w5500_setup.close_socket(_register)


def multicast(wanted: bool) -> None:
    global _multicast
    if wanted != _multicast:
        _multicast = wanted
        if _state[_OPEN]:
            _open()  # Sn_MR is taken at OPEN


def maintain() -> bool:
    if _state[_OPEN]:
        _ready(0)
    if not _state[_OPEN]:
        # Reopening keeps the cable's link. A reset drops it for seconds, so it is the last resort.
        if _state[_FAULTS] >= _FAULTS_BEFORE_RESET:
            try:
                w5500_setup.reset(_register, _reset_pin)
            except OSError:
                return False
            _state[_FAULTS] = 0
            count("chip_reset")
        _open()
        if not _state[_OPEN]:
            _fault("chip_lost")
            return False
        count("chip_reopened")
    _state[_CABLE] = w5500_setup.cable_up(_register)
    return bool(_state[_CABLE])
