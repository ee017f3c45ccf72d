"""A host that is not written as a plain dotted address: what to look up, and what to refuse with its cause.

find() has the steps. finish() blocks between them, and tcp.aio lets other tasks run.
"""

from micropython import const

from ..core import engine, features
from ..core.counters import traffic
from ..ip import host
from ..ip.paths import ADDRESS_BYTES
from ..services import resolver
from .constants import AF_INET, AF_INET6, AF_UNSPEC

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from collections.abc import Generator

NOT_FOUND = const(-2)  # what getaddrinfo raises on boards


def _mistake(name: str) -> "str | None":
    if "/" in name:
        return "give only the host, with no scheme, path or prefix length"
    if name.startswith("["):
        return "give an IPv6 address with no brackets, and the port apart from it"
    if ":" in name:
        return "not an IPv6 address" if name.count(":") > 1 else "give the port apart from the host"
    if not name.strip("0123456789.,"):
        return "an IPv4 address is four numbers of 0-255, with dots"
    return None


def _literal(text: str, family: int) -> "bytes | None":
    """Return the 4 or 16 bytes that `text` stands for by itself, or None if it must be looked up."""
    name = text.strip().lower()  # as read from a file or typed at a prompt
    if not text:
        name = "::"
    if (name[:-1] if name.endswith(".") else name).rpartition(".")[2] == "localhost":  # RFC 6761 section 6.3
        name = "::1" if family == AF_INET6 else "127.0.0.1"
    address = host.ANY if name == "0" else host.BROADCAST if name == "<broadcast>" else host.parse(name)
    if name.count(":") > 1:
        with features.importing():
            from ..ip6.text import parse

        address = parse(name)
    if address and family not in (AF_UNSPEC, AF_INET if len(address) == ADDRESS_BYTES else AF_INET6):
        raise OSError(NOT_FOUND, f"not an address of that family: {text!r}")
    if not address and (cause := _mistake(name)):
        raise OSError(NOT_FOUND, f"{cause}: {text!r}")
    return address


def _versions(family: int) -> "tuple[int, ...]":
    """Return the versions of IP whose addresses are to be asked for, in order."""
    if family != AF_UNSPEC or not host.ipv6:
        return (6,) if family == AF_INET6 else (4,)
    from ..ip6 import state

    return (6, 4) if state.preferred or host.address == host.ANY else (4, 6)


def _use_ipv6() -> None:
    with features.importing():
        from ..ip6 import switch

    switch.on()


def find(text: str, family: int, to_use: bool) -> "Generator[int, None, bytes]":
    """Return an IPv4 address or the handle of an IPv6 one. To name or ask for the latter switches IPv6 on.

    Yield the most ms to wait for a frame. An address that is `to_use` at once waits for IPv6 to find its route.
    """
    if family not in (AF_UNSPEC, AF_INET, AF_INET6):
        raise OSError(NOT_FOUND, "only AF_INET and AF_INET6")
    if not (address := _literal(text, family)):
        if family == AF_INET6:
            _use_ipv6()
        address = yield from resolver.resolve(text.strip(), _versions(family))
    if len(address) == ADDRESS_BYTES:
        return address
    _use_ipv6()
    from ..ip6 import names

    if to_use:
        yield from names.await_route(address)
    return names.handle_of(address)


def finish(steps: "Generator[int, None, bytes]") -> bytes:
    seen = traffic.received
    try:
        while True:
            engine.pause(min(next(steps), engine.TICK_MS), seen)
            seen = traffic.received
            engine.poll()
    except StopIteration as end:
        return end.value
    finally:
        steps.close()
