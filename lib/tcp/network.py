"""MicroPython's network module, for this stack's interface. On a flashed board it is what `import network` gives."""

import sys

from micropython import const

from . import W5500, _new_interface, install, interface
from .configuration import Configuration

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Any

    from machine import SPI, Pin

    from .interface import Interface
    from .wlan import WLAN as WLAN

_country = "XX"


def _firmware() -> "Any":
    """Return the firmware's own network module, where tcp_boot has put this one before it. Else None."""
    return getattr(sys.modules.get("network"), "built_in", None)


def _has_wifi() -> bool:
    return hasattr(_firmware(), "WLAN")


def _name_interfaces(name: str) -> None:
    from .services.naming import checked_hostname

    Configuration.hostname = checked_hostname(name)
    Configuration.named = True


def WIZNET5K(
    spi: "SPI | None" = None,
    pin_cs: "Pin | int | None" = None,
    pin_rst: "Pin | int | None" = None,
    pin_intn: "Pin | int | None" = None,
) -> "Interface":
    """With no arguments, return the interface that there is, or else the one that the board file describes."""
    is_first = not interface.current
    if spi:
        from machine import Pin

        if pin_cs is None:
            raise TypeError("give spi, cs and reset, or nothing")
        pins = [Pin(pin) if isinstance(pin, (int, str)) else pin for pin in (pin_cs, pin_rst, pin_intn)]
        nic = W5500(spi, *pins)  # type: ignore[arg-type]
    else:
        nic = interface.current or _new_interface()
    if is_first and _has_wifi() and not Configuration.named:  # the program may have named the board through Wi-Fi's
        try:
            _name_interfaces(_firmware().hostname())
        except ValueError:
            pass  # Wi-Fi takes names that DNS does not
    install()
    return nic


def LAN(*id: int, **wiring: "Any") -> "Any":
    """The same, with an ESP32's keywords. Any other chip is the firmware's business."""
    firmware, chip = _firmware(), wiring.get("phy_type")
    if hasattr(firmware, "LAN") and wiring and (chip is None or chip != getattr(firmware, "PHY_W5500", None)):
        return firmware.LAN(*id, **wiring)
    return WIZNET5K(wiring.get("spi"), wiring.get("cs"), wiring.get("reset"), wiring.get("int"))


def hostname(name: "str | None" = None) -> "str | None":
    """Get or set the name, which also goes to interfaces that are made later."""
    nic = interface.current
    if name is None:
        return nic.config("hostname") if nic else Configuration.hostname
    _name_interfaces(name)
    if nic:
        nic.config(hostname=name)
    if _has_wifi():
        _firmware().hostname(name)
    return None


def ipconfig(*name: str, **values: object) -> "Any":
    """Get or set `dns` and `prefer`."""
    return (interface.current or WIZNET5K()).ipconfig(*name, **values) if name or values else None


def route() -> "list[Interface]":
    return [interface.current] if interface.current else []


def country(code: "str | None" = None) -> "str | None":
    """Only remembered: a cable is the same everywhere."""
    global _country
    if code is None:
        return _country
    _country = code
    return None


def __getattr__(name: str) -> object:
    if name == "WLAN" or name.startswith("STAT_") or name in ("STA_IF", "AP_IF", "__all__"):
        from .wlan import NAMES

        if name == "__all__":
            return ["WIZNET5K", "LAN", "hostname", "ipconfig", "route", "country"] + list(NAMES)
        if name in NAMES:
            return NAMES[name]
    raise AttributeError(f"'network' has no attribute '{name}'")
