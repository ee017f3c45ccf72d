"""Socket addresses as programs write them."""

from micropython import const

from ..ip import host

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Any

_NOT_FOUND = const(-2)  # what getaddrinfo raises on boards


def resolve(name: "str | bytes") -> bytes:
    if not isinstance(name, str):
        name = str(name, "ascii")
    if name in ("", "localhost"):
        return b"\x7f\0\0\1" if name else host.ANY
    if address := host.parse(name):
        return address
    if not name.strip("0123456789.") or ":" in name or "/" in name:
        raise OSError(_NOT_FOUND, f"not a host name or IPv4 address: {name}")
    from ..services import resolver

    return resolver.resolve(name)


def port_number(port: "Any") -> int:
    number = int(port)
    if not 0 <= number <= 0xFFFF:
        raise ValueError("port must be 0-65535")
    return number


def split(address: "Any") -> "tuple[bytes, int]":
    if not isinstance(address, (tuple, list)) or len(address) != 2:
        raise TypeError("address must be (host, port)")
    port = port_number(address[1])
    return resolve(address[0]), port


def peer_of(path: bytearray) -> "tuple[str, int]":
    return host.show(path[4:8]), path[12] << 8 | path[13]
