"""What FreeRTOS knows of an ESP32's thread: its C stack, and whether it is alone.

MicroPython raises RuntimeError when 1 KiB of stack is left. A collection, a file or an SPI transfer can need more, and
then the chip reboots. So the library looks before it goes deep. Python cannot ask for a thread's size, but get_ident()
is the address of FreeRTOS's record of the task. If that is of an unknown kind, each answer here is the easy one.
"""

from _thread import get_ident

from machine import mem8, mem32
from micropython import const, stack_use

# Bytes that may be needed beyond the caller's own, measured on both kinds of core.
_FOR_A_FILE = const(3200)
_FOR_A_CALL = const(5400)  # of a socket, under the lock
_TOO_SMALL = "too little C stack for the network: see _thread.stack_size()"

# In the record: the task's neighbours in the ring of those that are ready, and its stack's lowest address. Then its
# name, a core's number or none, and the highest address.
_NEXT_AT = const(8)
_PREVIOUS_AT = const(12)
_LOWEST_AT = const(48)
_NAME_AT = const(52)
_PLACES_OF_HIGHEST = 68, 72
_NAME_START = b"mp_t"  # of mp_task, which is the main thread, and of mp_thread
_LEAST_BYTES = const(4000)
_MOST_BYTES = const(1_000_000)


def _find_highest() -> int:
    """Return its place in the record, or 0 if this firmware's record is of another kind."""
    task = get_ident()
    if mem32[task + _NAME_AT] == int.from_bytes(_NAME_START, "little"):
        for place in _PLACES_OF_HIGHEST:
            if _LEAST_BYTES < mem32[task + place] - mem32[task + _LOWEST_AT] < _MOST_BYTES:
                return place
    return 0


_highest_at = _find_highest()


def is_main() -> bool:
    return not _highest_at or mem8[get_ident() + _NAME_AT + len(_NAME_START)] == ord("a")


def has_rival() -> bool:
    """Say whether another task of this priority is ready to run. The ring has one more member, which marks its end."""
    task = get_ident()
    return bool(_highest_at) and mem32[task + _NEXT_AT] != mem32[task + _PREVIOUS_AT]


def _stack_bytes() -> int:
    task = get_ident()
    return mem32[task + _highest_at] - mem32[task + _LOWEST_AT] if _highest_at else _MOST_BYTES


def need_for_a_file(calls: int) -> None:
    """In place of features.need_stack(), which finds the limit by running into it."""
    if _stack_bytes() - stack_use() < _FOR_A_FILE:
        raise RuntimeError(_TOO_SMALL)


def need_for_a_call() -> None:
    """Turn away a holder of the lock that has no room for the work under it."""
    if _stack_bytes() - stack_use() < _FOR_A_CALL:
        raise RuntimeError(_TOO_SMALL)
