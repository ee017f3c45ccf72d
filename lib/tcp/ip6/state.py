"""This host's IPv6 addresses, and what it has learnt from routers (RFC 4861 section 5.1)."""

from micropython import const

from ..core import clock
from ..core.counters import count
from ..ip import ipv4
from ..ip.paths import USUAL_TTL
from .address import LOOPBACK, common_bits, is_link_local, is_multicast

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Any

FOREVER = const(0x1FFFFFFF)  # clock.seconds, in seventeen years
LEAST_MTU = const(1280)
ETHERNET_MTU = const(1500)
_USUAL_RETRANSMIT_MS = const(1000)
_USUAL_REACHABLE_SECONDS = const(30)


def ending(seconds: int) -> int:
    return min(clock.seconds + seconds, FOREVER)


class Own:
    """One of this host's addresses. It is tentative until it is found to be `usable` or a `duplicate`."""

    usable = duplicate = False
    automatic = False  # made from a router's prefix
    preferred_until = valid_until = FOREVER
    due: "int | None" = None  # clock.now, of the next step in looking for a duplicate
    probed = False

    def __init__(self, address: bytes) -> None:
        self.address = address

    def is_preferred(self) -> bool:
        return self.preferred_until > clock.seconds


class Expiring:
    """A short list whose items have lifetimes. When it is full, those that it has stay."""

    def __init__(self, limit: int) -> None:
        self.items: "list[Any]" = []
        self._until: "dict[Any, int]" = {}
        self._limit = limit

    def renew(self, item: object, seconds: int) -> None:
        if seconds and item not in self.items:
            if len(self.items) >= self._limit:
                return count("ip6_table_full")
            self._until[item] = 0
            self.items.append(item)
        if item in self.items:
            self._until[item] = ending(seconds)
        self.expire()

    def shorten(self, seconds: int) -> None:
        for item in self.items:
            self._until[item] = min(self._until[item], ending(seconds))

    def expire(self) -> None:
        for item in self._until:
            if self._until[item] <= clock.seconds:
                if item in self.items:
                    self.items.remove(item)
                del self._until[item]  # MicroPython allows this while iterating


own: "list[Own]" = []  # the link-local address is the first
fixed: "tuple[bytes, int] | None" = None  # the program's address, and the length of its prefix
routers = Expiring(3)  # the first is in use
prefixes = Expiring(6)  # that are on the link: (address, length)
name_servers = Expiring(3)
groups: "list[bytes]" = []  # that are listened to

mtu = ETHERNET_MTU
hop_limit = USUAL_TTL
retransmit_ms = _USUAL_RETRANSMIT_MS
reachable_seconds = _USUAL_REACHABLE_SECONDS
narrow_paths: "dict[bytes, tuple[int, int]]" = {}  # by destination: until when, and the MTU

autoconf = True
preferred = False  # to IPv4, where a name has both
up = False  # the link has come up
settling_until = 0  # clock.seconds; until then, an address may be on its way
route_known = False  # outbound.py may send to its last peer as it did before


def use_defaults() -> None:
    global mtu, hop_limit, retransmit_ms, reachable_seconds
    mtu, hop_limit = ETHERNET_MTU, USUAL_TTL
    retransmit_ms, reachable_seconds = _USUAL_RETRANSMIT_MS, _USUAL_REACHABLE_SECONDS
    narrow_paths.clear()


def find(address: bytes) -> "Own | None":
    for each in own:
        if each.address == address:
            return each
    return None


def is_usable(address: bytes) -> bool:
    found = find(address)
    return found is not None and found.usable


def on_link(peer: bytes) -> bool:
    if is_link_local(peer) or fixed and common_bits(peer, fixed[0]) >= fixed[1]:
        return True
    for prefix, length in prefixes.items:
        if common_bits(peer, prefix) >= length:
            return True
    return False


def next_hop(peer: bytes) -> "bytes | None":
    if is_multicast(peer) or on_link(peer):
        return peer
    return routers.items[0] if routers.items else None


def link_mtu() -> int:
    return max(min(mtu, ipv4.HEADER_BYTES + ipv4.payload_limit), LEAST_MTU)


def path_mtu(peer: bytes) -> int:
    return min(narrow_paths[peer][1], link_mtu()) if peer in narrow_paths else link_mtu()


def source_for(peer: bytes) -> "bytes | None":
    """RFC 6724 section 5: the peer itself, then its scope, a preferred address, and the longest shared prefix."""
    if peer == LOOPBACK or is_usable(peer):
        return peer
    near = is_link_local(peer)
    best, best_rank = None, (False, False, -1)
    for each in own:
        is_near = is_link_local(each.address)
        if each.usable and (near or not is_near):
            rank = is_near == near, each.is_preferred(), common_bits(each.address, peer)
            if rank > best_rank or rank == best_rank and not each.automatic:
                best, best_rank = each.address, rank
    return best
