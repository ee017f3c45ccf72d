"""A lock for `with`. It is viper, so neither Ctrl-C nor a callback can come between its steps."""

# ruff: noqa: F821  (the engine gives the names that are only declared here)

import time

import micropython
from micropython import const

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from collections.abc import Callable

    from .pointers import object

# The engine gives these. There is one lock, and viper reaches a global sooner than an attribute.
acquire: "Callable[[bool], bool]"
release: "Callable[[], None]"
on_contention: "Callable[[int], None]"  # given ticks_ms() from the first try; it waits a little, or raises
on_entry: "Callable[[], None]"
on_failure: "Callable[[type, BaseException | None], bool]"  # returns whether the exception ends here
owner = 0  # on_entry's mark for the thread that holds the lock


class Lock:
    @micropython.viper
    def __enter__(self: object) -> object:
        global owner
        if not acquire(False):
            began = time.ticks_ms()
            while not acquire(False):
                on_contention(began)  # type: ignore[arg-type, unused-ignore]
        entered = False
        try:
            try:
                on_entry()
                entered = True
            finally:
                if not entered:
                    on_failure(BaseException, None)
        finally:  # not within the other `finally`, where viper would lose the exception
            if not entered:  # Ctrl-C, or a full C stack, on which a call of __exit__ would fail too
                owner = 0
                release()

    @micropython.viper
    def __exit__(self: object, kind: object, error: object, trace: object) -> object:
        global owner
        try:
            if kind:
                return on_failure(kind, error)
        finally:
            owner = 0
            release()
