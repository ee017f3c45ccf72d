"""A one-shot timer for an ESP32, which has two or four in hardware and gives the same one to anyone who asks.

This takes one that has not been used. If the program then sets that one for itself, this leaves it alone and moves to
another. A timer tells its mode and period only by how it prints.

A tick that finds the scheduler's queue full is the last. So a second timer, while there is one to spare, sends a tick
when none has come for a few seconds. The program may take that one too.
"""

import io

from machine import Timer
from micropython import const

from .counters import count

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

_MOST_TIMERS = const(4)
_TEXT_BYTES = const(48)
_PADDING = " " * _TEXT_BYTES  # covers what is left of a longer description
_UNUSED = "mode=ONE_SHOT, period=0)"
_RESCUE_MS = const(2501)
_RESCUING = "mode=PERIODIC, period=%d)" % _RESCUE_MS
_NONE_LEFT = "tcp: the program has every timer, so only socket calls serve the network: see docs/esp32.md"


def _find(*endings: str) -> "Timer | None":
    """Return a timer whose description has the first of these endings, or failing that the next."""
    for ending in endings:
        for number in range(_MOST_TIMERS - 1, -1, -1):
            try:
                timer = Timer(number)
            except ValueError:
                continue
            if str(timer).endswith(ending):
                return timer
    return None


class SharedTimer:
    """Whichever timer it uses, each tick goes to `on_tick`."""

    def __init__(self, on_tick: "Callable[[object], None]") -> None:
        self.on_tick = on_tick
        self.timer: "Any" = None
        self.rescuer: "Any" = None
        self.period = 0
        self.resting = False  # until wake(), init() does nothing
        self.text = io.BytesIO(bytes(2 * _TEXT_BYTES))
        self.as_left, self.rescuer_as_left, self.as_found = (bytearray(_TEXT_BYTES) for _ in range(3))
        self._describe(None, self.as_left)  # the first write allocates

    def _describe(self, timer: "Timer | None", description: bytearray) -> None:
        """It allocates nothing, since the ticks must go on in a full heap."""
        self.text.seek(0)
        print(timer, _PADDING, file=self.text)
        self.text.seek(0)
        self.text.readinto(description)

    def _is_ours(self, timer: "Timer | None", as_left: bytearray) -> bool:
        self._describe(timer, self.as_found)
        return timer is not None and self.as_found == as_left

    def _take(self, timer: "Timer | None") -> None:
        self.timer = timer
        self._describe(self.timer, self.as_left)

    def _move(self) -> None:
        if self.timer:
            count("timer_taken")
        self._take(_find(_UNUSED, _RESCUING))
        if not self.timer:
            self.resting = True
            count("timer_missing")
            print(_NONE_LEFT)

    def _set(self, period: int) -> None:
        if not (self.resting or self._is_ours(self.timer, self.as_left)):
            self._move()
        if not self.resting:
            self.period = period | 1  # odd, so that a program's one-shot of 20 ms does not pass for ours
            self.repeat()
            self._describe(self.timer, self.as_left)  # with no jump since it was set, at which Ctrl-C could strike
            if self._is_ours(self.rescuer, self.rescuer_as_left):
                self._put_off_rescue()  # or its tick would be a third entry in the queue

    def repeat(self) -> None:
        """For the callback of a tick that has just come: ask for another like it. This takes little C stack."""
        self.timer.init(mode=Timer.ONE_SHOT, period=self.period, callback=self.on_tick)

    def init(self, period: int, mode: int = Timer.ONE_SHOT, callback: object = None) -> None:
        try:
            self._set(period)
        except KeyboardInterrupt:
            self._set(period)  # or this would be the last tick
            raise

    def _put_off_rescue(self) -> None:
        self.rescuer.init(mode=Timer.PERIODIC, period=_RESCUE_MS, callback=self.on_tick)

    def start_rescuer(self) -> None:
        self.rescuer = None if self.resting else _find(_RESCUING, _UNUSED)
        if self.rescuer:
            self._put_off_rescue()
            self._describe(self.rescuer, self.rescuer_as_left)

    def deinit(self) -> None:
        if self._is_ours(self.timer, self.as_left):
            self.timer.deinit()
        if self._is_ours(self.rescuer, self.rescuer_as_left):
            self.rescuer.deinit()
        self.rescuer = None

    def wake(self, chosen: "Timer | None") -> None:
        self.resting = False
        if chosen:
            self._take(chosen)
