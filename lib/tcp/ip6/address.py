"""IPv6 addresses (RFC 4291). An address is sixteen bytes."""

from micropython import const

ADDRESS_BYTES = const(16)
PREFIX_BYTES = const(8)  # of an address that is made from a MAC address
_MULTICAST = const(0xFF)
LINK_SCOPE = const(2)

UNSPECIFIED = bytes(ADDRESS_BYTES)
LOOPBACK = UNSPECIFIED[1:] + b"\1"
LINK_LOCAL_PREFIX = b"\xfe\x80\0\0\0\0\0\0"
IPV4_MAPPED = b"\0\0\0\0\0\0\0\0\0\0\xff\xff"  # and then the IPv4 address


def link_group(end: bytes) -> bytes:
    """Return the group in ff02:: that has these last bytes."""
    return b"\xff\2" + UNSPECIFIED[2 + len(end) :] + end


ALL_NODES = link_group(b"\1")
ALL_ROUTERS = link_group(b"\2")


def solicited_node(address: bytes) -> bytes:
    return link_group(b"\1\xff" + address[-3:])


def is_multicast(address: bytes) -> bool:
    return address[0] == _MULTICAST


def scope(group: bytes) -> int:
    return group[1] & 0xF


def is_link_local(address: bytes) -> bool:
    """This counts the groups that reach no farther than the link."""
    if address[0] == _MULTICAST:
        return scope(address) <= LINK_SCOPE
    return address[0] == 0xFE and address[1] & 0xC0 == 0x80


def is_host(address: bytes) -> bool:
    """Say whether a host on a network can have this address. ::/8 has the loopback and the IPv4-mapped ones."""
    return address[0] != _MULTICAST and (address[0] != 0 or any(address[: len(IPV4_MAPPED) - 2]))


def common_bits(first: bytes, second: bytes) -> int:
    """Return the length of the prefix that two addresses share."""
    for at in range(ADDRESS_BYTES):
        if different := first[at] ^ second[at]:
            bits = 8 * (at + 1)
            while different:
                different >>= 1
                bits -= 1
            return bits
    return 8 * ADDRESS_BYTES


def from_mac(prefix: bytes, mac: bytearray) -> bytes:
    """Modified EUI-64 (appendix A)."""
    return prefix[:PREFIX_BYTES] + bytes((mac[0] ^ 2, mac[1], mac[2], 0xFF, 0xFE)) + mac[3:]
