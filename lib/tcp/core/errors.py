"""The errno values that MicroPython's errno module leaves out, as this port numbers them."""

import errno

from micropython import const

EBUSY = const(16)  # these three are the same everywhere
ENOSPC = const(28)
EPIPE = const(32)

if errno.ETIMEDOUT == 116:  # newlib, on an ESP32
    EPROTO, EMSGSIZE, ENOPROTOOPT, EADDRNOTAVAIL, ENETUNREACH, EISCONN = 71, 122, 109, 125, 114, 127
elif errno.ETIMEDOUT == 60:  # macOS
    EPROTO, EMSGSIZE, ENOPROTOOPT, EADDRNOTAVAIL, ENETUNREACH, EISCONN = 100, 40, 42, 49, 51, 56
else:  # Linux, and MicroPython's own numbers
    EPROTO, EMSGSIZE, ENOPROTOOPT, EADDRNOTAVAIL, ENETUNREACH, EISCONN = 71, 90, 92, 99, 101, 106
