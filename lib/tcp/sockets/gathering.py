"""Reads that wait for a whole result: so many bytes, a line, or all up to the end of the stream.

A result is gathered in small pieces, which any heap can supply, and joined once. A read that fails
gives its pieces back to the connection, so that the next one loses nothing.
"""

import errno

from micropython import const
from uctypes import bytes_at

from ..core import clock, engine, heap, placement
from ..core.hot import hot
from ..transport import receiving
from ..transport.tcb import Connection
from ..wire.frames import BUFFER_BYTES, scratch
from ..wire.memory import line_length
from .transfer import UNLIMITED, failure, pump, scratch_at

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from ..core.pointers import Buffer
    from .stream import socket
    from .transfer import Step

_SMALL_PIECE = const(768)  # smaller ones are merged, or their overhead would count
_LARGE_RESULT = const(8192)
_GLANCE = const(128)  # most lines are shorter


@hot
def _take(connection: Connection, pieces: "list[bytes]", length: int) -> int:
    """Move the `length` bytes that were peeked into `scratch` from the connection to `pieces`."""
    if length:
        piece = bytes_at(scratch_at, length)
        unread = receiving.unread(connection)
        pieces.append(piece)
        try:
            receiving.consume(connection, length)
        finally:
            if receiving.unread(connection) == unread:  # Ctrl-C came first. Put back, they would be read twice.
                pieces.pop()
    return length


@hot
def _take_bounded(connection: Connection, pieces: "list[bytes]", _at: int, length: int) -> int:
    return _take(connection, pieces, receiving.peek(connection, scratch, 0, min(length, BUFFER_BYTES)))


@hot
def _take_line(connection: Connection, pieces: "list[bytes]", at: int, length: int) -> int:
    length = receiving.peek(connection, scratch, 0, min(length, BUFFER_BYTES if at else _GLANCE))
    return _take(connection, pieces, line_length(scratch, length))


def _put_back(connection: Connection, pieces: "list[bytes]") -> None:
    heap.load("transport.put_back")
    from ..transport import put_back

    with engine.lock:
        put_back.keep(connection, pieces)


def _fill(sock: "socket", step: "Step", pieces: "list[bytes]", limit: int) -> int:
    """Return 0 if the pieces make a result, or the errno that stopped them. The timeout is for the whole call."""
    timeout_ms, began = sock._timeout_ms, clock.after(clock.staleness())
    size = sum(map(len, pieces))
    while size < limit and not (step is _take_line and size and pieces[-1].endswith(b"\n")):
        earlier, size = size, pump(sock._connection, step, pieces, size, limit, size + 1, timeout_ms)
        if size == earlier:
            return failure(sock._connection, False, sock._timeout_ms)
        if len(pieces) > 1 and len(pieces[-2]) < _SMALL_PIECE:
            pieces[-2:] = [pieces[-2] + pieces[-1]]
        if earlier // _LARGE_RESULT < size // _LARGE_RESULT:
            heap.pack()  # then the pieces lie low, and leave one block free for the result
        if timeout_ms > 0 and (limit < UNLIMITED or step is _take_line):  # a whole stream may take as long as it moves
            timeout_ms = max(sock._timeout_ms - clock.since(began), 0)
    return 0


def _join(pieces: "list[bytes]") -> bytes:
    try:
        return b"".join(pieces)
    except MemoryError:
        heap.load("sockets.settling")
        from .settling import settle

        heap.unload("sockets.settling")
        settle(pieces)
        return b"".join(pieces)


def _gather(sock: "socket", step: "Step", pieces: "list[bytes]", limit: int) -> "bytes | None":
    try:
        error = _fill(sock, step, pieces, limit)
        # What a reset cuts short is returned, unless it would pass for a whole stream.
        whole_stream = step is _take_bounded and limit == UNLIMITED
        if not error or pieces and not (whole_stream or error == errno.ETIMEDOUT and not sock._connection.tcb.error):
            return pieces[0] if len(pieces) == 1 else _join(pieces)
    except BaseException:  # MemoryError, or Ctrl-C
        if pieces:
            _put_back(sock._connection, pieces)
        raise
    if pieces:
        _put_back(sock._connection, pieces)
    if error == errno.EAGAIN:
        return None
    raise OSError(error)


def read(sock: "socket", limit: int) -> "bytes | None":
    if limit < 0 or limit > _LARGE_RESULT:
        heap.load("transport.put_back")  # while there is memory for it
    return _gather(sock, _take_bounded, [], UNLIMITED if limit < 0 else min(limit, UNLIMITED - 1))


def readline(sock: "socket", limit: "int | None" = -1) -> "bytes | None":
    limit = UNLIMITED if limit is None or limit < 0 else min(limit, UNLIMITED)
    placement.keep_top_free()
    pieces: "list[bytes]" = []
    if limit and sock._connection.tcb.rcv_queued:  # usually the whole line is there
        pump(sock._connection, _take_line, pieces, 0, limit, 1, 0)
        if pieces and pieces[0].endswith(b"\n"):
            return pieces[0]
    return _gather(sock, _take_line, pieces, limit)


def cut_short(sock: "socket", buffer: "Buffer", size: int) -> int:
    """readinto() has not filled its buffer. After a timeout, that must not pass for the end of the stream."""
    connection = sock._connection
    if connection.tcb.error or failure(connection, False, sock._timeout_ms) != errno.ETIMEDOUT:
        return size
    try:
        _put_back(connection, [bytes(memoryview(buffer)[:size])[:size]])  # its items may be wider than bytes
    except MemoryError:
        return size
    raise OSError(errno.ETIMEDOUT)


METHODS: "dict[str, object]" = {"readline": readline, "_read_whole": read, "_cut_short": cut_short}
