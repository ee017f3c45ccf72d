"""IPv6 addresses on their way from the program, or from a name server, to a socket. Call these outside the lock."""

import errno

from micropython import const

from ..core import clock, engine
from ..ip import host
from ..transport import opening
from . import handles, selection, state
from .address import IPV4_MAPPED, UNSPECIFIED, is_link_local

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from collections.abc import Iterator

_LENT = const(6)


def _is_reachable(address: bytes) -> bool:
    """Of several routers' prefixes, the one whose probe ends first need not be the one for this peer."""
    source = selection.source_to_reach(address)
    is_settled = all(own.usable or own.duplicate for own in state.own)
    return source is not None and (is_settled or source == address or is_link_local(address))


def _await_any(addresses: "list[bytes]", most_ms: int) -> "Iterator[int]":
    """A program that has just switched IPv6 on need not know that an address takes a few seconds.

    Yield the most ms to wait, until one of these can be reached.
    """
    ends_at = clock.after(min(most_ms, clock.until_second(state.settling_until)))
    while state.up and clock.until(ends_at) > 0 and not (engine.interrupted() or any(map(_is_reachable, addresses))):
        yield clock.until(ends_at)


def await_route(address: bytes) -> "Iterator[int]":
    needs_none = address == UNSPECIFIED or address.startswith(IPV4_MAPPED)
    return _await_any([address], 0 if needs_none else clock.LONGEST_SPAN_MS)


def await_name_server(ends_at: int) -> "Iterator[int]":
    """For a host that has no name server over IPv4."""
    return _await_any(list(map(handles.address_of, host.dns)) or state.name_servers.items, clock.until(ends_at))


def handle_of(address: bytes) -> bytes:
    if address == UNSPECIFIED:
        return host.ANY_VERSION
    if address.startswith(IPV4_MAPPED):
        return address[len(IPV4_MAPPED) :]
    for handle in handles.lent:  # this needs no lock, so a callback can send to a peer that it knows
        if handles.address_of(handle) == address:
            return handle
    with engine.lock:
        if not (handle := handles.obtain(address)):
            opening.shortage().close_dropped()
            handles.full_at = -1
        if not (handle := handle or handles.obtain(address)):
            raise OSError(errno.ENOBUFS, "too many IPv6 peers")
        handles.lent = [handle] + handles.lent[: _LENT - 1]
    return handle


def name_servers() -> "tuple[bytes, ...]":
    """Return the handles of those that routers have named."""
    with engine.lock:
        return tuple(filter(None, map(handles.obtain, state.name_servers.items)))
