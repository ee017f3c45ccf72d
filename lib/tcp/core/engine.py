"""The lock around the whole stack, and the work that is done under it.

Layers register their work here, so that nothing imports upward. Ctrl-C and MemoryError can
strike at any jump in bytecode. Instead of undoing half-done work, the next holder of the lock
runs `repairs`, which rebuild whatever can be derived.
"""

import time
from array import array

import micropython
from micropython import const

from . import clock
from .clock import times, update
from .counters import count, frames

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from collections.abc import Callable, Iterator
    from typing import Any

    from .pointers import object, ptr32

try:
    from _thread import allocate_lock, get_ident
except ImportError:
    from .threadless import allocate_lock, get_ident  # type: ignore[assignment, unused-ignore]

_EAGAIN = const(11)
_EBUSY = const(16)
_ETIMEDOUT = const(110)
_TIME_MASK = const(0x1FFFFFFF)
_TICK_MS = const(250)
_CONTEND_MS = const(5000)
_PAUSE_MS = const(200)
_UNANSWERED = const(16)  # frames
_ACTIVE_MS = const(25)  # how long an answer is awaited by polling, after a frame was sent

_OWNER = const(0)  # the thread that holds the lock
_DAMAGED = const(1)
_DUE = const(2)  # when the tasks next run
_SENT = const(3)  # the count of sent frames when active() last looked
_ACTIVE_AT = const(4)
_WORKING = const(5)  # inside work(), whose exceptions are not the program's
_USED = const(6)  # the lock was taken since not_in_use()
_POLLED_AT = const(7)  # the count of sent frames at the last work()
_state = array("I", (0,) * 8)
_mutex = allocate_lock()
_acquire, _release = _mutex.acquire, _mutex.release

pollers: "list[Callable[[], int]]" = []  # run at each poll; each returns how many frames it handled
tasks: "list[Callable[[], None]]" = []  # run four times a second, and when wake_in() asks
repairs: "list[Callable[[], None]]" = []  # run after an exception cut work short
resets: "list[Callable[[], None]]" = []  # run when the interface goes down
release_bus: "Callable[[], Any]" = int  # must not jump: it runs while an exception passes
pause: "Callable[[int], Any]" = int  # sleeps for at most so many ms, or until something happens
nudge: "Callable[[], int]" = int  # for a socket that select.poll finds not ready; returns the frames it handled
after_background: "Callable[[], None] | None" = None  # runs outside the lock, so it may use sockets
unfinished: "Callable[[], bool]" = bool  # closes what the program left open; true until that is delivered
last_error: "Exception | None" = None  # behind the counter internal_error


def _contend(began: "Any") -> None:
    waited = time.ticks_diff(time.ticks_ms(), began)
    if _state[_OWNER] == get_ident() & _TIME_MASK | 1 or waited > _CONTEND_MS:
        raise OSError(_EBUSY, "network busy: called from a callback, or the bus is held")
    if waited > 2:
        time.sleep_ms(1)
    else:
        time.sleep_us(50)


def _note(error: Exception) -> None:
    global last_error
    if isinstance(error, MemoryError):
        count("out_of_memory")
    elif error.__class__ is RuntimeError:  # MicroPython's word for a full C stack
        count("out_of_stack")
    else:
        last_error = error
        count("internal_error")


def _run_each(jobs: "list[Callable[[], None]]") -> None:
    for job in jobs:
        try:
            job()
        except Exception as error:
            _state[_DAMAGED] = 1
            release_bus()
            _note(error)


def _repair() -> None:
    _state[_DAMAGED] = 0
    count("repairs")
    _run_each(repairs)
    _state[_DAMAGED] <<= 1  # one that failed, for lack of heap, is tried again after the next tick


class _Lock:
    """`with engine.lock:` surrounds every use of the stack. It is viper, which nothing interrupts."""

    @micropython.viper
    def __enter__(self: object) -> object:
        if not _acquire(False):
            began = time.ticks_ms()
            while not _acquire(False):
                _contend(began)
        state = ptr32(_state)
        state[_OWNER] = int(get_ident()) & _TIME_MASK | 1
        state[_USED] = 1
        update()
        if state[_DAMAGED] & 1:
            _repair_or_leave()

    @micropython.viper
    def __exit__(self: object, kind: object, error: object, trace: object) -> object:
        state = ptr32(_state)
        working = state[_WORKING]
        if kind:
            release_bus()
            if working or kind is not OSError:  # a call raises that on purpose, with nothing half done
                state[_DAMAGED] = 1
        state[_OWNER] = state[_WORKING] = 0
        _release()
        if working and isinstance(error, Exception):
            _note(error)
            return error  # true, so it goes no further


@micropython.viper
def _repair_or_leave() -> object:
    repaired = False
    try:
        _repair()
        repaired = True
    finally:
        if not repaired:  # Ctrl-C: __enter__ fails, so nothing else would give the lock back
            lock.__exit__(BaseException, None, None)


lock = _Lock()
busy = _mutex.locked


@micropython.viper
def wake_in(milliseconds: int) -> object:
    """Run the tasks no later than this."""
    state = ptr32(_state)
    now = ptr32(times)[0]
    left = (state[_DUE] - now) & _TIME_MASK
    if milliseconds < left and left <= _TICK_MS:
        state[_DUE] = (now + (milliseconds if milliseconds > 0 else 0)) & _TIME_MASK


@micropython.viper
def work() -> int:
    """Handle one batch of frames and whatever is due. Return the number of frames.

    An error in here ends the `with lock:` around it quietly, and is counted.
    """
    state = ptr32(_state)
    state[_WORKING] = 1
    state[_POLLED_AT] = ptr32(frames)[1]
    handled = 0
    for poller in pollers:
        handled += int(poller())
    now = ptr32(times)[0]
    if (state[_DUE] - 1 - now) & _TIME_MASK >= _TICK_MS:
        state[_DUE] = (now + _TICK_MS) & _TIME_MASK
        state[_DAMAGED] = state[_DAMAGED] != 0
        _run_each(tasks)
    state[_WORKING] = 0
    return handled


@micropython.viper
def keep_up() -> object:
    """Under the lock, after sending. A program that only writes or closes would let the answers overflow the chip."""
    if (ptr32(frames)[1] - ptr32(_state)[_POLLED_AT]) & _TIME_MASK > _UNANSWERED:
        for _ in range(_UNANSWERED):
            if not work():
                break


def poll() -> int:
    with lock:
        return work()
    return 1


@micropython.viper
def active() -> bool:
    """Say whether a frame was sent so recently that its answer is worth polling for."""
    state = ptr32(_state)
    sent = ptr32(frames)[1]
    now = ptr32(times)[0]
    if state[_SENT] != sent:
        state[_SENT] = sent
        state[_ACTIVE_AT] = now
    return (now - state[_ACTIVE_AT]) & _TIME_MASK < _ACTIVE_MS


@micropython.viper
def in_use() -> bool:
    """Say whether the lock was taken since not_in_use(), and a moment ago: the program is busy with sockets."""
    state = ptr32(_state)
    if state[_USED] == 0:
        return False
    return (int(time.ticks_ms()) - ptr32(times)[0]) & _TIME_MASK < 5  # type: ignore[call-overload]


def not_in_use() -> None:
    _state[_USED] = 0


def rest(timeout_ms: int, began: int) -> int:
    """wait(), for a caller that polls by itself."""
    if began < 0:
        return clock.now if timeout_ms else -_EAGAIN
    left = _PAUSE_MS if timeout_ms < 0 else timeout_ms + 1 - clock.since(began)  # `began` was rounded down
    if left <= 0 or not timeout_ms:
        return -_ETIMEDOUT if timeout_ms else -_EAGAIN
    pause(left if left < _PAUSE_MS else _PAUSE_MS)
    return began


def wait(timeout_ms: int, began: int) -> int:
    """One round of a blocking call, which holds no lock and tries again after each round.

    `began` is -1 at first and then the last result. A negative result is the errno to give up with.
    A timeout of 0 allows one poll, and one of -1 has no end.
    """
    result = 0 if began < 0 else rest(timeout_ms, began)
    if result >= 0:
        poll()
    return clock.now if began < 0 else result


def attempts(timeout_ms: int) -> "Iterator[None]":
    """The loop of a blocking call, which holds no lock: yield at once, and again after each poll.

    A timeout of 0 allows one poll, and one of -1 has no end.
    """
    yield
    poll()
    began = clock.now
    yield
    while rest(timeout_ms, began) >= 0:
        poll()
        yield
