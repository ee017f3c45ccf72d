"""DHCP messages (RFC 2131 section 2, RFC 2132).

Servers bend the rules, so a reply is read leniently: an option that cannot be used counts as missing.
"""

import struct

from micropython import const

from ..ip import host
from ..ip.paths import ADDRESS_BYTES
from ..link import ethernet
from .state import ADDRESS, AS_SENT, DOMAIN, NTP, SEARCH_LIST, client

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from .state import Terms

# Options
_PAD = const(0)
MASK = const(1)
ROUTER = const(3)
DNS = const(6)
_HOSTNAME = const(12)
LEASE_TIME = const(51)
_OVERLOAD = const(52)
_KIND = const(53)
SERVER = const(54)
_WISHES = const(55)
_LONGEST_REPLY = const(57)
RENEWAL_TIME = const(58)
REBINDING_TIME = const(59)
_VENDOR_CLASS = const(60)
_CLIENT_ID = const(61)
_ROUTES = const(121)
_MICROSOFT_ROUTES = const(249)
_END = const(255)

_BOOTREQUEST = const(1)
_BOOTREPLY = const(2)
_ETHERNET = const(1)
_BROADCAST_FLAG = const(0x8000)
_IN_FILE = const(1)  # bits of _OVERLOAD
_IN_SNAME = const(2)
_COOKIE = b"\x63\x82\x53\x63"
_REQUEST = "!BBBx4sHH4s12x16s192x4s"  # op, htype, hlen, xid, secs, flags, ciaddr, chaddr, cookie
_REPLY = "!B3x4s8x4s8x6s10x64s128s4s"  # op, xid, yiaddr, chaddr, sname, file, cookie
_OPTIONS_AT = const(240)
_SHORTEST = const(300)  # older relays drop less (RFC 1542 section 2.1)
_MOST_SERVERS = const(3)

# Routes come before the router (RFC 3442).
_WANTED = bytes(
    (MASK, _ROUTES, ROUTER, DNS, DOMAIN, SEARCH_LIST, NTP, LEASE_TIME, RENEWAL_TIME, REBINDING_TIME, _MICROSOFT_ROUTES)
)


def option(code: int, value: bytes) -> bytes:
    return bytes((code, len(value))) + value


def introduction() -> bytes:
    """Return the options that say what the board wants, and what it is."""
    options = option(_WISHES, _WANTED + bytes(code for code in client.asked if code not in _WANTED))
    options += option(_LONGEST_REPLY, struct.pack("!H", 1500)) + option(_HOSTNAME, client.hostname.encode())
    return options + option(_VENDOR_CLASS, client.vendor) if client.vendor else options


def build(kind: int, xid: bytes, seconds: int, own: bytes, broadcast: bool, options: bytes) -> bytes:
    mac, flags = ethernet.mac, _BROADCAST_FLAG if broadcast else 0
    message = struct.pack(
        _REQUEST, _BOOTREQUEST, _ETHERNET, len(mac), xid, min(seconds, 0xFFFF), flags, own, mac, _COOKIE
    )
    message += option(_KIND, bytes((kind,))) + option(_CLIENT_ID, bytes((_ETHERNET,)) + mac) + options + bytes((_END,))
    return message + bytes(max(_SHORTEST - len(message), 0))


def _collect(options: "Terms", field: bytes) -> None:
    """The options end with the field, or at one that is cut short. Pieces of one are joined (RFC 3396)."""
    at = 0
    while at + 1 < len(field) and (code := field[at]) != _END:
        at += 1
        if code != _PAD:
            start, at = at + 1, at + 1 + field[at]
            if at <= len(field) and (code in _WANTED or code in client.asked or code in (_KIND, SERVER, _OVERLOAD)):
                options[code] = options.get(code, b"") + field[start:at]


def is_host(address: bytes) -> bool:
    return len(address) == ADDRESS_BYTES and 0 < address[0] < host.MULTICAST_NET and address[0] != host.LOOPBACK_NET


def addresses(value: bytes) -> "tuple[bytes, ...]":
    return tuple(filter(is_host, (value[at : at + ADDRESS_BYTES] for at in range(0, len(value), ADDRESS_BYTES))))


def host_bits(mask: bytes) -> int:
    return int.from_bytes(mask, "big") ^ 0xFFFFFFFF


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

    routers = _default_routers(value(_ROUTES)), _default_routers(value(_MICROSOFT_ROUTES)), value(ROUTER)
    terms = {
        ADDRESS: b"".join(addresses(address)),
        SERVER: b"".join(addresses(value(SERVER))[:1]),
        ROUTER: b"".join([router for listed in routers for router in addresses(listed)][:1]),
        DNS: b"".join(addresses(value(DNS))[:_MOST_SERVERS]),
        NTP: b"".join(addresses(value(NTP))[:_MOST_SERVERS]),
        DOMAIN: value(DOMAIN)[:255],
        SEARCH_LIST: value(SEARCH_LIST)[:255],
    }
    for code in (MASK, LEASE_TIME, RENEWAL_TIME, REBINDING_TIME):
        if len(word := value(code)[:4]) == 4 and any(word):
            if code != MASK or not host_bits(word) & host_bits(word) + 1:
                terms[code] = word
    for code in client.asked:
        terms[AS_SENT + code] = value(code)
    return {code: term for code, term in terms.items() if term}


def parse(message: bytes, xid: bytes) -> "tuple[int, Terms] | None":
    """Return a reply's kind and terms, or None if it is another client's. Raise ValueError if it is malformed."""
    if len(message) < _OPTIONS_AT:
        raise ValueError
    operation, its_xid, address, mac, sname, file, cookie = struct.unpack_from(_REPLY, message)
    if its_xid != xid or mac != ethernet.mac:
        return None
    options: "Terms" = {}
    _collect(options, message[_OPTIONS_AT:])
    overload = (options.get(_OVERLOAD) or b"\0")[0]
    if overload & _IN_FILE:
        _collect(options, file)
    if overload & _IN_SNAME:
        _collect(options, sname)
    if operation != _BOOTREPLY or cookie != _COOKIE or not options.get(_KIND):
        raise ValueError
    return options[_KIND][0], _usable_terms(options, address)
