"""inet_pton() and inet_ntop()."""

import errno

from ..ip import host
from ..ip.paths import ADDRESS_BYTES
from .constants import AF_INET6


def inet_pton(af: int, text: str) -> bytes:
    if af == AF_INET6:
        from ..ip6.text import parse

        address = parse(text)
    else:
        address = host.parse(text)
    if not address:
        raise OSError(errno.EINVAL, "not an IPv6 address" if af == AF_INET6 else "not an IPv4 address")
    return address


def inet_ntop(af: int, address: bytes) -> str:
    if af != AF_INET6:
        return "%d.%d.%d.%d" % tuple(address[:ADDRESS_BYTES])
    from ..ip6.address import UNSPECIFIED
    from ..ip6.text import show

    if len(address) != len(UNSPECIFIED):
        raise ValueError("an IPv6 address is 16 bytes")
    return show(bytes(address))
