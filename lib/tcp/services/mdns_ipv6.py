"""mDNS over IPv6 (RFC 6762 section 20). Call these under the lock, and only while IPv6 is on."""

from ..core.counters import count
from ..ip import host
from ..ip.paths import IPV6_NET, new_path
from ..ip6 import handles, mld, state
from ..ip6.address import link_group
from ..udp import datagrams
from .state import MDNS_GROUP, MDNS_PORT, MDNS_TTL

_GROUP = link_group(b"\xfb")


def group() -> bytes:
    """Return its handle, or b"" if there is no room for one."""
    return handles.obtain(_GROUP)


def listen(wanted: bool) -> None:
    mld.for_services[:] = [_GROUP] if wanted else []
    mld.update()


def addresses() -> "list[bytes]":
    """Return those to publish, with the link-local one last."""
    return [each.address for each in reversed(state.own) if each.usable]


def transmit(data: bytes, peer: bytes, port: int, asked: bytes) -> None:
    """Send what is for the group, or for an IPv6 peer. That expects it from the address that it has `asked`."""
    if not (addresses() and (peer == MDNS_GROUP or peer[0] == IPV6_NET)):
        return
    if not (peer := group() if peer == MDNS_GROUP else peer):
        return count("ip_no_route")
    try:
        source = asked if asked[0] == IPV6_NET else host.source_for(peer)
    except OSError:
        return count("ip_no_route")
    datagrams.send(new_path(source, MDNS_PORT, peer, port, MDNS_TTL), data, len(data))
