"""tcp.start(): bring up the network that the board file describes, /lib/tcp_board.py."""

import os
import sys
import time

from micropython import const

from . import TAP, W5500, install, interface

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Any


def make_nic() -> "Any":
    """Return the board's interface, not yet active."""
    tap = hasattr(os, "getenv") and os.getenv("TAP_FD")
    if tap:  # the Unix port, under `tcpboard run`
        return TAP(int(tap))
    programs_own = "tcp_board" in sys.modules  # then it may have changed a setting there
    try:
        import tcp_board as board  # type: ignore[import-not-found]
    except ImportError:
        raise ImportError("no /lib/tcp_board.py: run `tcpboard flash --board NAME`, or on a PC `tcpboard run`")
    if not programs_own:
        del sys.modules["tcp_board"]
    from machine import SPI, Pin

    wires: "dict[str, Any]" = {"sck": Pin(board.SCK), "mosi": Pin(board.MOSI), "miso": Pin(board.MISO)}
    reset = None if board.RESET is None else Pin(board.RESET)
    interrupt = None if board.INTERRUPT is None else Pin(board.INTERRUPT)
    nic = None
    if sys.platform == "rp2":  # whose SPI controller rests after each byte in mode 0, and not in mode 3
        try:
            nic = W5500(SPI(board.SPI, board.BAUDRATE, polarity=1, phase=1, **wires), Pin(board.CS), reset, interrupt)
            nic._lends_mode_0 = True
        except OSError:
            pass  # the chip does not answer in that mode, or at all
    nic = nic or W5500(SPI(board.SPI, board.BAUDRATE, **wires), Pin(board.CS), reset, interrupt)
    if getattr(board, "IFCONFIG", None):
        nic.ifconfig(board.IFCONFIG)
    return nic


def start(address: "tuple[str, str, str, str] | str | None" = None, wait: float = 10, **config: "Any") -> "Any":
    """Activate the interface, call install(), and return the interface. One that is already active is kept.

    `address` is an ifconfig() tuple or "192.0.2.2/24"; without one it is the board file's, or from DHCP. The call
    waits up to `wait` seconds for a link and an address. If they do not come, the stack keeps trying in the
    background. `config` goes to nic.config().
    """
    nic = interface.current if interface.current and interface.current.active() else make_nic()
    if config:
        nic.config(**config)
    if isinstance(address, str):
        nic.ipconfig(addr4=address)
    elif address:
        nic.ifconfig(address)
    nic.active(True)
    install()
    began = time.ticks_ms()
    while not nic.isconnected() and time.ticks_diff(time.ticks_ms(), began) < wait * 1000:
        time.sleep_ms(20)
    return nic
