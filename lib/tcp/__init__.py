"""A TCP/IP stack for a WIZnet W5500, or for a TAP device on the Unix port. See docs/api.md."""

import os
import sys
import time

from micropython import const

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from collections.abc import Iterator
    from types import ModuleType

    from machine import SPI, Pin

    from .board import Connected
    from .interface import Interface

    Wires = tuple[SPI, Pin, Pin | None, Pin | None, bool]

try:
    from .core import lock  # noqa: F401  (the first of the viper modules)
except SyntaxError:
    from .without_viper import Lock  # noqa: F401  (it takes the place of those modules)

from .core import features  # noqa: E402

__version__ = "0.2.0"  # a build adds its profile and its fingerprint

_folder: str = __path__  # type: ignore[assignment]  # in MicroPython, one string
if _folder[0] != "/":  # modules load later, perhaps after os.chdir()
    try:
        os.stat(_folder)
        __path__ = _folder = os.getcwd().rstrip("/") + "/" + _folder
    except OSError:
        features.resident = True  # frozen into the firmware, where code takes no heap


def __build__(_fingerprint: str) -> None:
    """Each other file of a build calls this first. A build's private names mean other things in any other."""
    if not __version__.endswith(_fingerprint):
        raise ImportError("files of two builds of tcp are mixed: run tcpboard flash")


def _fit_port() -> None:
    if sys.platform == "esp32":
        from . import on_esp32

        on_esp32.prepare("+fast" in __version__)


_fit_port()
del _fit_port


def _load(feature: str) -> None:
    try:
        features.load(feature)
    except MemoryError:  # on an ESP32, in the RAM for machine code too
        raise MemoryError("no room for tcp: try flash --profile small")


def _connect_w5500(wires: "Wires | None") -> "Connected":
    """The code for this leaves before more loads, whose names would else lie above it."""
    with features.using("board", True), features.importing(tidy=True):  # it imports the bus that suits the wires
        from .board import by_file, by_wires

        return by_wires(*wires) if wires else by_file()


def _new_w5500(wires: "Wires | None") -> "Interface":
    _load("stack")
    _load("w5500")
    link, address = _connect_w5500(wires)
    features.release("naming")
    from .interface import Interface

    nic = Interface(link)
    if address:
        nic.ifconfig(address)
    return nic


def W5500(
    spi: "SPI", cs: "Pin", reset: "Pin | None" = None, interrupt: "Pin | None" = None, portable: bool = False
) -> "Interface":
    """Return the interface for a W5500. With `portable`, an RP2040 uses machine.SPI alone, as other ports do."""
    return _new_w5500((spi, cs, reset, interrupt, portable))


def TAP(fd: int) -> "Interface":
    """Return the interface for a descriptor that carries one Ethernet frame for each read or write."""
    from .interface import Interface, retire_current
    from .link.tap import TapLink

    retire_current()
    return Interface(TapLink(fd))  # type: ignore[arg-type]  # it has no INT pin to rearm()


def _new_interface() -> "Interface":
    """Return the board's interface, not yet active."""
    tap = hasattr(os, "getenv") and os.getenv("TAP_FD")  # the Unix port, under `tcpboard run`
    return TAP(int(tap)) if tap else _new_w5500(None)


def start(address: "tuple[str, str, str, str] | str | None" = None, wait: float = 10, **config: object) -> "Interface":
    """Activate the interface, call install(), and return the interface. One that is already active is kept.

    `address` is an ifconfig() tuple or "192.0.2.2/24"; without one it is the board file's, or from DHCP. The call
    waits up to `wait` seconds for a link and an address. If they do not come, the stack keeps trying in the
    background. `config` goes to nic.config().
    """
    _load("stack")
    from . import interface

    nic = interface.current if interface.current and interface.current.active() else _new_interface()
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


def install() -> None:
    """Make `import socket` give this stack's sockets."""
    sys.modules["socket"] = sys.modules["usocket"] = __getattr__("socket")


def counters(zeros: bool = False) -> "dict[str, int]":
    """Return the totals, and the events that have happened. With `zeros`, the keys are always the same."""
    from .core.counters import totals

    found = totals()
    if zeros:
        with features.importing():
            from .core import counter_keys

        features.release("keys")
        counter_keys.add_zeros(found)
    return found


def each_connection() -> "Iterator[dict[str, object]]":
    """Give the status of each TCP listener and connection, one at a time."""
    _load("stack")
    if not features.resident:  # in a short heap, the code and the rows need the room of the spare buffers
        from .core import engine
        from .transport import rings

        with engine.lock:
            rings.forget_spares()
    with features.using("status"):
        from .transport import status

        return status.each_connection()


def connections() -> "list[dict[str, object]]":
    return list(each_connection())


def __getattr__(name: str) -> "ModuleType":
    """MicroPython comes here for `from tcp import socket` too, and dir() asks for every name that it knows."""
    if name in ("socket", "network", "interface", "update", "debug") or name == "aio" and "tcp.aio" in sys.modules:
        if name != "update" and name != "debug":
            _load("stack")  # from the bottom up: an import leaves small gaps, which only a later one fills
        try:
            return features.module(name)
        except ImportError:
            if name != "interface":  # which a build has linked in
                raise
    raise AttributeError(name)
