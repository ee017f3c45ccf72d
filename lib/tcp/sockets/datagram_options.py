"""A UDP socket's options."""

import errno

from micropython import const

from ..core import port_errors
from ..ip import host
from ..ip.paths import ADDRESS_BYTES, DIFFSERV, TTL
from ..udp import holdings
from ..udp.endpoints import LARGEST_QUEUE, Endpoint
from .constants import (
    IP_ADD_MEMBERSHIP,
    IP_DROP_MEMBERSHIP,
    IP_MULTICAST_TTL,
    IP_TOS,
    IP_TTL,
    IPPROTO_IP,
    IPPROTO_IPV6,
    IPV6_JOIN_GROUP,
    IPV6_LEAVE_GROUP,
    SO_BROADCAST,
    SO_ERROR,
    SO_RCVBUF,
    SO_REUSEADDR,
    SOL_SOCKET,
)

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from ..core.pointers import Buffer

_IPV6_BYTES = const(16)
_IPV6_MULTICAST = const(0xFF)  # a first byte
_INDEX_BYTES = const(4)

_PATH = {(IPPROTO_IP, IP_TTL): (TTL, 1), (IPPROTO_IP, IP_TOS): (DIFFSERV, 0)}  # where, and the least it can be
_ATTRIBUTES = {  # name, and the most it can be
    (SOL_SOCKET, SO_REUSEADDR): ("reuse_address", 1),
    (SOL_SOCKET, SO_BROADCAST): ("broadcast", 1),
    (SOL_SOCKET, SO_RCVBUF): ("limit", LARGEST_QUEUE),
    (IPPROTO_IP, IP_MULTICAST_TTL): ("multicast_ttl", 255),
}


def _ipv4_group(request: bytes) -> bytes:
    group, local = request[:ADDRESS_BYTES], request[ADDRESS_BYTES:]
    if len(local) != ADDRESS_BYTES or not host.is_multicast(group):
        raise ValueError("expected 8 bytes: a multicast group, and 0.0.0.0 or the board's address")
    if local not in (host.ANY, host.address):
        raise OSError(port_errors.EADDRNOTAVAIL, "not this board's address")
    return group


def _ipv6_group(request: bytes) -> bytes:
    """The interface's index is ignored, since there is only one."""
    if len(request) not in (_IPV6_BYTES, _IPV6_BYTES + _INDEX_BYTES) or request[0] != _IPV6_MULTICAST:
        raise ValueError("expected 20 bytes: an IPv6 multicast group, and any interface's index")
    if not host.ipv6:
        raise OSError(errno.EINVAL, "IPv6 is off: make the socket with AF_INET6")
    return request[:_IPV6_BYTES]


def _set_membership(endpoint: Endpoint, wanted: bool, group: bytes) -> None:
    if not wanted:
        if group not in endpoint.groups:
            raise OSError(port_errors.EADDRNOTAVAIL, "not a member")
        holdings.leave(endpoint, group)
    elif group not in endpoint.groups:
        holdings.join(endpoint, group)


def _number(value: "int | Buffer") -> int:
    return int(value) if isinstance(value, (int, bool)) else int.from_bytes(value[:4], "little")


def set_option(endpoint: Endpoint, level: int, option: int, value: "Buffer") -> None:
    key = level, option
    if option in (IP_ADD_MEMBERSHIP, IP_DROP_MEMBERSHIP):
        _set_membership(endpoint, option == IP_ADD_MEMBERSHIP, _ipv4_group(bytes(memoryview(value))))
    elif level == IPPROTO_IPV6 and option in (IPV6_JOIN_GROUP, IPV6_LEAVE_GROUP):
        _set_membership(endpoint, option == IPV6_JOIN_GROUP, _ipv6_group(bytes(memoryview(value))))
    elif key in _ATTRIBUTES:
        name, most = _ATTRIBUTES[key]
        setattr(endpoint, name, max(min(_number(value), most), 0))
    elif key in _PATH:
        at, least = _PATH[key]
        if not least <= _number(value) <= 255:
            raise OSError(errno.EINVAL, f"the value must be {least}-255")
        endpoint.path[at] = _number(value)
    else:
        print("Warning: setsockopt() option not implemented:", level, option)  # as lwIP's sockets do


def get_option(endpoint: Endpoint, level: int, option: int) -> int:
    key = level, option
    if key in _ATTRIBUTES:
        return int(getattr(endpoint, _ATTRIBUTES[key][0]))
    if key in _PATH:
        return endpoint.path[_PATH[key][0]]
    if key != (SOL_SOCKET, SO_ERROR):
        raise OSError(port_errors.ENOPROTOOPT)
    error, endpoint.error = endpoint.error, 0
    return error
