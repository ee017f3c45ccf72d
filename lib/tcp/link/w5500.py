"""The W5500 as a link (see ethernet.py): frames in and out of socket 0 in MACRAW mode.

Whatever the chip answers is checked, and every wait is bounded. After a fault the driver touches
nothing until maintain() has set the chip up again.
"""

import sys
from array import array

import micropython
from micropython import const

from ..core import engine
from ..core.counters import count, frames
from . import ethernet, w5500_setup

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Any

    from ..core.pointers import object, ptr8, ptr16, ptr32

# Transfer headers: offset << 8 | block << 3, plus 4 to write.
_STATUS = const(0x0108)  # Sn_CR, Sn_IR and Sn_SR in one read
_SN_IR = const(0x020C)
_SN_TX_WR = const(0x2408)
_SN_RX_RSR = const(0x2608)
_SN_RX_RD = const(0x2808)
_TX_BUFFER = const(0x14)
_RX_BUFFER = const(0x18)

_IR_RECV = const(0x04)
_IR_SEND_OK = const(0x10)
_SOCK_MACRAW = const(0x42)

_BATCH = const(8)  # frames for each poll
_BATCH_BYTES = const(2900)  # so that the program's turn, too, overlaps with a transfer
_LARGE = const(256)  # what a full window leaves of the chip's buffer
_HELD_AT_MOST = const(8000)
_LONGEST = const(1516)  # a frame and its length
_PATIENCE = const(2000)  # status reads: some 20 ms
_FAULTS_BEFORE_RESET = const(3)

_OPEN = const(0)
_CABLE = const(1)
_READ_AT = const(2)
_WRITE_AT = const(3)
_UNRELEASED = const(4)  # bytes that were read, and that the chip still holds
_UNSENT = const(5)  # a frame was written that the chip has not been told to send
_SENDING = const(6)  # a SEND_OK is due
_FAULTS = const(7)  # since a frame was last sent
_WAITING = const(8)  # bytes known to be in the chip from _READ_AT on
_NEXT_SIZE = const(9)  # the length that stands there
_state = array("H", (0,) * 10)

# For bus.writes(). Clear SEND_OK in Sn_IR, set Sn_TX_WR, and SEND; set Sn_RX_RD, and RECV.
_send_script = bytearray(b"\4\0\x02\x0c\x10\5\0\x24\x0c..\4\0\x01\x0c\x20\0")
_receive_script = bytearray(b"\5\0\x28\x0c..\4\0\x01\x0c\x40\0")

spi: "Any" = None
interrupt: "Any" = None
_reset_pin: "Any" = None
_multicast = False
_register: "Any" = None
_read_frame: "Any" = None
_write_frame: "Any" = None
_prefetch: "Any" = None
_stage: "Any" = None
_writes: "Any" = None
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
    global spi, _register, _read_frame, _write_frame, _prefetch, _stage, _writes, release, _reset_pin, interrupt
    spi = bus_spi
    for pin in (select, reset):
        if hasattr(pin, "init"):
            pin.init(pin.OUT, value=1)
    if hasattr(interrupt_pin, "init"):
        interrupt_pin.init(interrupt_pin.IN, interrupt_pin.PULL_UP)
    bus = _choose_bus(select, portable)
    _register, _read_frame, _write_frame = bus.register, bus.read_frame, bus.write_frame
    _prefetch, _stage, _writes, release = bus.prefetch, bus.stage, bus.writes, bus.release
    _reset_pin, interrupt = reset, interrupt_pin
    try:
        w5500_setup.reset(_register, _reset_pin)
    finally:
        release()


def _fault(name: str) -> None:
    _state[_OPEN] = _state[_WAITING] = _state[_UNRELEASED] = 0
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
    if state[_OPEN] and _ready(0):
        state[_OPEN] = state[_UNRELEASED] = 0
        script = ptr8(_receive_script)
        script[4] = state[_READ_AT] >> 8
        script[5] = state[_READ_AT]
        _writes(_receive_script)
        state[_OPEN] = 1
        _ready(0)  # or Sn_RX_RSR would still count these frames


@micropython.viper
def _look(state: ptr16, held: int) -> object:
    """Learn what has arrived. `held` is one reading of Sn_RX_RSR, which can change between its two bytes."""
    tries = 8
    while tries:
        again = int(_register(_SN_RX_RSR, 0, 2))
        if again == held:
            state[_NEXT_SIZE] = int(_register(state[_READ_AT] << 8 | _RX_BUFFER, 0, 2))
            state[_WAITING] = held - state[_UNRELEASED]
            break
        held = again
        tries -= 1


@micropython.viper
def receive() -> int:
    state = ptr16(_state)
    if state[_UNSENT]:
        flush()
    handled = 0
    budget = _BATCH_BYTES
    if state[_OPEN] and state[_WAITING] == 0:
        size = int(_register(_SN_RX_RSR, 0, 2))
        if size != state[_UNRELEASED]:
            _look(state, size)
    while state[_WAITING] and state[_OPEN] and handled < _BATCH and budget > 0:
        size = state[_NEXT_SIZE]
        if (size - 16) | (_LONGEST - size) | (state[_WAITING] - size) | (16384 - state[_WAITING]) < 0:
            _fault("chip_bad_length")
            break
        # Each frame follows a length that counts itself, so this reads the next frame's length too.
        state[_NEXT_SIZE] = int(_read_frame(((state[_READ_AT] + 2) & 0xFFFF) << 8 | _RX_BUFFER, size))
        state[_READ_AT] += size
        state[_UNRELEASED] += size
        state[_WAITING] -= size
        budget -= size
        handled += 1
        if state[_UNRELEASED] > (_HELD_AT_MOST if state[_WAITING] else _LARGE):
            _release_frames()
            if state[_WAITING] == 0 and state[_OPEN] and size > _LARGE:
                _look(state, 0)
        if state[_WAITING] and state[_NEXT_SIZE] > _LARGE and state[_NEXT_SIZE] <= _LONGEST and _prefetch:
            _prefetch(((state[_READ_AT] + 2) & 0xFFFF) << 8 | _RX_BUFFER, state[_NEXT_SIZE])
        ethernet.receive(size - 2)
    ptr32(frames)[2] = state[_WAITING]
    return handled


@micropython.viper
def send(length: int, defer: object) -> object:
    state = ptr16(_state)
    staged = _stage
    if staged:
        staged = staged(length, defer)
    if state[_UNSENT]:
        flush()
    if state[_OPEN] & state[_CABLE] == 0:
        count("link_down")
        return
    if state[_UNRELEASED] > _LARGE:  # this frame may open a window
        _release_frames()
    # At most two frames are ever in the chip's 16 KiB, so Sn_TX_FSR need not be read.
    _write_frame(state[_WRITE_AT] << 8 | _TX_BUFFER, length, staged)
    state[_WRITE_AT] += length
    state[_UNSENT] = 1
    if not staged:
        flush()


@micropython.viper
def flush() -> object:
    state = ptr16(_state)
    if state[_UNSENT]:
        if state[_OPEN] and _ready(state[_SENDING]):
            state[_OPEN] = 0  # if an exception comes between these writes, the socket is reopened
            if state[_SENDING]:
                state[_FAULTS] = 0
            state[_SENDING] = _IR_SEND_OK
            script = ptr8(_send_script)
            script[9] = state[_WRITE_AT] >> 8
            script[10] = state[_WRITE_AT]
            _writes(_send_script)
            state[_OPEN] = 1
        state[_UNSENT] = 0


def rearm() -> None:
    if interrupt and _state[_OPEN]:
        _register(_SN_IR, _IR_RECV, 1)


def _open() -> None:
    _state[_OPEN] = _state[_UNRELEASED] = _state[_UNSENT] = _state[_SENDING] = _state[_WAITING] = 0
    release()
    if w5500_setup.open_socket(_register, ethernet.mac, _multicast):
        _state[_READ_AT] = _register(_SN_RX_RD, 0, 2)
        _state[_WRITE_AT] = _register(_SN_TX_WR, 0, 2)
        _state[_OPEN] = 1


def start() -> None:
    _state[_FAULTS] = 0
    _open()


def stop() -> None:
    _state[_OPEN] = _state[_CABLE] = _state[_WAITING] = frames[2] = 0
    w5500_setup.close_socket(_register)


def multicast(wanted: bool) -> None:
    global _multicast
    if wanted != _multicast:
        _multicast = wanted
        if _state[_OPEN]:
            _open()  # Sn_MR is taken at OPEN


def maintain() -> bool:
    if _state[_UNRELEASED] and _state[_OPEN]:
        _release_frames()
    elif _state[_OPEN]:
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
