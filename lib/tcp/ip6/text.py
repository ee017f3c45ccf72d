"""IPv6 addresses as text (RFC 4291 section 2.2, RFC 5952). Using this does not switch IPv6 on."""

import struct

from micropython import const

from ..ip import host
from .address import ADDRESS_BYTES, IPV4_MAPPED

_GROUPS = const(8)


def _packed(part: str, may_end_dotted: bool) -> "bytes | None":
    groups = part.split(":") if part else []
    dotted = host.parse(groups.pop()) if may_end_dotted and groups and "." in groups[-1] else b""
    if dotted is None or any(not 0 < len(group) <= 4 or group.strip("0123456789abcdef") for group in groups):
        return None
    return b"".join([int(group, 16).to_bytes(2, "big") for group in groups]) + dotted


def parse(text: str) -> "bytes | None":
    """Return the address, or None if `text` is something else. There is one link, so a zone such as %0 is ignored."""
    before, gap, after = text.lower().partition("%")[0].partition("::")
    start, end = _packed(before, not gap), _packed(after, True)
    if start is None or end is None:
        return None
    missing = ADDRESS_BYTES - len(start) - len(end)
    return start + bytes(missing) + end if (missing > 0 if gap else missing == 0) else None


def show(address: bytes) -> str:
    if address.startswith(IPV4_MAPPED):
        return "::ffff:%d.%d.%d.%d" % tuple(address[len(IPV4_MAPPED) :])
    text = ":%x:%x:%x:%x:%x:%x:%x:%x:" % struct.unpack("!8H", address)
    for zeros in range(_GROUPS, 1, -1):  # the first of the longest runs is left out
        before, run, after = text.partition(":" + "0:" * zeros)
        if run:
            return before[1:] + "::" + after[:-1]
    return text[1:-1]
