"""The messages that the DHCP client sends (RFC 2131 section 2)."""

import struct

from micropython import const

from ..link import ethernet
from .dhcp_options import (
    CLIENT_ID,
    COOKIE,
    DNS,
    DOMAIN,
    END,
    HOSTNAME,
    KIND,
    LEASE_TIME,
    LONGEST_REPLY,
    MASK,
    MICROSOFT_ROUTES,
    NTP,
    REBINDING_TIME,
    RENEWAL_TIME,
    ROUTER,
    ROUTES,
    SEARCH_LIST,
    VENDOR_CLASS,
    WISHES,
)
from .state import client

_BOOTREQUEST = const(1)
_ETHERNET = const(1)
_BROADCAST_FLAG = const(0x8000)
_REQUEST = "!BBBx4sHH4s12x16s192xI"  # op, htype, hlen, xid, secs, flags, ciaddr, chaddr, cookie
_SHORTEST = const(300)  # older relays drop less (RFC 1542 section 2.1)

# Routes come before the router (RFC 3442).
_WANTED = (
    MASK,
    ROUTES,
    ROUTER,
    DNS,
    DOMAIN,
    SEARCH_LIST,
    NTP,
    LEASE_TIME,
    RENEWAL_TIME,
    REBINDING_TIME,
    MICROSOFT_ROUTES,
)


def option(code: int, value: bytes) -> bytes:
    return bytes((code, len(value))) + value


def introduction() -> bytes:
    """Return the options that say what the board wants, and what it is."""
    wishes = bytes(_WANTED)
    for code in client.asked:
        if code not in wishes:
            wishes += bytes((code,))
    options = option(WISHES, wishes) + option(LONGEST_REPLY, struct.pack("!H", 1500))
    options += option(HOSTNAME, client.hostname.encode())
    return options + option(VENDOR_CLASS, client.vendor) if client.vendor else options


def build(kind: int, xid: bytes, seconds: int, own: bytes, broadcast: bool, options: bytes) -> bytes:
    mac, flags = ethernet.mac, _BROADCAST_FLAG if broadcast else 0
    message = struct.pack(
        _REQUEST, _BOOTREQUEST, _ETHERNET, len(mac), xid, min(seconds, 0xFFFF), flags, own, mac, COOKIE
    )
    message += option(KIND, bytes((kind,))) + option(CLIENT_ID, bytes((_ETHERNET,)) + mac) + options + bytes((END,))
    return message + bytes(max(_SHORTEST - len(message), 0))
