"""The endpoints and multicast groups that the program's sockets hold. The stack's own services take none of these."""

import errno

from micropython import const

from ..allocator import heap
from ..core.counters import count
from ..ip import igmp
from . import endpoints
from .endpoints import Endpoint

_SOCKETS = const(32)
_GROUPS = const(16)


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
    return len({group} | {each for endpoint in endpoints.in_use for each in endpoint.groups}) > _GROUPS


def join(endpoint: Endpoint, group: bytes) -> None:
    if _is_one_too_many(group):
        release_dropped()
        if _is_one_too_many(group):
            raise OSError(errno.ENOBUFS, "too many multicast groups")
    groups = endpoint.groups + (group,)
    endpoint.groups = endpoint.groups  # so that the attribute has its room, and nothing can fail after the join
    igmp.join(group)
    endpoint.groups = groups


def leave(endpoint: Endpoint, group: bytes) -> None:
    endpoint.groups = tuple(each for each in endpoint.groups if each != group)
    igmp.leave(group)
