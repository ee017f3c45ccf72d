"""Background work on an ESP32: background_timer's, from callbacks or, once the program has threads, from a thread.

A callback runs on whichever thread has the GIL, which may have 4 KiB of stack. And while one runs, MicroPython takes
the GIL from nobody: if an SPI transfer lets a computing thread have it, the callback never gets it back. So
tcp_boot tells of the program's first thread before that runs. Without tcp_boot, the signs of one have to do.
"""

import _thread
import select
import sys

from machine import Pin, Timer
from micropython import const, schedule

from . import background_timer, engine, rtos_task
from .counters import count
from .shared_timer import SharedTimer

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from .background_timer import Link

_STACK_BYTES = const(10240)  # the status page needs nearly all, and an ESP32 has a spare block of this size
_NAP_MS = const(10)  # one of FreeRTOS's ticks
_SOON_MS = const(1)
_MOST_DOUBTS = const(10)
_PATIENCE_MS = 2 * engine.TICK_MS  # the timer may doze for one
_SHORTAGES = OSError, MemoryError

_threads = getattr(_thread, "built_in", _thread)  # the firmware's own, if tcp_boot stands before it
_pin: "Pin | None" = None
_running = False
_worker = 0  # the ident of the thread that does the work, if one does
_doubts = 0  # callbacks in a row that found another task waiting for its turn
_refused = False  # there was no memory for the worker, so the main thread carries on


def _serve() -> None:
    while _worker == _threads.get_ident():
        try:
            background_timer.run(_timer)
        except BaseException as error:  # as the scheduler would
            sys.print_exception(error)  # type: ignore[attr-defined, arg-type, unused-ignore]
        _sleeper.ipoll(_NAP_MS)  # time.sleep_ms() would spin


def _start_worker() -> None:
    """This keeps the GIL, so _worker is set before the thread looks at it."""
    global _worker
    earlier = _threads.stack_size(_STACK_BYTES)
    try:
        _worker = _threads.start_new_thread(_serve, ())
        _timer.resting = True
    finally:
        _threads.stack_size(earlier)


def _on_event(source: object) -> None:
    """The callback of the timer and the pin. Off the main thread it goes only one call deep."""
    global _doubts, _refused
    try:
        if _worker or not _running:
            return None
        is_told = getattr(_thread, "has_started_one", False) and not _refused
        if is_told or _doubts == _MOST_DOUBTS or not rtos_task.is_main():
            _doubts = 0
            return _start_worker()
        if rtos_task.has_rival():  # if that is a thread, it will soon get one of these callbacks
            _doubts += 1
            return _timer.init(_SOON_MS)
        _doubts = 0
        return background_timer.run(source if source is _pin and _timer.timer else _timer)
    except KeyboardInterrupt:
        _timer.init(_SOON_MS)
        return background_timer.pass_on_ctrl_c()
    except RuntimeError:  # no stack even for one call
        schedule(_on_event, source)
    except _SHORTAGES:  # no memory for the thread
        _refused = True
        if source is _timer.timer:
            _timer.repeat()
        count("background_skipped")


_timer = SharedTimer(_on_event)
_sleeper = select.poll()
_sleeper.ipoll(0)  # the first call allocates


def check_ticks() -> None:
    """Start them again if the program has taken the timer, or stopped it."""
    if _running:
        background_timer.check_ticks(_PATIENCE_MS)


def is_stalled() -> bool:
    """Say whether the program has taken every timer."""
    check_ticks()
    return not (_worker or _timer.timer)


def start(link: "Link", timer: "Timer | None", on_a_thread: bool) -> None:
    global _pin, _running, _refused
    _timer.wake(timer)
    _timer.resting = on_a_thread
    _pin, _running, _refused = link.interrupt, True, False
    engine.enlist(engine.tasks, check_ticks)
    background_timer.start(link, _timer)  # type: ignore[arg-type]
    _timer.start_rescuer()
    if _pin:
        _pin.irq(_on_event, Pin.IRQ_FALLING)
    if on_a_thread and not _worker:
        _start_worker()


def stop() -> None:
    global _running, _worker
    _running, _worker = False, 0
    background_timer.stop()
