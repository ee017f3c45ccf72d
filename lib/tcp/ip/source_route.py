"""The source route options on the wire (RFC 791 section 3.1, RFC 1122 section 3.2.1.8).

A route here is the option's type, followed by the addresses between this host and the peer.
"""

from micropython import const

from ..wire.frames import outgoing
from . import host

_LONGEST = const(40)  # of a header's options
_LOOSE = const(131)
_STRICT = const(137)


def _hops(option: bytes) -> "list[bytes] | None":
    if not (3 <= len(option) < _LONGEST and option[0] in (_LOOSE, _STRICT) and option[1] == len(option)):
        return None
    hops = [option[at : at + 4] for at in range(3, len(option), 4)]
    if any(len(hop) < 4 or not hop[0] or host.is_group(hop) or host.is_own(hop) for hop in hops):
        return None
    return hops


def specified(option: bytes) -> "bytes | None":
    """Return the route in a program's option, which may be padded. As on Linux, it leaves out the destination."""
    option = option.lstrip(b"\1")
    if len(option) < 3 or option[option[1] :].strip(b"\0\1") or option[2] != 4:
        return None
    hops = _hops(option[: option[1]])
    return None if hops is None else option[:1] + b"".join(hops)


def returning(option: bytes) -> "bytes | None":
    """Return the way back along a received route, if it ends here. This host forwards nothing."""
    hops = _hops(option)
    return None if hops is None or option[2] <= len(option) else option[:1] + b"".join(reversed(hops))


def as_option(route: bytes) -> bytes:
    return bytes((route[0], len(route) + 2, 4)) + route[1:]


def insert(route: bytes, length: int) -> int:
    """Send the packet in `outgoing` to the first hop, with the rest in an option. Return its new length."""
    if len(route) == 1:
        return length
    option = as_option(route[:1] + route[5:] + outgoing[36:40]) + b"\0"
    outgoing[36 : 20 + length + len(option)] = route[1:5] + option + outgoing[40 : 20 + length]
    length += len(option)
    outgoing[20] += len(option) >> 2
    outgoing[22], outgoing[23] = divmod(length, 256)
    return length
