"""Connecting the driver to a W5500: by the program's wires, or by the board file, /lib/tcp_board.py."""

import sys

from micropython import const

from . import interface
from .allocator import heap
from .core import features
from .link import w5500, w5500_wiring

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from machine import SPI, Pin


def by_wires(spi: "SPI", cs: "Pin", reset: "Pin | None", interrupt: "Pin | None", portable: bool) -> None:
    interface.retire_current()
    heap.reserve_margin()
    w5500_wiring.connect(spi, cs, reset, interrupt, portable)


def by_file() -> "tuple[str, str, str, str] | None":
    """Return the board's fixed address, if it has one."""
    programs_own = "tcp_board" in sys.modules  # then it may have changed a setting there
    try:
        import tcp_board as board  # type: ignore[import-not-found]
    except ImportError:
        raise ImportError("no /lib/tcp_board.py: run `tcpboard flash --board NAME`, or on a PC `tcpboard run`")
    if not programs_own:
        del sys.modules["tcp_board"]
    from machine import SPI, Pin

    reset = None if board.RESET is None else Pin(board.RESET)
    interrupt = None if board.INTERRUPT is None else Pin(board.INTERRUPT)

    def in_mode(**mode: int) -> None:
        spi = SPI(board.SPI, board.BAUDRATE, sck=Pin(board.SCK), mosi=Pin(board.MOSI), miso=Pin(board.MISO), **mode)
        by_wires(spi, Pin(board.CS), reset, interrupt, False)

    if sys.platform == "rp2":  # whose SPI controller rests after each byte in mode 0, and not in mode 3
        try:
            in_mode(polarity=1, phase=1)
            w5500.lends_mode_0 = True
        except OSError:  # the chip does not answer in that mode, or at all
            in_mode()
    else:
        in_mode()
    if (resident := getattr(board, "RESIDENT", None)) is not None:
        features.set_resident(bool(resident))
    return getattr(board, "IFCONFIG", None)
