"""Joining the fragments of a packet (RFC 791 section 3.2, RFC 1122 section 3.3.2)."""

from micropython import const

from ..core import clock, engine
from ..core.counters import count
from ..core.records import view
from ..wire.frames import IP_AT, TRANSPORT_AT, incoming
from ..wire.memory import copy
from . import icmp, ipv4
from .icmp import ECHO, ECHO_REPLY, IN_REASSEMBLY, TIME_EXCEEDED
from .ipv4 import HEADER_BYTES, Ipv4, ip_in
from .paths import ADDRESSES_BYTES, arrived

_LARGEST = const(8200)  # of IP payload: 8 KiB behind a UDP or ICMP header
_DATAGRAMS = const(4)
_ALL_BYTES = const(12288)
_PIECES = const(32)  # of one datagram
_LIFETIME = const(15)  # seconds
_QUOTED = const(8)


class _Partial:
    size = 0  # known from the last fragment
    header = b""  # of the first fragment

    def __init__(self, key: "tuple[bytes, object]") -> None:
        self.key = key
        self.path = bytes(arrived)
        self.expires = clock.seconds + _LIFETIME
        self.pieces: "dict[int, bytes]" = {}  # by offset

    def held(self) -> int:
        return sum(map(len, self.pieces.values()))

    def fits(self, start: int, end: int, last: bool) -> bool:
        """Overlaps are refused, since only attacks make them (RFC 5722 has the reasons)."""
        if len(self.pieces) >= _PIECES or self.size and (last or end > self.size):
            return False
        return all(at + len(piece) <= start or at >= end and not last for at, piece in self.pieces.items())

    def join(self, length: int) -> bytearray:
        """Return the first `length` bytes of payload, laid out as `incoming`."""
        buffer = bytearray(TRANSPORT_AT + length)
        buffer[IP_AT:TRANSPORT_AT] = self.header
        for at, piece in self.pieces.items():
            if at < length:
                copy(buffer, piece, TRANSPORT_AT + at, 0, min(len(piece), length - at))
        return buffer


_partials: "list[_Partial]" = []  # oldest first


def _find(identification: object) -> _Partial:
    key = bytes(arrived[:ADDRESSES_BYTES]), identification
    for partial in _partials:
        if partial.key == key:
            return partial
    _partials.append(_Partial(key))
    return _partials[-1]


def receive(length: int, identification: bytes) -> "tuple[bytearray, int] | None":
    """Take the fragment in `incoming`. If that completes a packet, return its buffer and its payload's length.

    IPv6 gives its own `identification`, which is longer than the header's.
    """
    start = (ip_in.fragment & ipv4.FRAGMENT_OFFSET) * 8
    last = not ip_in.fragment & ipv4.MORE_FRAGMENTS
    if not length or length % 8 and not last:
        count("ip_bad_fragment")
        return None
    partial = _find(identification or (ip_in.identification, ip_in.protocol))
    piece = bytes(memoryview(incoming)[TRANSPORT_AT : TRANSPORT_AT + length])
    if partial.pieces.get(start) == piece:
        count("ip_duplicate_fragment")
    elif start + length > _LARGEST or not partial.fits(start, start + length, last):
        _partials.remove(partial)
        count("ip_too_large" if start + length > _LARGEST else "ip_bad_fragment")
    else:
        if not start:
            partial.header = bytes(incoming[IP_AT:TRANSPORT_AT])
        if last:
            partial.size = start + length
        partial.pieces[start] = piece
        if partial.held() == partial.size:
            _partials.remove(partial)
            return _whole(partial), partial.size
    while len(_partials) > _DATAGRAMS or sum(map(_Partial.held, _partials)) > _ALL_BYTES:
        _partials.pop(0)
        count("ip_reassembly_full")
    return None


def _whole(partial: _Partial) -> bytearray:
    buffer = partial.join(partial.size)
    header = view(Ipv4, buffer, IP_AT)
    header.length = HEADER_BYTES + partial.size
    header.fragment = 0
    if partial.size > ipv4.PAYLOAD_LIMIT:
        return buffer
    copy(incoming, buffer, IP_AT, IP_AT, header.length)  # TCP works on `incoming` alone
    return incoming


def expire() -> None:
    while _partials and _partials[0].expires < clock.seconds:
        partial = _partials.pop(0)
        count("ip_reassembly_timeout")
        if 0 in partial.pieces:
            # No ICMP error may be about another (RFC 1122 section 3.2.2).
            if view(Ipv4, partial.header).protocol != ipv4.ICMP or partial.pieces[0][0] in (ECHO, ECHO_REPLY):
                arrived[:] = partial.path
                icmp.send_error(partial.join(_QUOTED), _QUOTED, TIME_EXCEEDED, IN_REASSEMBLY)
    if _partials:
        engine.wake_at(_partials[0].expires + 1)


def reset() -> None:
    _partials.clear()
