"""The connections, found by their addresses and ports in constant time."""

import micropython
from micropython import const

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Any

    from ..core.pointers import object, ptr16, ptr32
    from .tcb import Connection

_BUCKETS = const(64)
_STATE = const(5)
_LISTEN = const(2)

_buckets: "list[tuple[Connection, ...]]" = [()] * _BUCKETS
_last: "Any" = None
bound: "list[Connection]" = []  # have a port but no peer: listeners among them
size = 0
limit = 300


@micropython.viper
def _bucket(path: ptr16) -> int:
    mixed = path[3] ^ path[6] ^ path[7]
    return (mixed ^ mixed >> 6 ^ mixed >> 11) & (_BUCKETS - 1)


@micropython.viper
def _matches(words: ptr32, path: ptr32) -> bool:
    return words[3] == path[3] and words[1] == path[1] and words[0] == path[0] and ptr16(words)[_STATE] > _LISTEN


def find(path: "object") -> "Any":
    global _last
    if _last and _matches(_last.words, path):
        return _last
    for connection in _buckets[_bucket(path)]:
        if _matches(connection.words, path):
            _last = connection
            return connection
    return None


def add(connection: "Connection") -> None:
    global size
    index = _bucket(connection.words)
    _buckets[index] = (connection,) + _buckets[index]
    size += 1


def remove(connection: "Connection") -> None:
    global size, _last
    index = _bucket(connection.words)
    bucket = _buckets[index]
    if connection in bucket:
        at = bucket.index(connection)
        _buckets[index] = bucket[:at] + bucket[at + 1 :]
        size -= 1
        _last = None
    if connection in bound:
        bound.remove(connection)


def connections() -> "list[Connection]":
    return [connection for bucket in _buckets for connection in bucket]
