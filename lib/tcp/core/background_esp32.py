"""Background work on an ESP32: background_timer's, with a timer that the program cannot spoil, on a roomy C stack."""

from machine import Pin, Timer
from micropython import const, schedule

from . import background_timer, engine, features, task_stack
from .counters import count
from .shared_timer import SharedTimer
from .spare_stack import STACK_BYTES, SpareStack

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from .background_timer import Link

_RETRY_MS = const(20)
_ROUNDING = const(64)  # of a stack's ends, by FreeRTOS
_PATIENCE_MS = 2 * engine.TICK_MS  # the timer may doze for one
_SHORTAGES = OSError, MemoryError  # for a thread

_pin: "Pin | None" = None
_spare: "SpareStack | None" = None  # made when it is first needed
_running = False


def _on_event(source: object) -> None:
    """The callback of the timer and the pin. It may be on a small thread, so it goes only one call deep."""
    global _spare
    try:
        if source is not _pin:
            source = _timer
        if task_stack.size() > STACK_BYTES - _ROUNDING:
            return background_timer.run(source)
        if _running:
            _spare = _spare or SpareStack(_run_for_another)
            _spare.call(source)
    except KeyboardInterrupt:
        _try_again()
        return background_timer.pass_on_ctrl_c()
    except RuntimeError:  # no stack even for that
        schedule(_on_event, source)
    except _SHORTAGES:
        if source is _timer:
            _timer.repeat()
        count("background_skipped")


def _run_for_another(source: object) -> None:
    if features.loading:  # the work might wait for an import that the other thread is making
        _try_again()
    else:
        background_timer.run(source)


def _try_again() -> None:
    if _running:
        _timer.init(_RETRY_MS)


_timer = SharedTimer(_on_event)


def check_ticks() -> None:
    """Start them again if the program has taken the timer, or stopped it."""
    background_timer.check_ticks(_PATIENCE_MS)


def start(link: "Link", timer: "Timer | None") -> None:
    global _pin, _running
    if timer:
        _timer.take(timer)
    _pin, _running = link.interrupt, True
    engine.enlist(engine.tasks, check_ticks)
    background_timer.start(link, _timer, _on_event)  # type: ignore[arg-type]


def stop() -> None:
    global _spare, _running
    _running = False
    background_timer.stop()
    spare, _spare = _spare, None
    if spare:
        spare.end()
