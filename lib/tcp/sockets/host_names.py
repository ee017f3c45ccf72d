"""A host that is not written as a plain dotted address: what to look up, and what to refuse with its cause."""

from micropython import const

from ..core import heap
from ..ip import host

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from collections.abc import Callable

NOT_FOUND = const(-2)  # what getaddrinfo raises on boards


def over_tcp() -> "Callable[[bytes, bytes], bytes]":
    heap.load("sockets.dns_over_tcp")
    from .dns_over_tcp import exchange

    return exchange


def _mistake(name: str) -> "str | None":
    if "/" in name:
        return "give only the host, with no scheme, path or prefix length"
    if ":" in name:
        return "there is only IPv4" if name.count(":") > 1 else "give the port apart from the host"
    if not name.strip("0123456789.,"):
        return "an IPv4 address is four numbers of 0-255, with dots"
    return None


def literal(text: str) -> "bytes | None":
    """Return the address that `text` stands for by itself, or None if it must be looked up."""
    name = text.strip().lower()  # as read from a file or typed at a prompt
    if address := host.parse(name):
        return address
    if name == "0":
        return host.ANY
    if name == "<broadcast>":
        return host.BROADCAST
    if ("." + name).endswith((".localhost", ".localhost.")):  # RFC 6761 section 6.3
        return b"\x7f\0\0\1"
    if cause := _mistake(name):
        raise OSError(NOT_FOUND, f"{cause}: {text!r}")
    return None
