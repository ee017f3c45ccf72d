"""The connections, found by their addresses and ports in constant time."""

from micropython import const

from ..core.hot import hot, warm
from ..ip.paths import ADDRESSES_BYTES, IPV6_NET, LOCAL, LOCAL_PORT, PEER, PEER_PORT, PORTS, WITH_IPV6
from ..wire.memory import same_word
from .tcb import LISTEN, Connection

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from collections.abc import Callable

_BUCKETS = const(64)
CROWD = const(32)  # from this many connections on, some may have been dropped without close()

_buckets: "list[tuple[Connection, ...]]" = [()] * _BUCKETS
bound: "list[Connection]" = []  # have a port but no peer: listeners among them
size = 0
limit = 300


@hot
def _bucket(path: bytearray) -> int:
    """Mix the bytes that vary most. Linux counts its ports up in twos."""
    peer_port = path[PEER_PORT + 1]
    return (peer_port ^ peer_port >> 6 ^ path[LOCAL_PORT + 1] ^ path[ADDRESSES_BYTES - 1]) % _BUCKETS


@hot
def find(path: bytearray) -> "Connection | None":
    for connection in _buckets[_bucket(path)]:
        if (
            same_word(connection.words, path, PORTS, PORTS)
            and same_word(connection.words, path, PEER, PEER)
            and same_word(connection.words, path, LOCAL, LOCAL)
            and connection.tcb.state > LISTEN
        ):
            return connection
    return None


@warm
def find_listener(path: bytearray) -> "Connection | None":
    for listener in bound:
        words = listener.words
        if words[LOCAL_PORT + 1] == path[LOCAL_PORT + 1] and words[LOCAL_PORT] == path[LOCAL_PORT]:
            if listener.tcb.state == LISTEN and (
                same_word(words, path, LOCAL, LOCAL) if words[LOCAL] else path[LOCAL] != IPV6_NET or words[WITH_IPV6]
            ):
                return listener
    return None


@warm
def add(connection: Connection) -> None:
    global size
    index = _bucket(connection.words)
    _buckets[index] = (connection,) + _buckets[index]
    size += 1


@warm
def remove(connection: Connection) -> None:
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


def for_each(job: "Callable[[Connection], object]") -> None:
    """Run a job for every connection. This needs no heap, and a job that finds none stops no other."""
    failure = None
    for bucket in _buckets:
        for connection in bucket:
            try:
                job(connection)
            except MemoryError as error:
                failure = error
    if failure:
        raise failure
