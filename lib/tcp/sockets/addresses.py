"""Socket addresses as programs write them."""

from micropython import const

from ..core import features
from ..ip import host
from .constants import AF_INET

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from collections.abc import Callable, Generator, Sequence
    from typing import Any

    Address = Sequence[Any]  # a host and a port
    Wait = Callable[[Generator[int, None, bytes]], Any]


def resolve(name: "str | bytes", family: int = 0, to_use: bool = True, wait: "Wait | None" = None) -> "Any":
    """Return the address. If that takes the steps of host_names.find(), return what `wait` makes of them, or block."""
    if not isinstance(name, str):
        name = str(name, "ascii")
    if family in (0, AF_INET) and (address := host.parse(name) if name else host.ANY if family else host.ANY_VERSION):
        return address
    features.load("names")
    from . import host_names

    return (wait or host_names.finish)(host_names.find(name, family, to_use))


def port_number(port: "int | str") -> int:
    number = -1 if isinstance(port, str) and not port.strip().isdigit() else int(port)
    if not 0 <= number <= 0xFFFF:
        raise ValueError(f"the port must be 0-65535: {port!r}")
    return number


def split(address: "Address") -> "tuple[bytes, int]":
    if not isinstance(address, (tuple, list)) or len(address) not in (2, 4):  # CPython's for IPv6 have four
        raise TypeError("address must be (host, port)")
    port = port_number(address[1])
    return resolve(address[0]), port
