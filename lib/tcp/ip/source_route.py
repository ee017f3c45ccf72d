"""The source route options on the wire (RFC 791 section 3.1, RFC 1122 section 3.2.1.8).

A route here is the option's type, followed by the addresses between this host and the peer.
"""

from micropython import const

from ..wire.frames import IP_AT, TRANSPORT_AT, outgoing
from . import host
from .ipv4 import DESTINATION, ip_out
from .options import SOURCE_ROUTES
from .paths import ADDRESS_BYTES

LONGEST = const(40)  # of a header's options
# An option is its type, its length, a pointer that counts from 1, and addresses.
_LENGTH = const(1)
_POINTER = const(2)
_HOPS = const(3)
_FIRST_HOP = const(_HOPS + 1)


def _hops(option: bytes) -> "list[bytes] | None":
    if not (_HOPS <= len(option) < LONGEST and option[0] in SOURCE_ROUTES and option[_LENGTH] == len(option)):
        return None
    hops = [option[at : at + ADDRESS_BYTES] for at in range(_HOPS, len(option), ADDRESS_BYTES)]
    if any(len(hop) < ADDRESS_BYTES or not hop[0] or host.is_group(hop) or host.is_own(hop) for hop in hops):
        return None
    return hops


def specified(option: bytes) -> "bytes | None":
    """Return the route in a program's option, which may be padded. As on Linux, it leaves out the destination."""
    option = option.lstrip(b"\1")
    if len(option) < _HOPS or option[option[_LENGTH] :].strip(b"\0\1") or option[_POINTER] != _FIRST_HOP:
        return None
    hops = _hops(option[: option[_LENGTH]])
    return None if hops is None else option[:1] + b"".join(hops)


def returning(option: bytes) -> "bytes | None":
    """Return the way back along a received route, if it ends here. This host forwards nothing."""
    hops = _hops(option)
    return None if hops is None or option[_POINTER] <= len(option) else option[:1] + b"".join(reversed(hops))


def as_option(route: bytes) -> bytes:
    return bytes((route[0], _HOPS + len(route) - 1, _FIRST_HOP)) + route[1:]


def first_hop(route: bytes) -> bytes:
    """It is empty in a route that only accepts others."""
    return route[1 : 1 + ADDRESS_BYTES]


def insert(route: bytes, length: int) -> int:
    """Send the packet in `outgoing` to the first hop, with the rest in an option. Return its new length."""
    if not (hop := first_hop(route)):
        return length
    option = as_option(route[:1] + route[1 + ADDRESS_BYTES :] + outgoing[DESTINATION:TRANSPORT_AT]) + b"\0"
    outgoing[DESTINATION : IP_AT + length + len(option)] = hop + option + outgoing[TRANSPORT_AT : IP_AT + length]
    ip_out.header_words += len(option) // 4
    ip_out.length = length + len(option)
    return ip_out.length
