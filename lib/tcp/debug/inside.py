"""What the `tcpboard` commands need of the stack's insides. A build renames those, but nothing in debug/."""

from .. import interface
from ..link import ethernet
from ..wire.frames import outgoing as outgoing

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any


def active_interface() -> "interface.Interface | None":
    return interface.current if interface.current and interface.current.active() else None


def link() -> "Any":
    return ethernet.link


def use_link(link: "Any") -> None:
    ethernet.attach(link)


def write_register(header: int, byte: int) -> None:
    """For the W5500, under hold_bus()."""
    from ..link import w5500

    w5500.exchange(header, byte, 1)
