"""Notes on frames, taken as they pass and printed a little later, so that a slow serial port stalls nothing."""

import sys
import time

from micropython import const

from ..core import engine
from ..link import ethernet

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Any

_ROOM = const(16384)  # bytes of heap for notes that wait
_NOTE_COST = const(112)  # beside its data
_PRINT_MS = const(5)  # in every 15 or so
_REST_MS = const(10)

current: "Recorder | None" = None


class Recorder:
    """Subclasses call keep() from observe(), and turn each note into text in describe(). One runs at a time."""

    def __init__(self) -> None:
        self.dropped = 0
        self._notes: "list[tuple[bytes, Any]]" = []
        self._used = 0

    def observe(self, buffer: bytearray, length: int) -> None:
        raise NotImplementedError

    def describe(self, data: bytes, detail: "Any") -> str:
        raise NotImplementedError

    def idle(self) -> None:
        """Runs under the lock before notes are printed, at least four times a second."""

    def has_room(self, size: int) -> bool:
        if self._used + size + _NOTE_COST > _ROOM:
            self.dropped += 1
            return False
        return True

    def keep(self, data: bytes, detail: "Any") -> None:
        self._notes.append((data, detail))
        self._used += len(data) + _NOTE_COST
        engine.wake_in(_REST_MS)

    def print_one(self) -> bool:
        if not self._notes:
            self._used = 0
            return False
        data, detail = self._notes.pop(0)
        self._used -= len(data) + _NOTE_COST
        sys.stdout.write(self.describe(data, detail))
        return True


def _observe(buffer: bytearray, length: int) -> None:
    if current:
        try:
            current.observe(buffer, length)
        except MemoryError:  # the frame itself must go on
            current.dropped += 1


def _print_some() -> None:
    if current:
        engine.wake_in(engine.TICK_MS)
        current.idle()
        began = time.ticks_ms()
        while current.print_one():
            if time.ticks_diff(time.ticks_ms(), began) >= _PRINT_MS:
                return engine.wake_in(_REST_MS + time.ticks_diff(time.ticks_ms(), began))


def use(recorder: "Recorder | None") -> None:
    """Let `recorder` see every frame, in place of the one before, whose last notes are printed now."""
    global current
    with engine.lock:
        last, current = current, recorder
        ethernet.observer = _observe if recorder else None
        if _print_some in engine.tasks:
            engine.tasks.remove(_print_some)
        if recorder:
            engine.tasks.append(_print_some)
        if last:
            last.idle()
    while last and last.print_one():
        pass
