"""Background work on the Unix port, which has no timers: a thread polls the stack."""

import _thread
import sys
import time

from micropython import const

from . import engine
from .counters import count

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Protocol

    class Link(Protocol):
        def wait(self, milliseconds: int) -> None: ...


_PERIOD_MS = const(5)
_STACK_BYTES = const(524288)  # the thread compiles the modules that load at first use
_EXIT_WAIT_MS = const(5000)
_SETBACKS = OSError, MemoryError  # made now: a full heap has no room for the tuple
_MODULES = const(256)

_link: "Link | None" = None
_generation = 0
_exit_hooked = False
_earlier_exit: "Callable[[], object] | None" = None


def _serve(link: "Link", generation: int) -> None:
    engine.background_thread = engine.this_thread()
    while generation == _generation:
        try:
            if engine.busy():
                time.sleep_ms(1)
            elif engine.poll():
                time.sleep_us(20)  # the lock is not fair: leave the program a gap
            else:
                link.wait(_PERIOD_MS)
            if engine.after_background:
                engine.after_background()
        except _SETBACKS:
            count("background_skipped")
            time.sleep_ms(_PERIOD_MS)


def _pause(_milliseconds: int, _seen: int) -> None:
    if _link:
        _link.wait(1)  # no longer: the thread may take the frame first
    else:
        time.sleep_ms(1)


def _deliver_the_rest() -> None:
    for _ in engine.attempts(_EXIT_WAIT_MS):
        if not (_link and engine.unfinished()):
            break
    stop()
    with engine.lock:  # wait for the thread's last poll
        pass


def _at_exit() -> None:
    for job in (_earlier_exit or int, _deliver_the_rest):
        try:
            job()
        except BaseException as error:  # Ctrl-C too: an exception that leaves here crashes the interpreter
            sys.print_exception(error)  # type: ignore[attr-defined, arg-type, unused-ignore]


def _widen_module_table() -> None:
    """The Unix port has no global lock, and a dict looks empty to one thread while another makes it grow."""
    modules: "dict[object, object]" = sys.modules  # type: ignore[assignment]
    for number in range(_MODULES):
        modules[number] = None
    for number in range(_MODULES):
        del modules[number]  # the table keeps its size


def start(link: "Link") -> None:
    global _link, _exit_hooked, _earlier_exit
    _link = link
    engine.pause = _pause
    engine.listen = engine.poll  # select.poll asks again every millisecond
    if not _exit_hooked and hasattr(sys, "atexit"):
        _exit_hooked = True
        _earlier_exit = sys.atexit(_at_exit)  # type: ignore[func-returns-value, unused-ignore]
    _widen_module_table()
    earlier = _thread.stack_size(_STACK_BYTES)
    try:
        _thread.start_new_thread(_serve, (link, _generation))
    finally:
        _thread.stack_size(earlier)


def stop() -> None:
    global _link, _generation
    _link = None
    _generation += 1
    engine.background_thread = 0
