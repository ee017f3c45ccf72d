"""`from tcp import network`: the functions of MicroPython's network module, for this stack's interface.

Stock firmware for a plain Pico has no such module, and elsewhere it knows only the built-in interfaces.
"""

from . import interface, settings

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any


def hostname(name: "str | None" = None) -> "str | None":
    """Get or set the name, which also goes to interfaces that are made later."""
    nic = interface.current
    if name is None:
        return nic.config("hostname") if nic else interface.Interface.hostname
    interface.Interface.hostname = settings.checked_hostname(name)
    if nic:
        nic.config(hostname=name)
    return None


def ipconfig(*name: str, **values: "Any") -> "Any":
    """Get or set `dns`. `prefer` is always 4."""
    if name == ("prefer",):
        return 4
    if values.pop("prefer", 4) != 4:
        raise ValueError("there is only IPv4")
    if not interface.current:
        raise OSError("make the interface first")
    return interface.current.ipconfig(*name, **values)
