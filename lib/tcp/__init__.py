"""A TCP/IP stack for a WIZnet W5500, or for a TAP device on the Unix port. See docs/api.md."""

import os
import sys

from micropython import const

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Any

_folder: "Any" = __path__  # in MicroPython, one string
if _folder[0] != "/":  # modules load later, perhaps after os.chdir()
    try:
        os.stat(_folder)
        __path__ = _folder = os.getcwd().rstrip("/") + "/" + _folder
    except OSError:
        pass  # frozen into the firmware

try:
    from .core import lock  # noqa: F401  (the first of the viper modules)
except SyntaxError:
    from . import without_viper  # noqa: F401

from .core import heap  # noqa: E402

_NO_ROOM = "no room for tcp: try flash --profile small"  # on an ESP32, in the RAM for machine code too


def W5500(spi: "Any", cs: "Any", reset: "Any" = None, interrupt: "Any" = None, portable: bool = False) -> "Any":
    """Return the interface for a W5500. With `portable`, an RP2040 uses machine.SPI alone, as other ports do."""
    try:
        with heap.packed():
            from . import interface
            from .link import w5500
    except MemoryError:
        raise MemoryError(_NO_ROOM)
    interface.retire_current()
    w5500.attach(spi, cs, reset, interrupt, portable)
    return interface.Interface(w5500)


def TAP(fd: int) -> "Any":
    """Return the interface for a descriptor that carries one Ethernet frame for each read or write."""
    from . import interface
    from .link.tap import TapLink

    interface.retire_current()
    return interface.Interface(TapLink(fd))


def install() -> None:
    """Make `import socket` give this stack's sockets."""
    with heap.packed():
        from . import socket

    sys.modules["socket"] = sys.modules["usocket"] = socket


def counters() -> "dict[str, int]":
    from .core.counters import counts, traffic

    return dict(counts, frames_received=traffic.received, frames_sent=traffic.sent)


def connections() -> "list[dict[str, object]]":
    """Return the status of each TCP listener and connection."""
    heap.load("transport.status")
    from .transport import status

    heap.unload("transport.status")
    return status.connections()


def __getattr__(name: str) -> "Any":
    if name == "start":
        try:
            with heap.packed():
                from .board import start
        except MemoryError:
            raise MemoryError(_NO_ROOM)
        heap.unload("board")  # its code goes when the call has ended
        return start
    try:  # MicroPython comes here for `from tcp import socket` too
        with heap.packed():
            return __import__(__name__ + "." + name, None, None, ("_",))
    except ImportError as error:
        raise AttributeError(str(error))
