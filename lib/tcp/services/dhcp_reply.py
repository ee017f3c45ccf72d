"""Reading what DHCP servers send (RFC 2131 section 2).

Servers bend the rules, so a reply is read leniently: an option that cannot be used counts as missing.
"""

import struct

from micropython import const

from ..core.counters import count
from ..ip import host
from ..ip.paths import ADDRESS_BYTES
from ..link import ethernet
from .dhcp_options import (
    ACK,
    ADDRESS,
    AS_SENT,
    COOKIE,
    DNS,
    DOMAIN,
    END,
    KIND,
    LEASE_TIME,
    MASK,
    MICROSOFT_ROUTES,
    NTP,
    OVERLOAD,
    PAD,
    REBINDING_TIME,
    RENEWAL_TIME,
    ROUTER,
    ROUTES,
    SEARCH_LIST,
    SERVER,
)
from .state import REQUESTING, SELECTING, client

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from .state import Reply, Terms

_BOOTREPLY = const(2)
_IN_FILE = const(1)  # bits of OVERLOAD
_IN_SNAME = const(2)
_REPLY = "!B3x4s8x4s8x6s10x64s128sI"  # op, xid, yiaddr, chaddr, sname, file, cookie
_OPTIONS_AT = const(240)
_MOST_SERVERS = const(3)


def _collect(options: "Terms", field: bytes) -> None:
    """The options end with the field, or at one that is cut short. Pieces of one are joined (RFC 3396)."""
    at = 0
    while at + 1 < len(field) and (code := field[at]) != END:
        at += 1
        if code != PAD:
            start, at = at + 1, at + 1 + field[at]
            if at <= len(field):
                options[code] = options.get(code, b"") + field[start:at]


def _is_host(address: bytes) -> bool:
    return len(address) == ADDRESS_BYTES and 0 < address[0] < host.MULTICAST_NET and address[0] != host.LOOPBACK_NET


def _addresses(value: bytes) -> "tuple[bytes, ...]":
    return tuple(filter(_is_host, (value[at : at + ADDRESS_BYTES] for at in range(0, len(value), ADDRESS_BYTES))))


def _is_mask(word: bytes) -> bool:
    host_bits = int.from_bytes(word, "big") ^ 0xFFFFFFFF
    return not host_bits & host_bits + 1


def _default_routers(routes: bytes) -> bytes:
    """Each route is a prefix length, the bytes that it covers, and a router (RFC 3442)."""
    routers, at = b"", 0
    while at < len(routes):
        prefix = routes[at]
        router_at = at + 1 + (prefix + 7) // 8
        at = router_at + ADDRESS_BYTES
        if prefix <= 1:  # VPNs give the default route as its two halves
            routers += routes[router_at:at]
    return routers


def _usable_terms(options: "Terms", address: bytes) -> "Terms":
    def value(code: int) -> bytes:
        return options.get(code, b"")

    routers = _default_routers(value(ROUTES)), _default_routers(value(MICROSOFT_ROUTES)), value(ROUTER)
    terms = {
        ADDRESS: b"".join(_addresses(address)),
        SERVER: b"".join(_addresses(value(SERVER))[:1]),
        ROUTER: b"".join([router for listed in routers for router in _addresses(listed)][:1]),
        DNS: b"".join(_addresses(value(DNS))[:_MOST_SERVERS]),
        NTP: b"".join(_addresses(value(NTP))[:_MOST_SERVERS]),
        DOMAIN: value(DOMAIN)[:255],
        SEARCH_LIST: value(SEARCH_LIST)[:255],
    }
    for code in (MASK, LEASE_TIME, RENEWAL_TIME, REBINDING_TIME):
        if len(word := value(code)[:4]) == 4 and any(word):
            if code != MASK or _is_mask(word):
                terms[code] = word
    for code in client.asked:
        terms[AS_SENT + code] = value(code)
    return {code: term for code, term in terms.items() if term}


def _completed(terms: "Terms", sender: bytes) -> "Terms":
    """What a reply leaves out is as the offer or the lease had it. Return {} if it gives no host an address."""
    earlier = client.offer if client.phase == REQUESTING else None if client.phase == SELECTING else client.lease
    if earlier and terms.get(ADDRESS, earlier[ADDRESS]) == earlier[ADDRESS]:
        stale = (RENEWAL_TIME, REBINDING_TIME) if LEASE_TIME in terms else ()
        for code in earlier:
            if code not in terms and code not in stale:
                terms[code] = earlier[code]
    if not (address := terms.get(ADDRESS)):
        return {}
    if SERVER not in terms and sender:
        terms[SERVER] = sender
    if MASK not in terms:  # that of its class
        terms[MASK] = bytes((255, 255 if address[0] >= 128 else 0, 255 if address[0] >= 192 else 0, 0))
    all_ones = int.from_bytes(terms[MASK], "big") ^ 0xFFFFFFFF
    return terms if all_ones <= 1 or 0 < int.from_bytes(address, "big") & all_ones < all_ones else {}


def _is_from_another_server(kind: int, stated: "Terms") -> bool:
    """Than the one whose offer was taken. A failover partner may grant that."""
    if client.phase != REQUESTING or not client.offer or stated.get(SERVER) in (None, client.offer.get(SERVER)):
        return False
    return kind != ACK or stated.get(ADDRESS) != client.offer[ADDRESS]


def parse(message: bytes, sender: bytes) -> "Reply | None":
    """Return None if it belongs to another exchange. Raise ValueError if it is malformed."""
    if len(message) < _OPTIONS_AT:
        raise ValueError
    operation, xid, address, mac, sname, file, cookie = struct.unpack_from(_REPLY, message)
    if xid != client.xid or mac != ethernet.mac:
        return None
    options: "Terms" = {}
    _collect(options, message[_OPTIONS_AT:])
    overload = (options.get(OVERLOAD) or b"\0")[0]
    if overload & _IN_FILE:
        _collect(options, file)
    if overload & _IN_SNAME:
        _collect(options, sname)
    if operation != _BOOTREPLY or cookie != COOKIE or not options.get(KIND):
        raise ValueError
    kind, stated = options[KIND][0], _usable_terms(options, address)
    if _is_from_another_server(kind, stated):
        return None
    return xid, kind, _completed(stated, sender if _is_host(sender) else b"")


def take_all() -> "list[Reply]":
    """Empty the client's inbox."""
    replies = []
    while client.inbox:
        data, sender, _, _ = client.inbox.pop(0)
        try:
            if reply := parse(data, sender):
                replies.append(reply)
        except ValueError:
            count("dhcp_malformed")
    return replies
