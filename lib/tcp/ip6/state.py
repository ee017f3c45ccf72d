"""This host's IPv6 addresses, and what it has learnt from routers (RFC 4861 section 5.1)."""

from micropython import const

from ..core import clock
from ..core.counters import count
from ..ip import ipv4
from ..ip.paths import USUAL_TTL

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
        self.routers: "dict[bytes, bool]" = {}  # that have advertised its prefix, and whether they still do

    def is_current(self) -> bool:
        return not self.automatic or any(self.routers.values())

    def is_preferred(self) -> bool:
        return self.preferred_until > clock.seconds


class Expiring:
    """A short list whose items have lifetimes. When it is full, those that it has stay."""

    def __init__(self, limit: int) -> None:
        self.items: "list[Any]" = []
        self._terms: "dict[Any, tuple[int, int]]" = {}  # until when, and its preference
        self._limit = limit

    def renew(self, item: object, seconds: int, preference: int = 0) -> None:
        if seconds and item not in self.items:
            if len(self.items) >= self._limit:
                return count("ip6_table_full")
            self._terms[item] = 0, 0
            self.items.append(item)
        if item in self.items:
            self._terms[item] = ending(seconds), preference
        self.expire()

    def preference(self, item: object) -> int:
        return self._terms[item][1]

    def shorten(self, seconds: int) -> None:
        for item in self.items:
            until, preference = self._terms[item]
            self._terms[item] = min(until, ending(seconds)), preference

    def expire(self) -> None:
        for item in self._terms:
            if self._terms[item][0] <= clock.seconds:
                if item in self.items:
                    self.items.remove(item)
                del self._terms[item]  # MicroPython allows this while iterating


own: "list[Own]" = []  # the link-local address is the first
fixed: "tuple[bytes, int] | None" = None  # the program's address, and the length of its prefix
routers = Expiring(3)  # default ones. Among equals, the first is in use.
routes = Expiring(8)  # more specific ones: (prefix, length, router)
prefixes = Expiring(6)  # that are on the link: (address, length)
name_servers = Expiring(3)
learnt = routers, routes, prefixes, name_servers
silent: "dict[bytes, int]" = {}  # routers that have not answered, and clock.seconds when to ask again
groups: "set[bytes]" = set()  # that are listened to

mtu = ETHERNET_MTU
hop_limit = USUAL_TTL
retransmit_ms = _USUAL_RETRANSMIT_MS
reachable_seconds = _USUAL_REACHABLE_SECONDS
narrow_paths: "dict[bytes, tuple[int, int]]" = {}  # by destination: until when, and the MTU

autoconf = True
preferred = False  # to IPv4, where a name has both
up = False  # the link has come up
unconfirmed = False  # no router has spoken since then, so this may be another network
settling_until = 0  # clock.seconds; until then, an address may be on its way
route_known = False  # outbound.py may send to its last peer as it did before


def use_defaults() -> None:
    global mtu, hop_limit, retransmit_ms, reachable_seconds
    mtu, hop_limit = ETHERNET_MTU, USUAL_TTL
    retransmit_ms, reachable_seconds = _USUAL_RETRANSMIT_MS, _USUAL_REACHABLE_SECONDS
    narrow_paths.clear()


def is_router(address: bytes) -> bool:
    return address in routers.items or any(router == address for _, _, router in routes.items)


def forget_router(address: bytes) -> None:
    routers.renew(address, 0)
    for route in routes.items[:]:
        if route[-1] == address:
            routes.renew(route, 0)


def find(address: bytes) -> "Own | None":
    for each in own:
        if each.address == address:
            return each
    return None


def is_usable(address: bytes) -> bool:
    found = find(address)
    return found is not None and found.usable


def link_mtu() -> int:
    return max(min(mtu, ipv4.HEADER_BYTES + ipv4.payload_limit), LEAST_MTU)


def path_mtu(peer: bytes) -> int:
    return min(narrow_paths[peer][1], link_mtu()) if peer in narrow_paths else link_mtu()
