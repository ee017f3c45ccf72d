"""Moving bytes between a program and its connection, for as long as the socket's timeout allows."""

import errno

import micropython
from micropython import const

from ..core import engine
from ..transport import pool
from ..transport.queues import END, await_data, move

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Any

    from ..core.pointers import object
    from ..transport.tcb import Connection

WRITE = const(1)
WHOLE = const(2)  # go on after the first bytes
DONT_WAIT = const(4)
_END = const(-1)
_LINE_PIECE = const(1024)


@micropython.viper
def pump(sock: object, mode: int, buffer: object, at: int, size: int) -> int:
    """Return how many bytes were moved; if none, 0 at the end of the stream or a negative errno.

    An error that follows some bytes is left for the next call, so that those bytes are not lost.
    """
    done = 0
    began = -1
    while done < size:
        result = int(move(sock._connection, mode & WRITE, buffer, at + done, size - done))
        if result > 0:
            done += result
            began = -1
            if mode & WHOLE == 0 or done == size:
                break
        if result >= 0:
            result = began = int(engine.wait(0 if mode & DONT_WAIT else sock._timeout_ms, began))
        if result < 0:
            return done if done or result == _END else result
    return done


def _offered(connection: "Connection", limit: int, line: bool, patient: bool) -> int:
    """Return how many bytes the next read should take, 0 to wait, END or a negative errno."""
    with engine.lock:
        tcb = connection.tcb
        size = min(tcb.rcv_queued, limit)
        if size and not line:
            return int(size)
        # A line stays in the queue until it is whole, so that a timeout loses none of it.
        if size and (length := pool.line_length(connection.received, tcb.rcv_head, size)):
            return int(length)
        if size >= min(limit, _LINE_PIECE, tcb.rcv_buf >> 1):
            return int(size)
        ended = await_data(connection)
        return int(size if size and (ended or not patient) else ended)


def available(sock: "Any", limit: int, line: bool, timeout_ms: int) -> int:
    """Wait for something to read. Return its size, 0 at the end of the stream, or a negative errno."""
    began = -1
    while not (result := _offered(sock._connection, limit, line, timeout_ms != 0)):
        if (began := engine.wait(timeout_ms, began)) < 0:
            return began
    return 0 if result == END else result


def take(sock: "Any", size: int) -> bytearray:
    data = bytearray(size)
    done = pump(sock, DONT_WAIT, data, 0, size)
    return data if done == size else data[: max(done, 0)]  # another thread was quicker


def gather(sock: "Any", limit: int, line: bool) -> "bytes | None":
    """read() and readline(): up to `limit` bytes, or without limit if it is negative."""
    data = b""
    while limit:
        size = available(sock, limit if limit > 0 else 0xFFFF, line, sock._timeout_ms)
        if size <= 0:
            if size and not data:
                return outcome(size)  # type: ignore[return-value, unused-ignore]
            break
        data = data + take(sock, size) if not data or line else _extended(data, take(sock, size))
        limit -= size
        if line and data[-1:] == b"\n":
            break
    return data if isinstance(data, bytes) else bytes(data)


def _extended(data: "Any", more: bytearray) -> "Any":
    if isinstance(data, bytes):
        data = bytearray(data)
    data.extend(more)
    return data


def checked(result: int) -> int:
    if result < 0:
        raise OSError(-result)
    return result


def outcome(result: int) -> "int | None":
    """As checked(), but a stream method says None where a socket method raises EAGAIN."""
    return None if result == -errno.EAGAIN else checked(result)
