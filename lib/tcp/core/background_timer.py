"""Background work on a board: a timer and the INT pin poll the stack between the program's bytecodes."""

import errno
import io
import os
import select
import sys
import time

import machine
from micropython import const, stack_use

from . import engine
from .counters import count, traffic
from .ioctl import STREAM_POLL

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Any, Protocol

    class Link(Protocol):
        interrupt: "machine.Pin | None"

        def rearm(self) -> None: ...


_PERIOD_MS = const(20)
_BUDGET_US = const(7000)  # of each period: the program keeps more than half of the core under a flood
_WAKE_US = const(150)  # what it costs to get here from an interrupt
_NUDGE_US = const(200)
_POLLS_BEFORE_SLEEP = const(8)
_DEEP = const(2700)  # bytes of stack
_VERY_DEEP = const(3600)
_SHORT_WAIT = const(10)  # ticks
_LONG_WAIT = const(100)
_RP2 = sys.platform == "rp2"
_SETBACKS = OSError, MemoryError, RuntimeError

_link: "Link | None" = None
_timer: "machine.Timer | None" = None
_credit = 0
_armed = False  # the INT pin will fall for the next frame
_nudged_at: "Any" = 0
_seen = 0  # how many frames had come when a waiting program last looked
_nudge_seen = 0
_put_off = 0
_ctrl_c = io.BytesIO(b"\x03")


def _spend(source: object) -> None:
    global _credit, _armed, _seen, _put_off
    if source is _timer:
        _credit = _BUDGET_US if _credit > 0 else _credit + _BUDGET_US
    else:
        _armed = False
    if engine.busy():
        return
    # A callback runs on top of the program's stack, and may need 5 of an RP2040's 8 KiB.
    # So it waits for a deep program to come up, and the longer the deeper. Past that, it tries at every tick.
    if not _RP2 or stack_use() <= _DEEP:
        _put_off = 0
    elif _put_off < (_SHORT_WAIT if stack_use() < _VERY_DEEP else _LONG_WAIT):
        _put_off += source is _timer
        _armed = False
        _seen = -1  # a program that waits in a socket call wakes, and polls by itself
        return
    # A program that is busy with its sockets polls by itself, in larger batches. INT then stays low.
    if not engine.in_use():
        _drain()
    elif source is _timer:
        engine.poll()
    engine.not_in_use()
    if engine.after_background:
        engine.after_background()


def _drain() -> None:
    global _credit
    began = time.ticks_us()
    while _credit > 0 and _link and _poll():
        now = time.ticks_us()
        _credit -= time.ticks_diff(now, began) + _WAKE_US
        began = now


def _run(source: object) -> None:
    """Kept small: a larger frame would be taken from the heap at every tick."""
    try:
        _spend(source)
    except KeyboardInterrupt:
        return pass_on_ctrl_c()
    except _SETBACKS:
        count("background_skipped")


def pass_on_ctrl_c() -> None:
    # The scheduler would swallow it. A 3 from any terminal makes it pending again, and
    # returning from here takes no jump, so it is the program that gets it.
    _ctrl_c.seek(0)
    terminal = os.dupterm(_ctrl_c)  # type: ignore[arg-type, call-overload, unused-ignore]
    os.dupterm_notify(None)  # type: ignore[attr-defined, arg-type, unused-ignore]
    os.dupterm(terminal)


def _poll() -> int:
    global _armed
    handled = 1
    with engine.lock:
        if not _armed and _link:
            _armed = True
            _link.rearm()
        handled = engine.work()
    if handled:
        _armed = False  # a frame has set the latch again, whether or not its edge was seen
    return handled


class _Arrivals(io.IOBase):
    """Lets select.poll sleep until background work has received a frame."""

    def ioctl(self, request: int, _events: int) -> int:
        return traffic.received != _seen if request == STREAM_POLL else -errno.EINVAL  # true is POLLIN


_sleeper = select.poll()
_sleeper.register(_Arrivals(), select.POLLIN)  # type: ignore[arg-type, unused-ignore]
_sleeper.ipoll(0)  # the first call allocates, which a blocking read must not


def _pause(milliseconds: int) -> None:
    global _seen, _put_off
    _put_off = 0
    if not engine.active() and traffic.received == _seen and (_armed or not _poll()):
        engine.not_in_use()
        _sleeper.ipoll(milliseconds)
    _seen = traffic.received


def _listen() -> int:
    """Leave INT armed, so that a frame ends the next sleep. Return whether one has come since the last call."""
    global _nudge_seen
    polls = 0
    while not _armed and polls < _POLLS_BEFORE_SLEEP:
        _poll()
        polls += 1
    engine.not_in_use()
    earlier, _nudge_seen = _nudge_seen, traffic.received
    return earlier != _nudge_seen


def _nudge() -> int:
    """For select.poll, which sleeps until an interrupt, or on an ESP32 until its next 10 ms tick."""
    global _nudged_at, _armed
    if engine.busy():
        return 0
    if not engine.active():
        return _listen()
    if not _RP2:
        _armed = _armed and bool(_link and _link.interrupt)  # with no INT wire, look at each tick
        return _listen()
    # An answer is due. On an RP2040, giving the lock back ends the next sleep, so select.poll keeps polling.
    with engine.lock:
        if 0 <= time.ticks_diff(time.ticks_us(), _nudged_at) < _NUDGE_US:
            return 0
        if handled := engine.work():
            return handled
        _nudged_at = time.ticks_us()
    return 0


def _new_timer(timer_id: "int | None") -> machine.Timer:
    # The RP2040 has only virtual timers (-1). An ESP32 has only hardware ones: take its last.
    for candidate in (-1, 3, 2, 1, 0) if timer_id is None else (timer_id,):
        try:
            return machine.Timer(candidate)
        except ValueError:
            continue
    raise ValueError("no such timer")


def start(link: "Link", timer_id: "int | None") -> None:
    global _link, _timer
    _timer = _new_timer(timer_id)
    _link = link
    engine.pause = _pause
    engine.nudge = _nudge
    _timer.init(period=_PERIOD_MS, mode=machine.Timer.PERIODIC, callback=_run)
    if link.interrupt:
        link.interrupt.irq(_run, machine.Pin.IRQ_FALLING)


def stop() -> None:
    global _link, _timer
    if _link and _link.interrupt:
        _link.interrupt.irq(None)
    if _timer:
        _timer.deinit()
    _link = _timer = None
