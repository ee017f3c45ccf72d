"""Connecting the driver to a W5500: by the program's wires, or by the board file, /lib/tcp_board.py."""

import sys

from micropython import const

from . import interface
from .allocator import heap
from .configuration import Configuration
from .core import features
from .link import w5500, w5500_wiring

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Any

    from machine import SPI, Pin

    Connected = tuple[Any, tuple[str, str, str, str] | None]  # the link, and the board's fixed address


def _board_file() -> "Any":
    """Return it, or None if there is none. Whichever wires the program uses, the board has the identity in it."""
    programs_own = "tcp_board" in sys.modules  # then it may have changed a setting there
    try:
        import tcp_board as board  # type: ignore[import-not-found]
    except ImportError:
        return None
    if not programs_own:
        del sys.modules["tcp_board"]
    hostname, mac = getattr(board, "HOSTNAME", None), getattr(board, "MAC", None)
    Configuration.mac = b""
    if hostname or mac:
        from .services import naming

        Configuration.mac = naming.checked_mac(mac) if mac else b""
        if hostname and not Configuration.named:  # or network.hostname() has chosen one
            Configuration.hostname, Configuration.named = naming.checked_hostname(hostname), True
    return board


def _connect(spi: "SPI", cs: "Pin", reset: "Pin | None", interrupt: "Pin | None", portable: bool) -> None:
    interface.retire_current()
    heap.reserve_margin()
    w5500_wiring.connect(spi, cs, reset, interrupt, portable)


def by_wires(spi: "SPI", cs: "Pin", reset: "Pin | None", interrupt: "Pin | None", portable: bool) -> "Connected":
    _board_file()
    _connect(spi, cs, reset, interrupt, portable)
    return w5500, None


def by_file() -> "Connected":
    if not (board := _board_file()):
        raise ImportError("no /lib/tcp_board.py: run `tcpboard flash --board NAME`, or on a PC `tcpboard run`")
    from machine import SPI, Pin

    reset = None if board.RESET is None else Pin(board.RESET)
    interrupt = None if board.INTERRUPT is None else Pin(board.INTERRUPT)

    def in_mode(**mode: int) -> None:
        spi = SPI(board.SPI, board.BAUDRATE, sck=Pin(board.SCK), mosi=Pin(board.MOSI), miso=Pin(board.MISO), **mode)
        _connect(spi, Pin(board.CS), reset, interrupt, False)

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
    return w5500, getattr(board, "IFCONFIG", None)
