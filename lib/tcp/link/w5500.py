"""The W5500 as a link (see device.pyi): frames in and out of socket 0 in MACRAW mode.

Whatever the chip answers is checked, and every wait is bounded. After a fault the driver touches
nothing until maintain() has set the chip up again.
"""

from micropython import const

from ..allocator import heap
from ..core import clock, engine, features
from ..core.counters import count, traffic
from ..core.hot import frequent, hot
from ..core.records import new, record, u8, u16, u30
from ..wire.frames import BUFFER_BYTES, LONGEST_TAGGED, incoming
from . import ethernet
from .w5500_registers import (
    CLOSE,
    LENGTH_AT,
    LENGTH_BYTES,
    MEMORY_KIB,
    PHYCFGR,
    PHYCFGR_100,
    PHYCFGR_FULL_DUPLEX,
    PHYCFGR_LINK,
    RECV,
    RX_BUFFER,
    SEND,
    SIMR,
    SN_CR,
    SN_IR,
    SN_IR_RECV,
    SN_IR_SEND_OK,
    SN_MR_BLOCK_IPV6,
    SN_MR_BLOCK_MULTICAST,
    SN_RX_RD,
    SN_RX_RSR,
    SN_TX_WR,
    SOCK_MACRAW,
    TX_BUFFER,
    WAKING_MS,
    WRITE,
)

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from collections.abc import Callable

    from machine import SPI, Pin

    from .bus import Bus
    from .bus_hold import BusHold

_BATCH = const(8)  # frames for each poll
_BATCH_BYTES = const(2900)  # so that the program's turn, too, overlaps with a transfer
_LARGE = const(256)  # what a full window leaves of the chip's buffer
_SLOW_TO_SEND = const(1024)  # bytes: 80 us on the cable, which is a byte on the bus at 100 kHz
_HELD_AT_MOST = const(8000)
_SHORTEST = LENGTH_BYTES + 14  # a length and an Ethernet header
_LONGEST = LENGTH_BYTES + LONGEST_TAGGED
_PATIENCE = const(4000)  # status reads: 15 ms at the least
_READINGS = const(8)  # of Sn_RX_RSR, for two to agree
_FAULTS_BEFORE_RESET = const(3)
_SPARE_IDLE_MS = const(500)
_STREAM_FRAMES = const(16)  # long ones in a tick, which is more than a web page of a few kilobytes has


@record
class _State:
    open = u8(0)  # 0 also while a command is given: if an exception cuts that short, the socket is reopened
    cable = u8(1)
    command = u8(2)  # the last one, until it is known to be taken
    awaited = u8(3)  # SN_IR_SEND_OK, until that is seen
    seen = u8(4)  # and from then on, until it is cleared
    faults = u8(5)  # since a frame was last sent
    read_at = u16(6)
    write_at = u16(8)
    unreleased = u16(10)  # bytes that were read, and that the chip still holds
    waiting = u16(12)  # bytes known to be in the chip from read_at on
    next_size = u16(14)  # the length that stands there, or more
    waking_since = u30(16)
    unsent = u16(20)  # bytes of a frame that was written, and that the chip has not been told to send
    waking = u8(22)  # the chip does not answer, and is given time to
    long_frames = u8(23)  # since maintain() last ran, up to one past _STREAM_FRAMES
    spare_used_at = u30(24)
    has_spare = u8(28)
    phy = u8(29)  # PHYCFGR


_state = new(_State)
_blocked = SN_MR_BLOCK_IPV6 | SN_MR_BLOCK_MULTICAST

buffer_bytes = MEMORY_KIB * 1024
interrupt: "Pin | None"
lends_mode_0 = False  # tcp.start() chose SPI mode 3, which the program's other devices do not expect
_reset_pin: "Pin | None"
_spi: "SPI"
_spi_settings = ""  # its repr, the only place where machine.SPI tells them

# The members of the bus, each one lookup away.
exchange: "Callable[[int, int, int], int]"
release: "Callable[[], object]"
_read_frame: "Callable[[int, int, bool], bool]"
_write_frame: "Callable[[int, int, bool], bool]"
_prefetch: "Callable[[int, int], object] | None"
_lend: "Callable[[bytearray | None], object]"


def attach(bus: "Bus", spi: "SPI", reset: "Pin | None", interrupt_pin: "Pin | None") -> None:
    global _spi, _spi_settings, lends_mode_0, interrupt, _reset_pin
    global exchange, release, _read_frame, _write_frame, _prefetch, _lend
    _spi, _spi_settings, lends_mode_0, interrupt, _reset_pin = spi, str(spi), False, interrupt_pin, reset
    exchange, release = bus.register, bus.settle
    _read_frame, _write_frame, _prefetch, _lend = bus.read_frame, bus.write_frame, bus.prefetch, bus.lend


def _drop_spare() -> None:
    _state.has_spare = 0
    _lend(None)


def _fault(name: str) -> None:
    _state.open = _state.waiting = 0
    _state.faults = min(_state.faults + 1, _FAULTS_BEFORE_RESET)
    release()
    count(name)
    if _state.faults < _FAULTS_BEFORE_RESET:
        engine.wake_in(0)


@hot
def _ready(awaited: int) -> bool:
    """Wait until the last command was taken, and the `awaited` bits of Sn_IR are set."""
    state = _state
    patience = _PATIENCE
    while patience:
        status = exchange(SN_CR, 0, 3)
        command = status >> 16
        events = status >> 8 & state.awaited
        if status & 0xFF != SOCK_MACRAW:
            _fault("chip_lost")
            return False
        if command == 0 and events & awaited == awaited:
            state.command = 0
            if events:
                state.seen = events
                state.awaited = state.faults = 0
            return True
        patience -= 1
    _fault("chip_timeout")
    return False


@hot
def _give(command: int) -> None:
    """Sn_IR follows Sn_CR, so the same transfer clears a SEND_OK that was seen."""
    state = _state
    exchange(SN_CR | WRITE, command << 8 | state.seen, 2)
    state.seen = 0
    state.command = command


@hot
def _release_frames() -> None:
    state = _state
    if state.open and (state.command == 0 or _ready(0)):
        state.open = state.unreleased = 0
        exchange(SN_RX_RD | WRITE, state.read_at, 2)
        _give(RECV)
        state.open = 1


@hot
def _look() -> None:
    """Learn what has arrived."""
    state = _state
    if not state.open or state.command == RECV and not _ready(0):  # or Sn_RX_RSR would count released frames
        return
    earlier = state.unreleased
    tries = _READINGS
    while tries:
        held = exchange(SN_RX_RSR, 0, 2)  # it can change between its two bytes
        if held == state.unreleased:
            return
        if held == earlier:
            waiting = held - state.unreleased
            if _prefetch:
                state.next_size = exchange(state.read_at << 8 | RX_BUFFER, 0, LENGTH_BYTES)
            else:  # on machine.SPI, reading too much costs less than one more call
                state.next_size = min(waiting, _LONGEST)
            state.waiting = waiting
            return
        earlier = held
        tries -= 1


@hot
def _can_overlap() -> bool:
    """Say whether a long frame can cross the bus in the background. That takes a buffer, while a stream flows."""
    state = _state
    state.spare_used_at = clock.now
    if not state.has_spare and state.long_frames <= _STREAM_FRAMES:
        state.long_frames += 1
        if state.long_frames == _STREAM_FRAMES and _prefetch:  # only once: in a full heap, a try costs a collection
            spare = heap.new_buffer(BUFFER_BYTES)
            _lend(spare)
            state.has_spare = spare is not None
    return state.has_spare != 0


@hot
def receive() -> int:
    state = _state
    if state.unsent:
        flush()
    if state.waiting == 0:
        _look()
    handled = 0
    budget = _BATCH_BYTES
    while state.waiting and state.open and handled < _BATCH and budget > 0:
        # This reads the length of the frame that follows, too.
        length = min(state.next_size, _LONGEST) + LENGTH_BYTES
        if not _read_frame(state.read_at << 8 | RX_BUFFER, length, handled == 0):
            break  # it is for the next poll, and the program has its turn while the bus works
        size = incoming[LENGTH_AT] << 8 | incoming[LENGTH_AT + 1]
        if size < _SHORTEST or size > min(min(state.next_size, _LONGEST), state.waiting):
            _fault("chip_bad_length")
            break
        if state.waiting > MEMORY_KIB * 1024:
            _fault("chip_lost")
            break
        state.next_size = incoming[LENGTH_AT + size] << 8 | incoming[LENGTH_AT + size + 1]
        state.read_at += size
        state.unreleased += size
        state.waiting -= size
        budget -= size
        handled += 1
        if state.unreleased > (_HELD_AT_MOST if state.waiting else _LARGE):
            _release_frames()
        if _prefetch:
            if state.waiting == 0 and size > _LARGE:
                _look()
            if state.waiting and state.next_size > _LARGE and _can_overlap():
                _prefetch(state.read_at << 8 | RX_BUFFER, min(state.next_size, _LONGEST) + LENGTH_BYTES)
        ethernet.receive(size - LENGTH_BYTES)
    traffic.waiting = state.waiting
    return handled


@hot
def send(length: int, defer: bool) -> None:
    state = _state
    if state.unsent:
        flush()
    if state.unreleased > _LARGE:  # this frame may open a window
        _release_frames()
    if not state.open or not state.cable:
        count("link_down")
        return
    # At most two frames are ever in the chip's 16 KiB, so Sn_TX_FSR need not be read.
    running = _write_frame(
        state.write_at << 8 | TX_BUFFER | WRITE, length, defer and length > _LARGE and _can_overlap()
    )
    state.write_at += length
    state.unsent = length
    if not running:
        flush()


@hot
def flush() -> None:
    state = _state
    if state.unsent and state.open and (state.command | state.awaited == 0 or _ready(state.awaited)):
        state.open = 0
        # Clearing SEND_OK a byte after SEND saves a call, which is dear only on machine.SPI.
        # A short frame might be out by then, and its own SEND_OK be cleared.
        if state.seen and (state.unsent < _SLOW_TO_SEND or _prefetch):
            exchange(SN_IR | WRITE, state.seen, 1)
            state.seen = 0
        exchange(SN_TX_WR | WRITE, state.write_at, 2)
        _give(SEND)
        state.awaited = SN_IR_SEND_OK
        state.unsent = 0
        state.open = 1


def rearm() -> None:
    if interrupt and _state.open:
        exchange(SN_IR | WRITE, SN_IR_RECV, 1)


def _open() -> None:
    """With no heap for the code that does this, the chip stays closed, and maintain() tries again."""
    state = _state
    state.open = state.waiting = state.unreleased = state.unsent = state.command = state.awaited = state.seen = 0
    release()
    features.load("chip")
    from . import w5500_setup

    hopeless = state.faults == _FAULTS_BEFORE_RESET
    if not hopeless and w5500_setup.open_socket(exchange, ethernet.mac, _blocked):
        state.read_at = exchange(SN_RX_RD, 0, 2)
        state.write_at = exchange(SN_TX_WR, 0, 2)
        state.open, state.waking = 1, 0
        features.release("chip")
    elif hopeless or state.waking and clock.since(state.waking_since) >= WAKING_MS:
        w5500_setup.reset(exchange, _reset_pin)  # it drops the cable's link for seconds, so it is the last resort
        state.faults, state.waking, state.waking_since = 0, 1, clock.now
        count("chip_reset")
    elif not state.waking:  # as after a brown-out
        state.waking, state.waking_since = 1, clock.now
        count("chip_lost")


def start() -> None:
    _state.faults = 0
    _open()


def stop() -> None:
    _state.open = _state.cable = _state.waiting = traffic.waiting = 0
    exchange(SIMR | WRITE, 0, 1)
    exchange(SN_CR | WRITE, CLOSE, 1)
    _drop_spare()


def multicast(wanted: bool) -> None:
    global _blocked
    blocked = SN_MR_BLOCK_IPV6 if wanted else SN_MR_BLOCK_IPV6 | SN_MR_BLOCK_MULTICAST
    if ethernet.IPV6 in ethernet.handlers:  # it cannot do without multicast
        blocked = 0
    if blocked != _blocked:
        was_open = _state.open
        _blocked, _state.open = blocked, 0  # Sn_MR is taken at OPEN
        if was_open:
            _open()


@frequent
def maintain() -> bool:
    if _state.open and _ready(0) and _state.unreleased:
        _release_frames()
    if not _state.open:
        _open()
        if not _state.open:
            return False
        count("chip_reopened")
    _state.phy = exchange(PHYCFGR, 0, 1)
    _state.cable = _state.phy & PHYCFGR_LINK
    _state.long_frames = 0
    if _state.has_spare and not _state.waiting and clock.since(_state.spare_used_at) >= _SPARE_IDLE_MS:
        _drop_spare()
    return bool(_state.cable)


def mode() -> "tuple[int, bool]":
    return 100 if _state.phy & PHYCFGR_100 else 10, bool(_state.phy & PHYCFGR_FULL_DUPLEX)


def hold() -> "BusHold":
    from .bus_hold import BusHold

    return BusHold(_spi, _spi_settings, lends_mode_0)


def show_registers() -> None:
    from . import w5500_dump

    w5500_dump.show(exchange)
