"""The numbers of MicroPython's stream protocol, through which select.poll and ssl use an object."""

from micropython import const

STREAM_FLUSH = const(1)
STREAM_POLL = const(3)
STREAM_CLOSE = const(4)

POLL_IN = const(0x01)
POLL_OUT = const(0x04)
POLL_ERROR = const(0x08)
POLL_HANGUP = const(0x10)
POLL_INVALID = const(0x20)
