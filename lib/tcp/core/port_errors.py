"""The errno values that MicroPython's errno module leaves out, and that each port numbers in its own way."""

import errno

if errno.ETIMEDOUT == 116:  # newlib, on an ESP32
    EPROTO, EMSGSIZE, ENOPROTOOPT, EADDRNOTAVAIL, ENETUNREACH, EISCONN = 71, 122, 109, 125, 114, 127
elif errno.ETIMEDOUT == 60:  # macOS
    EPROTO, EMSGSIZE, ENOPROTOOPT, EADDRNOTAVAIL, ENETUNREACH, EISCONN = 100, 40, 42, 49, 51, 56
else:  # Linux, and MicroPython's own numbers
    EPROTO, EMSGSIZE, ENOPROTOOPT, EADDRNOTAVAIL, ENETUNREACH, EISCONN = 71, 90, 92, 99, 101, 106
