"""The names that the board claims, and the records that it publishes for them. dns_sd.py has those of a service."""

from micropython import const

from ..ip import host
from .dns_message import AAAA, LOCAL, NSEC, A, label
from .state import HOST_TTL, responder

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from collections.abc import Sequence

    from .dns_message import Record
    from .state import Claim

# NSEC's bitmaps. Without that record, clients wait for an address of the other kind.
_ONLY_A = b"\0\1\x40"
_ONLY_AAAA = b"\0\4\0\0\0\x08"
_A_AND_AAAA = b"\0\4\x40\0\0\x08"
_ROOM_FOR_A_NUMBER = const(52)  # bytes of a label


def claims() -> "tuple[Claim, ...]":
    return (responder,) + responder.adverts


def _numbered(text: bytes, pattern: bytes, conflicts: int) -> bytes:
    if not conflicts:
        return label(text)
    end = min(len(text), _ROOM_FOR_A_NUMBER)
    while end < len(text) and text[end] & 0xC0 == 0x80:  # not inside a UTF-8 character
        end -= 1
    return label(text[:end] + pattern % (conflicts + 1))


def ipv6_addresses() -> "list[bytes]":
    if not host.ipv6:
        return []
    from . import mdns_ipv6

    return mdns_ipv6.addresses()


def published(claim: "Claim") -> "tuple[bytes, list[Record]]":
    """Return its name and its records. Those of type PTR are shared with other hosts."""
    hostname = responder.hostname.encode()
    target = _numbered(hostname.lower(), b"-%d", responder.conflicts) + LOCAL
    for advert in responder.adverts:
        if advert is claim:
            return advert.published(_numbered(advert.instance or hostname, b" (%d)", advert.conflicts), target)
    records, kinds = [], _ONLY_AAAA
    for address in ipv6_addresses():
        records.append((target, AAAA, HOST_TTL, address))
    if host.address != host.ANY:
        kinds = _A_AND_AAAA if records else _ONLY_A
        records.insert(0, (target, A, HOST_TTL, host.address))
    return target, records + [(target, NSEC, HOST_TTL, target + kinds)]


def held_records(holders: "Sequence[Claim]") -> "list[Record]":
    """Return the records of those whose probes are over."""
    records = []
    for claim in holders:
        for record in published(claim)[1] if claim.held else ():
            if record not in records:
                records.append(record)
    return records


def take_next_number(claim: "Claim") -> None:
    claim.conflicts += 1
    for other in claims():
        if other is not claim and published(other)[0].lower() == published(claim)[0].lower():
            take_next_number(claim)
