"""IPv6 addresses on their way from the program, or from a name server, to a socket. Call these outside the lock."""

import errno

from micropython import const

from ..core import clock, engine
from ..ip.host import ANY_VERSION
from ..transport import opening
from . import handles, state
from .address import IPV4_MAPPED, UNSPECIFIED

_LENT = const(6)


def _is_reachable(address: bytes) -> bool:
    source = state.source_for(address)
    return source is not None and (source == address or state.next_hop(address) is not None)


def _await_route(addresses: "list[bytes]") -> None:
    """A program that has just switched IPv6 on need not know that an address takes a few seconds."""
    if state.up and clock.seconds < state.settling_until and not engine.interrupted():
        for _ in engine.attempts(1000 * (state.settling_until - clock.seconds)):
            if any(map(_is_reachable, addresses)):
                return


def handle_of(address: bytes) -> bytes:
    if address == UNSPECIFIED:
        return ANY_VERSION
    if address.startswith(IPV4_MAPPED):
        return address[len(IPV4_MAPPED) :]
    _await_route([address])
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


def name_servers(wait: bool) -> "tuple[bytes, ...]":
    """Return the handles of those that routers have named."""
    if wait:
        _await_route(state.name_servers.items)
    with engine.lock:
        return tuple(filter(None, map(handles.obtain, state.name_servers.items)))
