"""The errno values that MicroPython's errno module leaves out, and that are the same on every port."""

from micropython import const

EBUSY = const(16)
ENOSPC = const(28)
EPIPE = const(32)
