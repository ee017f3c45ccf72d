"""Background work on a board: a timer and the INT pin poll the stack between the program's bytecodes.

Their callbacks wait in the scheduler's queue, which has eight entries for the whole program and drops any more.
So the stack keeps to one entry for each: a tick asks for the next as it runs, and INT is armed once for each callback.
If a tick is dropped, the pin starts them again. Failing that, a slow second timer comes to the rescue. Where there
is none, a socket call does.

While the engine is at rest and the pin is armed, the timer dozes: it waits for the engine's next tick.
"""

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
from .hot import frequent
from .ioctl import STREAM_POLL

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Protocol

    class Link(Protocol):
        interrupt: "machine.Pin | None"

        def rearm(self) -> None: ...


_PERIOD_MS = const(20)
_BUDGET_US = const(7000)  # of each period, for frames: the program keeps more than half of the core under a flood
_SHARE_US = const(7600)  # of each period, for frames and the sockets' callbacks together
_MOST_SAVED_US = const(300_000)  # of that share
_MOST_OWED_US = const(2_000_000)  # after a callback that slept, or waited for a peer
_WAKE_US = const(150)  # what it costs to get here from an interrupt
_OVERDUE_MS = const(100)
_RESCUE_MS = const(2500)
_TICKS_BETWEEN_DELAYS = const(8)  # of the rescue, which dozing must not bring on
_EDGE_TICKS = const(2)  # a callback that was queued before one tick has run by the next
_POLLS_BEFORE_SLEEP = const(8)
_DEEP = {"rp2": 2700, "esp32": 7000}.get(sys.platform, 1_000_000)  # bytes of C stack
_DEEPER = const(900)
_SHORT_WAIT = const(10)  # ticks
_LONG_WAIT = const(100)
_RP2 = sys.platform == "rp2"
_SETBACKS = OSError, MemoryError, RuntimeError

_link: "Link | None" = None
_timer: "machine.Timer | None" = None
_rescuer: "machine.Timer | None" = None
_wind_up: "Callable[..., object]" = dict  # _timer.init, or while there is none something that takes its keywords
_one_shot = 0  # Timer.ONE_SHOT
_ticked_at = time.ticks_ms()
_ticks = 0  # until the rescue is put off again
_credit = 0
_shared_credit = 0
_skipped = 0  # runs that were cut short, and are yet to be counted
_armed = False  # the INT pin will fall for the next frame
_edge_due = 0  # ticks, for which the pin's callback may still be in the queue
_listen_seen = 0
_dozing = False
_put_off = 0
_ctrl_c = io.BytesIO(b"\x03")


@frequent
def run(source: object) -> None:
    """The callback of the timers and the pin. It is kept small: a larger frame would be taken from the heap.

    A deep program may leave no C stack for a call to Python, so the next tick is asked for here, and nothing is called
    after a failure.
    """
    global _skipped
    try:
        if source is _timer:
            _wind_up(mode=_one_shot, period=_PERIOD_MS, callback=run)
        _spend(source)
    except KeyboardInterrupt:
        return pass_on_ctrl_c()
    except _SETBACKS:
        _skipped += 1


def _restart_ticks() -> None:
    """A tick that finds the scheduler's queue full is dropped, and so asks for no other."""
    global _ticked_at
    _wind_up(mode=_one_shot, period=_PERIOD_MS, callback=run)
    _ticked_at = time.ticks_ms()


def check_ticks(patience_ms: int) -> None:
    if time.ticks_diff(time.ticks_ms(), _ticked_at) > patience_ms:
        _restart_ticks()


def _doze() -> None:
    global _dozing
    _wind_up(mode=_one_shot, period=max(engine.until_tick(), 1), callback=run)
    _dozing = True
    engine.doze()


def _rouse() -> None:
    global _dozing
    if _dozing:
        _restart_ticks()
        _dozing = False


def _delay_rescue() -> None:
    global _ticks
    _ticks = _TICKS_BETWEEN_DELAYS
    if _rescuer and _wind_up is not dict:
        _rescuer.init(mode=machine.Timer.PERIODIC, period=_RESCUE_MS, callback=run)


@frequent
def _tick() -> None:
    global _ticked_at, _ticks, _credit, _shared_credit, _edge_due, _skipped, _dozing
    _ticked_at = time.ticks_ms()
    _dozing = False
    _credit = _BUDGET_US if _credit > 0 else _credit + _BUDGET_US
    if _shared_credit < _MOST_SAVED_US:
        _shared_credit += _SHARE_US
    if _edge_due:
        _edge_due -= 1
    _ticks -= 1
    if _ticks <= 0:
        _delay_rescue()
        engine.background_thread = 0
    while _skipped:
        count("background_skipped")
        _skipped -= 1


@frequent
def _spend(source: object) -> None:
    global _armed, _edge_due, _put_off
    if source is _timer:
        _tick()
    else:
        _armed = False
        _edge_due = 0
        _rouse()
        check_ticks(_OVERDUE_MS)
    if engine.busy():
        return
    # A callback runs on top of the program's stack, and may need 5 of an RP2040's 8 KiB, or 9 of an ESP32's 16.
    # So it waits for a deep program to come up, and the longer the deeper. Past that, it tries at every tick.
    if stack_use() <= _DEEP:
        _put_off = 0
    elif _put_off < (_SHORT_WAIT if stack_use() < _DEEP + _DEEPER else _LONG_WAIT):
        _put_off += source is _timer
        _armed = False
        return
    # A program that is busy with its sockets polls by itself, in larger batches. INT then stays low.
    if not engine.in_use():
        _drain()
    elif source is _timer:
        engine.poll()
    engine.not_in_use()
    if engine.after_background and _shared_credit > 0:
        _run_callbacks()
    # The callbacks' share grows with each tick, so it must be whole first.
    if _shared_credit >= _MOST_SAVED_US and _armed and _link and _link.interrupt and not _put_off:
        if engine.is_at_rest():
            _doze()


def _drain() -> None:
    global _credit, _shared_credit
    began = time.ticks_us()
    while _credit > 0 and _link and _poll():
        now = time.ticks_us()
        spent = time.ticks_diff(now, began) + _WAKE_US
        _credit -= spent
        _shared_credit -= spent
        began = now
        if not _idle_sleeper:  # a socket call was asleep, and reads the rest no faster than its queue has room
            break


def _run_callbacks() -> None:
    global _shared_credit
    began = time.ticks_us()
    engine.deep = _put_off > 0
    engine.background_thread = engine.this_thread()  # if an exception comes, until the rescue is next put off
    if engine.after_background:
        engine.after_background()
    engine.background_thread = 0
    _shared_credit -= min(time.ticks_diff(time.ticks_us(), began), _MOST_OWED_US)


def pass_on_ctrl_c() -> None:
    # The scheduler would swallow it. A 3 from any terminal makes it pending again, and
    # returning from here takes no jump, so it is the program that gets it.
    _ctrl_c.seek(0)
    terminal = os.dupterm(_ctrl_c)  # type: ignore[arg-type, call-overload, unused-ignore]
    os.dupterm_notify(None)  # type: ignore[attr-defined, arg-type, unused-ignore]
    os.dupterm(terminal)


@frequent
def _poll() -> int:
    global _armed, _edge_due
    handled = 1
    with engine.lock:
        if not (_armed or _edge_due) and _link:
            _armed = True
            _edge_due = _EDGE_TICKS if _link.interrupt else 0
            _link.rearm()
        handled = engine.only_work()
    if handled:
        _armed = False  # a frame has set the latch again, whether or not its edge was seen
    return handled


class _Sleeper(io.IOBase):
    """Lets select.poll sleep until background work has received a frame, or cannot: then the sleeper polls by itself.

    It cannot while the program is deep in its calls, or in a callback. The INT pin then stays low.
    """

    def __init__(self) -> None:
        self.seen = -1
        self.poll = select.poll()
        self.poll.register(self, select.POLLIN)  # type: ignore[arg-type, unused-ignore]
        self.poll.ipoll(0)  # the first call allocates, which a blocking read must not

    def ioctl(self, request: int, _events: int) -> int:
        if request != STREAM_POLL:
            return -errno.EINVAL
        pin = _link.interrupt if _link else None
        return traffic.received != self.seen or _put_off > 0 or pin is not None and not pin.value()  # true is POLLIN


_idle_sleeper: "_Sleeper | None" = _Sleeper()  # a second thread, or a callback, makes one for itself


def _pause(milliseconds: int, seen: int) -> None:
    global _idle_sleeper, _put_off
    _put_off = 0
    if not engine.active() and traffic.received == seen and (_armed or not _poll()):
        engine.not_in_use()
        if not _rescuer:
            check_ticks(_RESCUE_MS)
        sleeper, _idle_sleeper = _idle_sleeper or _Sleeper(), None
        sleeper.seen = seen
        try:
            sleeper.poll.ipoll(min(milliseconds, engine.until_tick() if _link and _link.interrupt else _PERIOD_MS))
        finally:
            _idle_sleeper = sleeper


def _listen() -> int:
    """Leave INT armed, so that a frame ends the next sleep. Return whether one has come since the last call.

    select.poll sleeps until an interrupt, or on an ESP32 until its next 10 ms tick.
    """
    global _listen_seen, _armed
    if engine.active() and not (_link and _link.interrupt):
        _armed = False  # an answer is due, so look at each of those ticks
    polls = 0
    while not _armed and polls < _POLLS_BEFORE_SLEEP and _poll():
        polls += 1
    if not _rescuer:
        check_ticks(_RESCUE_MS)
    engine.not_in_use()
    earlier, _listen_seen = _listen_seen, traffic.received
    return earlier != _listen_seen


def start(link: "Link", timer: machine.Timer) -> None:
    global _link, _timer, _rescuer, _wind_up, _one_shot, _edge_due
    _timer, _one_shot = timer, machine.Timer.ONE_SHOT
    _rescuer = machine.Timer(engine.VIRTUAL_TIMER) if _RP2 else None
    _link, _wind_up, _edge_due = link, _timer.init, 0
    engine.pause = _pause
    engine.listen, engine.rouse, engine.lock_ends_sleep = _listen, _rouse, _RP2
    _restart_ticks()
    _delay_rescue()
    if link.interrupt:
        link.interrupt.irq(run, machine.Pin.IRQ_FALLING)


def stop() -> None:
    global _link, _timer, _rescuer, _wind_up
    _wind_up = dict  # first, or a callback that is in the queue would start the timers again
    if _link and _link.interrupt:
        _link.interrupt.irq(None)
    for timer in _timer, _rescuer:
        if timer:
            timer.deinit()
    _link = _timer = _rescuer = None
