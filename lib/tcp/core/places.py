"""Where an object lies in memory. Nothing else in the library calls id()."""

import sys

from micropython import const

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from collections.abc import Callable

# id() is a signed small int. So it is negative for a heap above 1 GiB, as on an ESP32-C5, C6, H2 or P4.
address_of: "Callable[[object], int]" = id if id([]) > 0 else lambda thing: id(thing) & sys.maxsize
