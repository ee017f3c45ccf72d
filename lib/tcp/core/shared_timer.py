"""A one-shot timer for an ESP32, which has two or four in hardware and gives the same one to anyone who asks.

This takes one that has not been used. If the program then sets that one for itself, this leaves it alone and moves to
another, or to a thread. A timer tells its mode and period only by how it prints.
"""

import io
import select
import time

from machine import Timer
from micropython import const, schedule

from .counters import count
from .spare_stack import start_thread

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

_MOST_TIMERS = const(4)
_TEXT_BYTES = const(48)
_UNUSED = "mode=ONE_SHOT, period=0)"
_NAP_MS = const(10)


class _ThreadTimer:
    def __init__(self) -> None:
        self.due: "Any" = None  # in ticks_ms()
        self.ended = False
        self.sleeper = select.poll()  # time.sleep_ms() would spin for its last 10 ms
        start_thread(self._serve)

    def init(self, mode: int, period: int, callback: "Callable[[object], None]") -> None:
        self.callback = callback
        self.due = time.ticks_add(time.ticks_ms(), period)

    def deinit(self) -> None:
        self.ended = True

    def _serve(self) -> None:
        while not self.ended:
            due = self.due
            try:
                if due is not None and time.ticks_diff(time.ticks_ms(), due) >= 0:
                    self.due = None
                    schedule(self.callback, self)
            except RuntimeError:  # the queue is full
                self.due = due
            try:
                self.sleeper.ipoll(_NAP_MS)
            except MemoryError:  # only the first call allocates
                time.sleep_ms(_NAP_MS)


def _unused_timer() -> "Timer | None":
    for number in range(_MOST_TIMERS - 1, -1, -1):
        try:
            timer = Timer(number)
        except ValueError:
            continue
        if str(timer).endswith(_UNUSED):
            return timer
    return None


class SharedTimer:
    """Whichever timer it uses, each tick goes to `on_tick`."""

    def __init__(self, on_tick: "Callable[[object], None]") -> None:
        self.on_tick = on_tick
        self.timer: "Any" = None
        self.period = 0
        self.text = io.BytesIO(bytes(_TEXT_BYTES))
        self.as_left, self.as_found = bytearray(_TEXT_BYTES), bytearray(_TEXT_BYTES)
        self._describe(self.as_left)  # the first write allocates

    def _describe(self, description: bytearray) -> None:
        """It allocates nothing, since the ticks must go on in a full heap."""
        self.text.seek(0)
        print(self.timer, file=self.text)
        self.text.seek(0)
        self.text.readinto(description)

    def _is_ours(self) -> bool:
        self._describe(self.as_found)
        return self.timer is not None and self.as_found == self.as_left

    def take(self, timer: "Timer | _ThreadTimer") -> None:
        self.timer = timer
        self._describe(self.as_left)

    def _set(self, period: int) -> None:
        if not self._is_ours():
            if self.timer:
                count("timer_taken")
                self.timer = None
            self.take(_unused_timer() or _ThreadTimer())
        self.period = period | 1  # odd, so that a program's one-shot of 20 ms does not pass for ours
        self.repeat()
        self._describe(self.as_left)  # with no jump since it was set, at which Ctrl-C could strike

    def repeat(self) -> None:
        """For the callback of a tick that has just come: ask for another like it. This takes little C stack."""
        self.timer.init(mode=Timer.ONE_SHOT, period=self.period, callback=self.on_tick)

    def init(self, period: int, mode: int = Timer.ONE_SHOT, callback: object = None) -> None:
        try:
            self._set(period)
        except KeyboardInterrupt:
            self._set(period)  # or this would be the last tick
            raise
        except OSError:  # no memory for a thread; a later frame or socket call tries again
            count("timer_missing")

    def deinit(self) -> None:
        if self._is_ours():
            self.timer.deinit()
        if isinstance(self.timer, _ThreadTimer):
            self.timer = None
