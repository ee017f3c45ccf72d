"""A UDP socket's options."""

import errno

from micropython import const

from ..core import engine
from ..ip import host
from ..transport import udp

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Any

_SOL_SOCKET = const(1)
_SO_CALLBACK = const(20)
_IP_ADD_MEMBERSHIP = const(0x400)
_IP_DROP_MEMBERSHIP = const(0x401)
_ENOPROTOOPT = const(92)
_EADDRNOTAVAIL = const(99)

_ERROR = _SOL_SOCKET, 0x1007
_PATH = {(0, 2): 8, (0, 1): 9}  # IP_TTL and IP_TOS, by where the path has them
_ATTRIBUTES = {  # name, and the most it can be
    (_SOL_SOCKET, 4): ("reuse_address", 1),
    (_SOL_SOCKET, 0x20): ("broadcast", 1),
    (_SOL_SOCKET, 0x1002): ("limit", udp.ALL_QUEUES),
    (0, 33): ("multicast_ttl", 255),
}


def leave(endpoint: udp.Endpoint, group: bytes) -> None:
    from ..ip import igmp

    endpoint.groups = tuple(each for each in endpoint.groups if each != group)
    igmp.leave(group)


def _set_membership(endpoint: udp.Endpoint, wanted: bool, request: bytes) -> None:
    from ..ip import igmp

    group = request[:4]
    if len(request) != 8 or not 224 <= group[0] < 240:
        raise ValueError("expected 8 bytes: a multicast group, and 0.0.0.0 or the board's address")
    if request[4:] not in (host.ANY, host.address):
        raise OSError(_EADDRNOTAVAIL, "not this board's address")
    if not wanted:
        if group not in endpoint.groups:
            raise OSError(_EADDRNOTAVAIL, "not a member")
        leave(endpoint, group)
    elif group not in endpoint.groups:
        igmp.join(group)
        endpoint.groups += (group,)


def _number(value: "Any") -> int:
    return int(value) if isinstance(value, (int, bool)) else int.from_bytes(value[:4], "little")


def set_option(sock: "Any", level: int, option: int, value: "Any") -> None:
    key = level, option
    if option == _SO_CALLBACK:
        from . import callbacks

        return callbacks.watch(sock, value)
    with engine.lock:
        endpoint = sock._opened()
        if option in (_IP_ADD_MEMBERSHIP, _IP_DROP_MEMBERSHIP):
            _set_membership(endpoint, option == _IP_ADD_MEMBERSHIP, bytes(memoryview(value)))
        elif key in _ATTRIBUTES:
            name, most = _ATTRIBUTES[key]
            setattr(endpoint, name, max(min(_number(value), most), 0))
        elif key in _PATH:
            if not option - 1 <= _number(value) <= 255:
                raise OSError(errno.EINVAL, f"the value must be {option - 1}-255")
            endpoint.path[_PATH[key]] = _number(value)
        else:
            print("Warning: setsockopt() option not implemented:", level, option)  # as lwIP's sockets do


def get_option(endpoint: udp.Endpoint, level: int, option: int) -> int:
    key = level, option
    if key in _ATTRIBUTES:
        return int(getattr(endpoint, _ATTRIBUTES[key][0]))
    if key in _PATH:
        return endpoint.path[_PATH[key]]
    if key != _ERROR:
        raise OSError(_ENOPROTOOPT)
    error, endpoint.error = endpoint.error, 0
    return error
