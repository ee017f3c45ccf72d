"""The tests behind `tcpboard check`. They send to one address alone: that of the board on the serial port."""

from . import chip, interop

CHECKS = (*interop.CHECKS, *chip.CHECKS)
