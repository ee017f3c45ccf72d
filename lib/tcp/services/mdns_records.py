"""The records that the board publishes: its address (RFC 6762), and the services that it advertises (RFC 6763)."""

import struct

from micropython import const

from ..ip import host
from .dns_message import AAAA, LOCAL, NSEC, PTR, SRV, TXT, A, label
from .state import responder

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from .dns_message import Record
    from .state import Advert

_HOST_TTL = const(120)  # RFC 6762 section 10
_OTHER_TTL = const(4500)
_ALL_TYPES = b"\x09_services\7_dns-sd\4_udp"
# NSEC's bitmaps. Without that record, clients wait for an address of the other kind.
_ONLY_A = b"\0\1\x40"
_ONLY_AAAA = b"\0\4\0\0\0\x08"
_A_AND_AAAA = b"\0\4\x40\0\0\x08"
_ONLY_TXT_AND_SRV = b"\0\5\0\0\x80\0\x40"
_ROOM_FOR_A_NUMBER = const(52)  # bytes of a label


def _numbered(text: bytes, pattern: bytes, conflicts: int) -> bytes:
    if not conflicts:
        return label(text)
    end = min(len(text), _ROOM_FOR_A_NUMBER)
    while end < len(text) and text[end] & 0xC0 == 0x80:  # not inside a UTF-8 character
        end -= 1
    return label(text[:end] + pattern % (conflicts + 1))


def host_name(hostname: str) -> bytes:
    return _numbered(hostname.encode().lower(), b"-%d", responder.host_conflicts) + LOCAL


def ipv6_addresses() -> "list[bytes]":
    if not host.ipv6:
        return []
    from . import mdns_ipv6

    return mdns_ipv6.addresses()


def published(hostname: str, adverts: "tuple[Advert, ...]") -> "list[Record]":
    """The PTR records are shared with other hosts, and the rest are the board's alone."""
    target = host_name(hostname)
    records = [(target, AAAA, _HOST_TTL, address) for address in ipv6_addresses()]
    kinds = _ONLY_AAAA
    if host.address != host.ANY:
        kinds = _A_AND_AAAA if records else _ONLY_A
        records.insert(0, (target, A, _HOST_TTL, host.address))
    records.append((target, NSEC, _HOST_TTL, target + kinds))
    for instance, service, port, text in adverts:
        name = _numbered(instance or hostname.encode(), b" (%d)", responder.advert_conflicts) + service + LOCAL
        for record in (
            (service + LOCAL, PTR, _OTHER_TTL, name),
            (name, SRV, _HOST_TTL, struct.pack("!3H", 0, 0, port) + target),
            (name, TXT, _OTHER_TTL, text),
            (name, NSEC, _HOST_TTL, name + _ONLY_TXT_AND_SRV),
            (_ALL_TYPES + LOCAL, PTR, _OTHER_TTL, service + LOCAL),
        ):
            if record not in records:
                records.append(record)
    return records


def words(records: "list[Record]") -> "tuple[bytes, ...]":
    """The first label of each name, which a message about it must spell out somewhere."""
    return tuple({name[: 1 + name[0]].lower() for name, _, _, _ in records})
