"""Skipping extension headers (RFC 8200 section 4), within the bounds that RFC 8504 section 5.3 allows."""

import struct

from micropython import const

from ..core.counters import count
from ..ip.ipv4 import TCP, UDP
from ..wire.frames import TRANSPORT_AT, incoming
from .packet import (
    BAD_FIELD,
    FRAGMENT,
    FRAGMENT_HEADER,
    FRAGMENT_HEADER_BYTES,
    FRAGMENT_OFFSET,
    HOP_BY_HOP,
    ICMPV6,
    MORE_FRAGMENTS,
    NEXT_HEADER,
    PAYLOAD_AT,
    UNKNOWN_HEADER,
    UNKNOWN_OPTION,
    Arrival,
)

_ROUTING = const(43)
_NO_NEXT_HEADER = const(59)
_DESTINATION_OPTIONS = const(60)

_MOST_HEADERS = const(8)
_MOST_OPTIONS = const(16)  # in one header, padding included

# A header is its next header, and its length beyond the first eight bytes in units of eight.
_UNIT = const(8)
_LENGTH = const(1)
_OPTIONS = const(2)
_ROUTING_KIND = const(2)
_SEGMENTS_LEFT = const(3)

# An option is its kind, the length of its value, and that. The kind's top bits say what to do if it is unknown.
_PAD_ONE = const(0)
_ACTION = const(0xC0)
_SKIP = const(0)
_DROP = const(0x40)
_TELL_EVEN_FOR_A_GROUP = const(0x80)


def _complain(arrival: Arrival, code: int, at: int, even_for_a_group: bool = False) -> None:
    if not arrival.fragmented:  # or `incoming` no longer has the packet
        from . import errors

        errors.send_problem(code, at, even_for_a_group)


def _accept_options(arrival: Arrival, buffer: bytearray, at: int, end: int) -> bool:
    for _ in range(_MOST_OPTIONS):
        kind = buffer[at]
        if kind & _ACTION != _SKIP:
            if kind & _ACTION != _DROP:
                _complain(arrival, UNKNOWN_OPTION, at, kind & _ACTION == _TELL_EVEN_FOR_A_GROUP)
            return False
        at += 1 if kind == _PAD_ONE else 2 + (buffer[at + 1] if at + 1 < end else 0)
        if at >= end:
            return at == end
    return False


def _accept(arrival: Arrival, kind: int, buffer: bytearray, at: int, end: int) -> bool:
    if kind != _ROUTING:
        return _accept_options(arrival, buffer, at + _OPTIONS, end)
    if buffer[at + _SEGMENTS_LEFT]:  # this host forwards nothing (and see RFC 5095)
        _complain(arrival, BAD_FIELD, at + _ROUTING_KIND)
        return False
    return True


def skip(arrival: Arrival, end: int) -> "tuple[bytearray, int, int, int] | None":
    """Follow the headers in `incoming`. Return a buffer, a protocol, and where its payload begins and ends."""
    buffer, named_at, at = incoming, NEXT_HEADER, PAYLOAD_AT
    kind = buffer[named_at]
    for skipped in range(_MOST_HEADERS + 1):
        if kind in (TCP, UDP, ICMPV6):
            return buffer, kind, at, end
        if kind == _NO_NEXT_HEADER:
            return None
        if kind not in (_ROUTING, _DESTINATION_OPTIONS, FRAGMENT) and (kind != HOP_BY_HOP or skipped):
            count("ip_unknown_protocol")
            _complain(arrival, UNKNOWN_HEADER, named_at)
            return None
        if at + _UNIT > end or skipped == _MOST_HEADERS:
            break
        if kind != FRAGMENT:
            size = _UNIT * (1 + buffer[at + _LENGTH])
            if at + size > end or not _accept(arrival, kind, buffer, at, at + size):
                break
        elif arrival.fragmented:
            break
        elif struct.unpack_from(FRAGMENT_HEADER, buffer, at)[2] & (FRAGMENT_OFFSET | MORE_FRAGMENTS):
            from . import fragments

            if not (whole := fragments.join(arrival, at, end)):
                return None
            buffer, kind, at, end = whole[0], whole[1], TRANSPORT_AT, TRANSPORT_AT + whole[2]
            arrival.fragmented = True
            continue
        else:  # a packet in one fragment has nothing to do with any other (RFC 6946)
            size, arrival.fragmented = FRAGMENT_HEADER_BYTES, True
        kind, named_at, at = buffer[at], at, at + size
    count("ip6_bad_extension")
    return None
