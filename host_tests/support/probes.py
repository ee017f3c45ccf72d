"""What the probes of support/instrument.py call, on the Unix port. A test replaces `hit`."""

import os

import micropython


def ignore(_site, value):
    return value


hit = ignore


def sites():
    with open(os.getenv("MICROPYPATH").split(":")[0] + "/sites.txt") as names:
        return names.read().split()


def unlock_heap():
    """Return whether it was locked."""
    locked = micropython.heap_unlock() == 0
    if not locked:
        micropython.heap_lock()  # back to a depth of 0
    return locked


def with_heap(function, first, second):
    """A test's own code goes on working while the stack is denied the heap."""
    locked = unlock_heap()
    try:
        return function(first, second)
    finally:
        if locked:
            micropython.heap_lock()
