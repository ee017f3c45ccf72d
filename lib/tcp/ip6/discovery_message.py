"""What the messages of neighbour discovery share (RFC 4861 section 4)."""

from micropython import const

from ..link import ethernet
from ..link.ethernet import MAC_BYTES
from .address import UNSPECIFIED
from .packet import ICMPV6, Arrival, group_mac, icmp_message, new_header, transmit

ROUTER_SOLICITATION = const(133)
ROUTER_ADVERTISEMENT = const(134)
NEIGHBOUR_SOLICITATION = const(135)
NEIGHBOUR_ADVERTISEMENT = const(136)

# An option is its kind, its length in units of eight bytes, and its value.
SOURCE_MAC = const(1)
TARGET_MAC = const(2)
_UNIT = const(8)
_VALUE_AT = const(2)
_MOST_OPTIONS = const(32)  # the rest are checked and skipped

RESERVED = b"\0\0\0\0"
_FROM_THE_LINK = const(255)  # a hop limit that no router has lowered


def options(arrival: Arrival, code: int, body: bytes, at: int) -> "list[tuple[int, bytes]] | None":
    """Return the kind and the value of each option from `at` on, or None if the message is invalid.

    Sections 6.1.2 and 7.1 have the checks. None may come in fragments (RFC 6980).
    """
    if arrival.hop_limit != _FROM_THE_LINK or arrival.fragmented or code or len(body) < at:
        return None
    found: "list[tuple[int, bytes]]" = []
    while at < len(body):
        end = at + _UNIT * body[at + 1] if at + _VALUE_AT <= len(body) else at
        if not at < end <= len(body):
            return None
        kind, value = body[at], body[at + _VALUE_AT : end]
        if kind in (SOURCE_MAC, TARGET_MAC) and (len(value) != MAC_BYTES or value[0] & 1):  # an odd MAC is a group's
            return None
        if len(found) < _MOST_OPTIONS:
            found.append((kind, value))
        at = end
    return found


def send(source: bytes, destination: bytes, kind: int, body: bytes, mac: bytes = b"") -> None:
    """Add this host's MAC address, unless it has no source address yet. Without `mac`, the destination is a group."""
    if source != UNSPECIFIED:
        body += bytes((TARGET_MAC if kind == NEIGHBOUR_ADVERTISEMENT else SOURCE_MAC, 1)) + ethernet.mac
    message = icmp_message(source, destination, kind, 0, body)
    start = new_header(source, destination, ICMPV6, len(message), _FROM_THE_LINK)
    transmit(start + message, mac or group_mac(destination))
