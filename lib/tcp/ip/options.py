"""Received IPv4 options are checked and then skipped (RFC 1122 section 3.2.1.8)."""

from micropython import const

from ..core.counters import count
from ..wire.frames import incoming
from ..wire.memory import copy

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from collections.abc import Callable

_LOOSE_ROUTE = const(131)
_STRICT_ROUTE = const(137)

# Given a source route option, says whether to accept its packet. Without one, none is accepted (RFC 7126).
accept_route: "Callable[[bytes], bool] | None" = None


def strip(header: int, total: int) -> bool:
    """Move the payload down over the options. Return false to drop the packet."""
    at, end = 40, 20 + header
    while at < end and incoming[at]:
        size = 1
        if incoming[at] != 1:
            size = incoming[at + 1] if at + 1 < end else 0
            if size < 2 or at + size > end:
                count("ip_malformed")
                return False
        if incoming[at] in (_LOOSE_ROUTE, _STRICT_ROUTE):
            if not (accept_route and accept_route(bytes(incoming[at : at + size]))):
                count("ip_source_routed")
                return False
        at += size
    copy(incoming, incoming, 40, end, total - header)
    incoming[20] = 0x45
    incoming[22], incoming[23] = divmod(total - header + 20, 256)
    return True
