"""Fragmentation and reassembly (RFC 791 section 3.2, RFC 1122 sections 3.3.2 and 3.3.3)."""

import os

from micropython import const

from ..core import clock, engine
from ..core.counters import count
from ..wire.frames import incoming, outgoing
from ..wire.memory import copy
from . import ipv4

_LARGEST = const(8200)  # of IP payload: 8 KiB behind a UDP or ICMP header
_DATAGRAMS = const(4)
_ALL_BYTES = const(12288)
_PIECES = const(32)  # of one datagram
_LIFETIME = const(15)  # seconds
_PIECE = const(1480)
_MORE = const(0x2000)


class _Partial:
    size = 0  # known from the last fragment
    header = b""  # of the first fragment

    def __init__(self, key: bytes) -> None:
        self.key = key
        self.path = bytes(ipv4.arrived)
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
        buffer = bytearray(40 + length)
        buffer[20:40] = self.header
        for at, piece in self.pieces.items():
            if at < length:
                copy(buffer, piece, 40 + at, 0, min(len(piece), length - at))
        return buffer


_partials: "list[_Partial]" = []  # oldest first


def _find() -> _Partial:
    key = bytes(incoming[32:40] + incoming[24:26] + incoming[29:30])
    for partial in _partials:
        if partial.key == key:
            return partial
    _partials.append(_Partial(key))
    return _partials[-1]


def receive(length: int) -> None:
    """Take the fragment in `incoming`, which has `length` bytes of payload."""
    start = ((incoming[26] & 0x1F) << 8 | incoming[27]) * 8
    last = not incoming[26] & _MORE >> 8
    if not length or length & 7 and not last:
        return count("ip_bad_fragment")
    partial = _find()
    piece = bytes(memoryview(incoming)[40 : 40 + length])
    if partial.pieces.get(start) == piece:
        return count("ip_duplicate_fragment")
    if start + length > _LARGEST or not partial.fits(start, start + length, last):
        _partials.remove(partial)
        return count("ip_too_large" if start + length > _LARGEST else "ip_bad_fragment")
    if not start:
        partial.header = bytes(incoming[20:40])
    if last:
        partial.size = start + length
    partial.pieces[start] = piece
    if partial.held() == partial.size:
        _partials.remove(partial)
        _deliver(partial)
    while len(_partials) > _DATAGRAMS or sum(map(_Partial.held, _partials)) > _ALL_BYTES:
        _partials.pop(0)
        count("ip_reassembly_full")


def _deliver(partial: _Partial) -> None:
    buffer = partial.join(partial.size)
    partial.pieces.clear()
    buffer[22], buffer[23] = divmod(partial.size + 20, 256)
    buffer[26] = 0
    if partial.size <= _PIECE:  # TCP works on `incoming` alone
        copy(incoming, buffer, 20, 20, 20 + partial.size)
        buffer = incoming
    ipv4.deliver(buffer, buffer[29], partial.size)


def _expire() -> None:
    while _partials and _partials[0].expires < clock.seconds:
        partial = _partials.pop(0)
        count("ip_reassembly_timeout")
        # No ICMP error may be about another (RFC 1122 section 3.2.2).
        if 0 in partial.pieces and (partial.header[9] != 1 or partial.pieces[0][0] in (0, 8)):
            from . import icmp

            ipv4.arrived[:] = partial.path
            icmp.send_error(partial.join(8), 8, 11, 1)


def send(path: bytearray, protocol: int, payload: bytearray) -> None:
    identification = os.urandom(2)  # RFC 7739 section 5.2
    for at in range(0, len(payload), _PIECE):
        size = min(_PIECE, len(payload) - at)
        place = at >> 3 | _MORE * (at + size < len(payload))
        outgoing[20:26] = bytes((0x45, path[9], size + 20 >> 8, size + 20 & 255)) + identification
        outgoing[26:40] = bytes((place >> 8, place & 255, path[8], protocol, 0, 0)) + path[:8]
        copy(outgoing, payload, 40, at, size)
        ipv4.route(size + 20, 0)


engine.tasks.append(_expire)
engine.resets.append(_partials.clear)
