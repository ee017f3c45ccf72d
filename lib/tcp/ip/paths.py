"""A path is how transports see addresses: 16 bytes that say who talks to whom, and with what IP header."""

from micropython import const

from ..core.hot import frequent, warm
from ..core.records import fixed

LOCAL = const(0)  # an address whose first byte is 0 is "any"
PEER = const(4)
TTL = const(8)
DIFFSERV = const(9)
# The next two bytes are free for whoever owns the path. In `arrived` they say:
TO_GROUP = const(10)  # that the packet must get no reply, since it was broadcast or multicast
ECN = const(11)
PEER_PORT = const(12)  # big-endian, in the order in which the ports arrive
LOCAL_PORT = const(14)
PORTS = const(PEER_PORT)
PATH_BYTES = const(16)

ADDRESS_BYTES = const(4)
ADDRESSES_BYTES = const(8)
USUAL_TTL = const(64)

# An IPv6 address appears as a handle (see ip6/handles.py), whose first byte no IPv4 packet may have.
IPV6_NET = const(253)
IPV6_GROUP_NET = const(254)
WITH_IPV6 = const(3)  # this byte of an "any" address is 0 for IPv4 alone

arrived = fixed(PATH_BYTES)  # the path of the packet being received, ready for a reply
arrived[TTL] = USUAL_TTL


def local_address(path: "bytes | bytearray") -> bytes:
    return bytes(path[LOCAL:PEER])


@frequent
def peer_address(path: "bytes | bytearray") -> bytes:
    return bytes(path[PEER:ADDRESSES_BYTES])


@warm
def port(path: "bytes | bytearray", end: int) -> int:
    """`end` is LOCAL_PORT or PEER_PORT."""
    return path[end] << 8 | path[end + 1]


def set_port(path: bytearray, end: int, number: int) -> None:
    path[end], path[end + 1] = number >> 8, number & 0xFF


def set_address(path: bytearray, end: int, address: bytes) -> None:
    """`end` is LOCAL or PEER."""
    path[end : end + ADDRESS_BYTES] = address


def new_path(local: bytes, local_port: int, peer: bytes, peer_port: int, ttl: int = USUAL_TTL) -> bytearray:
    path = bytearray(PATH_BYTES)
    path[:ADDRESSES_BYTES] = local + peer
    path[TTL] = ttl
    set_port(path, LOCAL_PORT, local_port)
    set_port(path, PEER_PORT, peer_port)
    return path


@frequent
def identity(path: "bytes | bytearray") -> bytes:
    """Return the addresses and ports alone."""
    return bytes(path[:ADDRESSES_BYTES] + path[PORTS:PATH_BYTES])
