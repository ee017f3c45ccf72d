"""Which of a host's addresses to use (RFC 6724 section 6), and where to ask the link for them."""

from micropython import const

from ..ip import host
from ..ip.paths import ADDRESS_BYTES, IPV6_NET
from .state import MDNS_GROUP

UNREACHABLE = const(0)  # rule 1
_DOUBTFUL = const(1)  # rule 5: the board has only an address of another kind, such as a local one for a global host
FIT = const(2)


def fitness(address: bytes) -> int:
    """Judge an address of 4 or 16 bytes."""
    if len(address) == ADDRESS_BYTES:
        try:
            host.source_for(address)
        except OSError:
            return UNREACHABLE
        return FIT
    from ..ip6 import selection

    if not (source := selection.source_to_reach(address)):
        return UNREACHABLE
    return FIT if selection.on_link(address) or selection.label(source) == selection.label(address) else _DOUBTFUL


def mdns_groups() -> "list[bytes]":
    """Return the groups in which to ask. Beside a link-local IPv4 address, the other hosts may have none."""
    groups = [MDNS_GROUP] if host.address != host.ANY or not host.ipv6 else []
    if host.ipv6 and (not groups or host.address.startswith(host.LINK_LOCAL_PREFIX)):
        from . import mdns_ipv6

        groups.insert(0, mdns_ipv6.group() or MDNS_GROUP)
    return groups


def is_on_link(sender: bytes) -> bool:
    """Only such a host's answer over mDNS counts (RFC 6762 section 11)."""
    return host.ipv6.on_link(sender) if host.ipv6 and sender[0] == IPV6_NET else host.on_link(sender)
