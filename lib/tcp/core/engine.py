"""The work that is done under the stack's one lock, and the waiting between rounds of it.

wiring.py enters each layer's work here, so that nothing imports upward. Ctrl-C and MemoryError can strike at any
jump in bytecode. Instead of undoing half-done work, the next holder of the lock runs `repairs`, which rebuild
whatever can be derived.

The `tasks` run within a tick of any frame or call. Each then says with wake_in() when it is next due, and until the
first of those moments a tick only looks at the link and at TCP's `timers`. Those can be due every few milliseconds,
so they ask for ticks of their own, with tick_in().
"""

import errno
import sys
import time

from micropython import const

from . import clock
from . import lock as locking
from .counters import COUNT_MASK, count, traffic
from .errors import EBUSY
from .hot import frequent, hot
from .records import new, record, u8, u30

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from collections.abc import Callable, Iterator
    from typing import TypeVar

    Job = TypeVar("Job")

try:
    from _thread import allocate_lock, get_ident
except ImportError:
    from .threadless import allocate_lock, get_ident  # type: ignore[assignment, unused-ignore]

TICK_MS = const(250)
VIRTUAL_TIMER = const(-1)  # its id
LONGEST_REST_SECONDS = const(60)
_LONGEST_REST_MS = const(1000 * LONGEST_REST_SECONDS)
_CONTEND_MS = const(5000)
_PAUSE_MS = const(200)
_UNANSWERED = const(16)  # frames
_ACTIVE_MS = const(25)  # how long an answer is awaited by polling, after a frame was sent
_IN_USE_MS = const(5)
_NUDGE_US = const(200)


@record
class _State:
    damaged = u8(0)  # the repairs are due
    unrepaired = u8(1)  # one failed, for lack of heap, and is tried again after the next tick
    working = u8(2)  # inside work(), whose exceptions are not the program's
    used = u8(3)  # the lock was taken since not_in_use()
    tick_at = u30(4)
    active_at = u30(8)
    sent_when_active = u30(12)  # the count of sent frames when active() last looked
    sent_when_polled = u30(16)
    behind = u8(20)  # jobs were postponed, or background work dozes
    out_of_stack = u8(21)  # is yet to be counted
    tasks_at = u30(24)
    events = u30(28)  # frames and calls since the tasks ran. Whoever holds the lock counts as one.
    nudged_at = u30(32)  # in us
    round_at = u30(36)  # the next tick that is not for the timers alone


SHORTAGES = MemoryError, RuntimeError  # a full heap, and MicroPython's word for a full C stack

_state = new(_State)
_mutex = allocate_lock()
busy = _mutex.locked
_microseconds: "Callable[[], int]" = time.ticks_us  # type: ignore[assignment, unused-ignore]

pollers: "list[Callable[[], int]]" = []  # run at each poll; each returns how many frames it handled
tasks: "list[Callable[[], None]]" = []
repairs: "list[Callable[[], None]]" = []  # run after an exception cut work short
resets: "list[Callable[[], None]]" = []  # run when the interface goes down
_postponed: "list[Callable[[], None]]" = []

look_at_link: "Callable[[], object]" = int
timers: "Callable[[], object]" = int
check_stack: "Callable[[], object]" = int  # raises RuntimeError if the caller has too little C stack
release_bus: "Callable[[], object]" = int  # must not jump: it runs while an exception passes
# Sleeps for at most so many ms, and only while traffic.received is what the caller saw before it last looked.
pause: "Callable[[int, int], object]" = min
listen: "Callable[[], int]" = int  # before select.poll may sleep; returns the frames it handled
rouse: "Callable[[], object]" = int  # see doze()
lock_ends_sleep = False  # select.poll does not sleep after the lock has been given back, as on an RP2040
after_background: "Callable[[], None] | None" = None  # runs outside the lock, so it may use sockets
unfinished: "Callable[[], bool]" = bool  # closes what the program left open; true until that is delivered
last_error: "Exception | None" = None  # behind the counter internal_error
background_thread = 0  # this_thread() of the one that is doing background work
deep = False  # that work has begun on top of a program that is deep in its calls


def enlist(jobs: "list[Job]", job: "Job") -> None:
    """Add a job to one of these lists, or to another like them, unless it is there."""
    if job not in jobs:
        jobs.append(job)


@hot
def this_thread() -> int:
    thread: int = get_ident()
    return thread & COUNT_MASK | 1


@hot
def interrupted() -> bool:
    """Say whether this thread already holds the lock: the caller is then a callback, or holds the bus."""
    return locking.owner != 0 and locking.owner == this_thread()


def in_background() -> bool:
    return background_thread == this_thread()


def postpone(job: "Callable[[], None]") -> None:
    """For a caller that has interrupted the stack: the next holder of the lock runs `job` before anything else."""
    _postponed.append(job)
    _state.behind = 1


def doze() -> None:
    """Have the next holder of the lock call rouse()."""
    _state.behind = 1


@frequent
def _catch_up() -> None:
    rouse()
    while _postponed:
        _state.events += 1
        attempt(_postponed.pop(0))
    _state.behind = len(_postponed) > 0  # with no jump, at which a callback could add one


def _contend(began: int) -> None:
    waited = time.ticks_diff(time.ticks_ms(), began)  # type: ignore[arg-type, type-var, unused-ignore]
    if interrupted() or waited > _CONTEND_MS:
        raise OSError(EBUSY, "network busy: called from a callback, or the bus is held")
    time.sleep_us(1000 if waited > 2 else 50)


@hot
def _enter() -> None:
    locking.owner = this_thread()  # before any jump, at which a callback would take the holder for another thread
    if sys.platform == "esp32":
        check_stack()
    _state.used = 1
    _state.events += 1
    clock.update()
    if _state.damaged:
        _repair()
    if _state.behind:
        _catch_up()


def _repair() -> None:
    _state.damaged = 0
    count("repairs")
    if _state.out_of_stack:
        _state.out_of_stack = 0
        count("out_of_stack")
    _run_each(repairs)
    _state.unrepaired, _state.damaged = _state.damaged, 0


def _fail(kind: type, error: "BaseException | None") -> bool:
    working, earlier = _state.working, _state.damaged
    _state.working, _state.damaged = 0, 1
    release_bus()
    if not working:
        if kind is OSError:  # a call raises that on purpose, with nothing half done
            _state.damaged = earlier
    elif isinstance(error, Exception):
        _note(error)
        return True
    return False


def _note(error: Exception) -> None:
    global last_error
    if isinstance(error, MemoryError):
        count("out_of_memory")
    elif error.__class__ is RuntimeError:
        count("out_of_stack")
    else:
        last_error = error
        count("internal_error")


def absorb(error: Exception) -> None:
    """Under the lock: count an error that the program is not to see. The next holder repairs what it cut short."""
    _state.damaged = 1
    release_bus()
    _note(error)


def absorb_full_heap() -> None:
    """For hot code, which cannot name what it has caught."""
    _state.damaged = 1
    release_bus()
    count("out_of_memory")


def absorb_full_stack() -> None:
    """With too little C stack left for absorb(). The repairs count it."""
    _state.damaged = _state.out_of_stack = 1
    release_bus()


def ask_for_repairs() -> None:
    """For a caller that could not get the lock."""
    _state.damaged = 1


@frequent
def attempt(job: "Callable[[], object]") -> bool:
    """Under the lock: run a job whose failure must not stop the caller. Return whether it came to its end."""
    try:
        job()
    except Exception as error:
        absorb(error)
        return False
    return True


@frequent
def _run_each(jobs: "list[Callable[[], None]]") -> None:
    for job in jobs:
        try:
            job()  # not through attempt(): each call takes a thirtieth of an RP2040's C stack
        except Exception as error:
            absorb(error)


locking.acquire, locking.release = _mutex.acquire, _mutex.release
del _mutex, allocate_lock
locking.on_contention, locking.on_entry, locking.on_failure = _contend, _enter, _fail
lock = locking.Lock()  # `with engine.lock:` surrounds every use of the stack


@hot
def until_tick() -> int:
    """Return the ms until the next tick, or 0."""
    left = -clock.since(_state.tick_at) & clock.MASK
    return left if left <= TICK_MS else 0


@hot
def tick_in(milliseconds: int) -> None:
    """Run the timers no later than this."""
    if milliseconds < until_tick():
        _state.tick_at = clock.after(max(milliseconds, 0))


@hot
def wake_in(milliseconds: int) -> None:
    """Run the tasks no later than this."""
    if milliseconds < clock.until(_state.tasks_at):
        _state.tasks_at = clock.after(max(milliseconds, 0))
        tick_in(milliseconds)


def wake_at(second: int) -> None:
    """Run the tasks once clock.seconds has reached this. If it has, run them again after a tick."""
    wake_in(clock.until_second(min(second, clock.seconds + LONGEST_REST_SECONDS)) or TICK_MS)


@hot
def work() -> int:
    """Handle one batch of frames and whatever is due. Return the number of frames.

    An error in here ends the `with lock:` around it quietly, and is counted.
    """
    state = _state
    state.working = 1
    state.sent_when_polled = traffic.sent
    handled = 0
    for poller in pollers:
        handled += poller()
    state.events += handled
    if not until_tick():
        _tick()
    state.working = 0
    return handled


@frequent
def _tick() -> None:
    state = _state
    if not (0 < clock.until(state.round_at) <= TICK_MS and clock.until(state.tasks_at) > 0):
        state.round_at = clock.after(TICK_MS)
        state.damaged |= state.unrepaired
        attempt(look_at_link)
        if state.events > 1 or not 0 < clock.until(state.tasks_at) <= _LONGEST_REST_MS:
            state.tasks_at = clock.after(_LONGEST_REST_MS)
            _run_each(tasks)
            state.events = 1 if traffic.sent == state.sent_when_polled else 2  # a task's frame may be another's work
    state.tick_at = state.round_at
    tick_in(clock.until(state.tasks_at))
    attempt(timers)


@hot
def only_work() -> int:
    """work(), for a holder of the lock that does nothing else, and so is no event."""
    handled = work()
    _state.events -= 1
    return handled


def is_at_rest() -> bool:
    """Say whether nothing has happened since the tasks last ran."""
    return not _state.events


@hot
def keep_up() -> None:
    """Under the lock, after sending. A program that only writes or closes would let the answers overflow the chip."""
    if (traffic.sent - _state.sent_when_polled) & COUNT_MASK > _UNANSWERED:
        for _ in range(_UNANSWERED):
            if not work():
                break


@hot
def poll() -> int:
    with lock:
        return only_work()
    return 1


@hot
def active() -> bool:
    """Say whether a frame was sent so recently that its answer is worth polling for."""
    state = _state
    if state.sent_when_active != traffic.sent:
        state.sent_when_active = traffic.sent
        state.active_at = clock.now
    return clock.since(state.active_at) < _ACTIVE_MS


@hot
def nudge() -> int:
    """For a socket that select.poll finds not ready. Return how many frames were handled."""
    if busy():
        return 0
    if not (lock_ends_sleep and active()):
        return listen()
    with lock:  # an answer is due, so keep select.poll awake
        if (_microseconds() - _state.nudged_at) & clock.MASK >= _NUDGE_US:
            if handled := work():
                return handled
            _state.nudged_at = _microseconds() & clock.MASK
    return 0


@frequent
def in_use() -> bool:
    """Say whether the lock was taken since not_in_use(), and a moment ago: the program is busy with sockets."""
    return _state.used != 0 and clock.staleness() < _IN_USE_MS


def not_in_use() -> None:
    _state.used = 0


@hot
def time_left(timeout_ms: int, began: int) -> int:
    """Return how long a blocking call may sleep now, or 0 if its time is up. A timeout of -1 has no end."""
    if timeout_ms <= 0:
        return _PAUSE_MS if timeout_ms else 0
    return max(min(timeout_ms + 1 - clock.since(began), _PAUSE_MS), 0)  # `began` was rounded down


def attempts(timeout_ms: int) -> "Iterator[None]":
    """The loop of a blocking call, which holds no lock: yield at once, and again after each poll.

    A timeout of 0 allows one poll, and one of -1 has no end.
    """
    yield
    seen = traffic.received
    poll()
    began = clock.now
    yield
    while left := time_left(timeout_ms, began):
        pause(left, seen)
        seen = traffic.received
        poll()
        yield


def timed_out(timeout_ms: int) -> OSError:
    """Return the error of a call that has waited as long as it may."""
    return OSError(errno.ETIMEDOUT if timeout_ms else errno.EAGAIN)
