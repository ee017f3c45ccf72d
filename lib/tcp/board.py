"""Making the interface for a W5500: from the program's wires, or from the board file, /lib/tcp_board.py."""

import sys

from micropython import const

from . import interface
from .allocator import heap
from .core import features
from .link import w5500, w5500_wiring

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from machine import SPI, Pin


def from_wires(
    spi: "SPI", cs: "Pin", reset: "Pin | None", interrupt: "Pin | None", portable: bool
) -> interface.Interface:
    interface.retire_current()
    heap.reserve_margin()
    w5500_wiring.connect(spi, cs, reset, interrupt, portable)
    return interface.Interface(w5500)  # type: ignore[arg-type]  # a board's link has no wait()


def from_file() -> interface.Interface:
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

    def in_mode(**mode: int) -> interface.Interface:
        spi = SPI(board.SPI, board.BAUDRATE, sck=Pin(board.SCK), mosi=Pin(board.MOSI), miso=Pin(board.MISO), **mode)
        return from_wires(spi, Pin(board.CS), reset, interrupt, False)

    nic = None
    if sys.platform == "rp2":  # whose SPI controller rests after each byte in mode 0, and not in mode 3
        try:
            nic = in_mode(polarity=1, phase=1)
            w5500.lends_mode_0 = True
        except OSError:
            pass  # the chip does not answer in that mode, or at all
    nic = nic or in_mode()
    if (resident := getattr(board, "RESIDENT", None)) is not None:
        features.set_resident(bool(resident))
    if getattr(board, "IFCONFIG", None):
        nic.ifconfig(board.IFCONFIG)
    return nic
