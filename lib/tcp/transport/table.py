"""The connections, found by their addresses and ports in constant time."""

import micropython
from micropython import const

from .tcb import Connection

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from ..core.pointers import object, ptr16, ptr32

_BUCKETS = const(64)
_STATE = const(5)
_LISTEN = const(2)

_buckets: "list[tuple[Connection, ...]]" = [()] * _BUCKETS
bound: "list[Connection]" = []  # have a port but no peer: listeners among them
expected = [Connection(bytearray(112))]  # the connection that header prediction tries first
socket_types: "set[int]" = set()  # id() of each class of socket, for dropped.py
size = 0
limit = 300


@micropython.viper
def _bucket(path: ptr16) -> int:
    mixed = path[3] ^ path[6] ^ path[7]
    return (mixed ^ mixed >> 6 ^ mixed >> 11) & (_BUCKETS - 1)


@micropython.viper
def find(path: ptr32) -> object:
    for connection in _buckets[_bucket(path)]:
        words = ptr32(connection.words)
        if (words[3] ^ path[3]) | (words[1] ^ path[1]) | (words[0] ^ path[0]) == 0 and ptr16(words)[_STATE] > _LISTEN:
            return connection
    return None


def add(connection: "Connection") -> None:
    global size
    index = _bucket(connection.words)
    _buckets[index] = (connection,) + _buckets[index]
    size += 1
    expected[0] = connection


def remove(connection: "Connection") -> None:
    global size
    index = _bucket(connection.words)
    bucket = _buckets[index]
    if connection in bucket:
        at = bucket.index(connection)
        _buckets[index] = bucket[:at] + bucket[at + 1 :]
        size -= 1
    elif connection in bound:
        bound.remove(connection)


def connections() -> "list[Connection]":
    return [connection for bucket in _buckets for connection in bucket]
