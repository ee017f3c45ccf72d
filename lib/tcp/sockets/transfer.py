"""Moving bytes between a program and its connection, for as long as the socket's timeout allows."""

import errno

import micropython
from micropython import const

from ..core.engine import keep_up, lock, rest, work
from ..transport.pool import fetch
from ..transport.queues import await_data, put, take
from ..wire.frames import outgoing
from .buffers import size_in_bytes

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Any

    from ..core.pointers import object, ptr16

WRITE = const(1)
WHOLE = const(2)  # go on after the first bytes
DONT_WAIT = const(4)
PEEK = const(8)
_END = const(-1)
_ETIMEDOUT = const(110)
_SCRATCH_BYTES = const(1536)

# tcb.LAYOUT
_RCV_HEAD = const(18)
_RCV_QUEUED = const(19)

_scratch = memoryview(outgoing)  # idle while the lock is held here


def _as_bytes(view: memoryview, size: int) -> bytes:
    return bytes(view[:size])


@micropython.viper
def pump(sock: object, mode: int, buffer: object, at: int, limit: int) -> int:
    """Move the buffer from byte `at` on, or `limit` bytes of it if that is not negative.

    Return how many were moved; if none, 0 at the end of the stream or a negative errno. An error
    that follows some bytes is left for the next call, unless the bytes can be put back.
    """
    size = int(size_in_bytes(buffer, mode & WRITE == 0)) - at
    if at < 0:
        size = 0
    elif limit >= 0 and limit < size:
        size = limit
    move = put if mode & WRITE else take
    connection = sock._connection
    done = 0
    began = -1
    while done < size:
        before = done
        result = 0
        with lock:
            polled = False
            while True:
                result = int(move(connection, buffer, at + done, size - done))
                if result > 0:
                    done += result
                    if mode & WHOLE == 0:
                        size = done
                if polled or result < 0 or done == size:
                    break
                polled = True
                work()
            if mode & WRITE:
                keep_up()
        if done > before:
            began = -1
        elif result == 0:
            result = began = int(rest(0 if mode & DONT_WAIT else int(sock._timeout_ms), began))
        if result < 0:
            if done and mode == WHOLE and result == -_ETIMEDOUT:
                return int(_cut_short(sock, buffer, done, result))
            return done if done or result == _END else result
    return done


@micropython.viper
def receive(sock: object, mode: int, limit: int, on_error: object) -> object:
    """Wait for data, and return up to `limit` bytes: none at the end of the stream. Or on_error(-errno)."""
    connection = sock._connection
    tcb = ptr16(connection.words)
    began = -1
    while True:
        result = 0
        with lock:
            if tcb[_RCV_QUEUED] == 0:
                result = int(await_data(connection))
                if result == 0:
                    work()
            if tcb[_RCV_QUEUED]:
                if limit > tcb[_RCV_QUEUED]:
                    limit = tcb[_RCV_QUEUED]
                view = _scratch if limit <= _SCRATCH_BYTES else memoryview(bytearray(limit))
                fetch(connection.received, tcb[_RCV_HEAD], view, 0, limit)
                data = _as_bytes(view, limit)  # before it is taken, in case memory runs out
                if mode & PEEK == 0:
                    take(connection, None, 0, limit)
                return data
        if result == 0:
            result = began = int(rest(0 if mode & DONT_WAIT else int(sock._timeout_ms), began))
        if result == _END:
            return b""
        if result < 0:
            return on_error(result)


def gather(sock: "Any", first: bytes, limit: int) -> bytes:
    """Go on to `limit` bytes, or to the end if it is negative."""
    pieces = [first]
    while (limit := limit - len(pieces[-1])) and (data := receive(sock, 0, limit if limit > 0 else 0xFFFF, int)):
        if data.__class__ is int:
            first = b"".join(pieces)
            if _cut_short(sock, first, len(first), data) < 0 or limit < 0:
                raise OSError(-data)
            return first
        pieces.append(data)
    return b"".join(pieces)


def _cut_short(sock: "Any", buffer: "Any", size: int, error: int) -> int:
    from . import short_reads

    return short_reads.outcome(sock, buffer, size, error)


def checked(result: int) -> int:
    if result < 0:
        raise OSError(-result)
    return result


def outcome(result: int) -> "int | None":
    """As checked(), but a stream method says None where a socket method raises EAGAIN."""
    return result if result >= 0 else None if result == -errno.EAGAIN else checked(result)
