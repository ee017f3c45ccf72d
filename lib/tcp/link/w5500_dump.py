"""nic.regs(): the chip's registers, as MicroPython's own driver prints them."""

from micropython import const

from ..core import engine
from .w5500_registers import MR, NEXT_BYTE, SN_MR

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from .bus import Register

_BLOCKS = ("Wiz CREG:", MR, 0x40), ("Wiz SREG[0]:", SN_MR, 0x30)  # title, first register and size


def show(register: "Register") -> None:
    for title, first, size in _BLOCKS:
        with engine.lock:
            values = bytes(register(first + offset * NEXT_BYTE, 0, 1) for offset in range(size))
        print(title)
        for offset in range(0, size, 16):
            print("  %04x: %s" % (offset, values[offset : offset + 16].hex(" ")))
