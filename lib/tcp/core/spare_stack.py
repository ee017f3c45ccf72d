"""A thread that lends its C stack. On an ESP32 a callback runs on whichever thread has the GIL, which may have 4 KiB.

The caller waits for the job to end. So it is still one callback: no other begins meanwhile.
"""

import _thread
import sys

from micropython import const

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from collections.abc import Callable

STACK_BYTES = const(12288)  # for background work, with the status page


def start_thread(function: "Callable[[], None]") -> None:
    """Its stack has room for background work. Raise OSError if there is no memory for that."""
    earlier = _thread.stack_size(STACK_BYTES)
    try:
        _thread.start_new_thread(function, ())
    finally:
        _thread.stack_size(earlier)


class SpareStack:
    def __init__(self, job: "Callable[[object], None]") -> None:
        self.job = job
        self.argument: object = None  # None ends the thread
        self.asked, self.done = _thread.allocate_lock(), _thread.allocate_lock()
        self.asked.acquire()
        self.done.acquire()
        start_thread(self._serve)

    def _serve(self) -> None:
        while self.asked.acquire() and self.argument is not None:
            try:
                self.job(self.argument)
            except BaseException as error:  # as the scheduler would
                sys.print_exception(error)  # type: ignore[attr-defined, arg-type, unused-ignore]
            finally:
                self.done.release()

    def call(self, argument: object) -> None:
        self.argument = argument
        self.asked.release()
        self.done.acquire()

    def end(self) -> None:
        self.argument = None
        self.asked.release()
