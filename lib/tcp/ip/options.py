"""Received IPv4 options are checked and then skipped (RFC 1122 section 3.2.1.8)."""

from micropython import const

from ..core.counters import count
from ..wire.frames import IP_AT, TRANSPORT_AT, incoming
from ..wire.memory import copy
from .ipv4 import HEADER_BYTES, PLAIN, ip_in

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from collections.abc import Callable

_END = const(0)
_NO_OPERATION = const(1)
SOURCE_ROUTES = 131, 137  # loose and strict

# Given a source route option, says whether to accept its packet. Without one, none is accepted (RFC 7126).
accept_route: "Callable[[bytes], bool] | None" = None


def strip(header: int, total: int) -> bool:
    """Move the payload down over the options. Return false to drop the packet."""
    at, end = TRANSPORT_AT, IP_AT + header
    while at < end and (kind := incoming[at]) != _END:
        size = 1
        if kind != _NO_OPERATION:
            size = incoming[at + 1] if at + 1 < end else 0
            if size < 2 or at + size > end:
                count("ip_malformed")
                return False
        if kind in SOURCE_ROUTES and not (accept_route and accept_route(bytes(incoming[at : at + size]))):
            count("ip_source_routed")
            return False
        at += size
    copy(incoming, incoming, TRANSPORT_AT, end, total - header)
    ip_in.form = PLAIN
    ip_in.length = total - header + HEADER_BYTES
    return True
