"""The endpoints and multicast groups that the program's sockets hold. The stack's own services take none of these."""

import errno

from micropython import const

from ..allocator import heap
from ..core.counters import count
from ..ip import host, igmp
from ..ip.paths import ADDRESS_BYTES
from . import endpoints
from .endpoints import Endpoint

_SOCKETS = const(32)
_GROUPS = const(64)  # of each version of IP


def _owned() -> "list[Endpoint]":
    return [endpoint for endpoint in endpoints.in_use if endpoint.owner]


def add(endpoint: Endpoint) -> None:
    if len(_owned()) >= _SOCKETS:
        release_dropped()
        if len(_owned()) >= _SOCKETS:
            raise OSError(errno.ENOBUFS, "too many UDP sockets: close one")
    endpoints.in_use.insert(0, endpoint)


def release(endpoint: Endpoint) -> None:
    endpoint.released = True
    endpoint.queue.clear()
    while endpoint.groups:
        leave(endpoint, endpoint.groups[0])
    if endpoint in endpoints.in_use:
        endpoints.in_use.remove(endpoint)


def release_dropped() -> None:
    owned = _owned()
    for endpoint in heap.with_dropped_sockets(owned, [each.owner for each in owned]):
        count("udp_dropped_sockets")
        release(endpoint)


def _is_one_too_many(group: bytes) -> bool:
    if sum(len(endpoint.groups) for endpoint in endpoints.in_use) < _GROUPS:
        return False  # amid a set's garbage for each, the groups would come to lie all over a short heap
    joined = {each for endpoint in endpoints.in_use for each in endpoint.groups if len(each) == len(group)}
    return group not in joined and len(joined) >= _GROUPS


def join(endpoint: Endpoint, group: bytes) -> None:
    if _is_one_too_many(group):
        release_dropped()
        if _is_one_too_many(group):
            raise OSError(errno.ENOBUFS, "too many multicast groups")
    groups = endpoint.groups + (group,)
    endpoint.groups = endpoint.groups  # so that the attribute has its room, and nothing can fail after the join
    if len(group) == ADDRESS_BYTES:
        igmp.join(group)
    elif host.ipv6:
        host.ipv6.join(group)
    endpoint.groups = groups


def leave(endpoint: Endpoint, group: bytes) -> None:
    endpoint.groups = tuple(each for each in endpoint.groups if each != group)
    if len(group) == ADDRESS_BYTES:
        igmp.leave(group)
    elif host.ipv6:
        host.ipv6.leave(group)
