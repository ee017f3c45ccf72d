"""Reads that wait for a whole result: so many bytes, a line, or all up to the end of the stream.

A result is gathered in small pieces, which any heap can supply, and joined once. A read that fails
gives its pieces back to the connection, so that the next one loses nothing.
"""

import errno

from micropython import const
from uctypes import bytes_at

from ..allocator import heap
from ..core import engine
from ..core.hot import hot
from ..ip.host import show_peer
from ..transport import receiving, rings
from ..transport.put_back import PutBack
from ..transport.tcb import Connection
from ..wire.frames import BUFFER_BYTES, scratch
from ..wire.memory import NEWLINE, line_length
from .constants import MSG_PEEK
from .transfer import UNLIMITED, check, copy_piece, failure, pump, scratch_at

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from .transfer import Step

_SMALL_PIECE = const(768)  # smaller ones are merged, or their overhead would count
_LARGE_RESULT = const(8192)
_GLANCE = const(128)  # most lines are shorter


@hot
def _take(connection: Connection, pieces: "list[bytes]", length: int) -> int:
    """Move the `length` bytes that were peeked into `scratch` from the connection to `pieces`."""
    if length:
        piece = bytes_at(scratch_at, length)
        connection.put_back = connection.put_back  # so that the attribute has its room, should the read fail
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


@hot
def _take_short_line(connection: Connection, pieces: "list[bytes]", _at: int, length: int) -> int:
    """Take a whole line or nothing."""
    length = line_length(scratch, receiving.peek(connection, scratch, 0, min(length, _GLANCE)))
    if not length or scratch[length - 1] != NEWLINE:
        return 0
    pieces.append(bytes_at(scratch_at, length))
    receiving.consume(connection, length)
    return length


def _fill(connection: Connection, step: "Step", pieces: "list[bytes]", limit: int, timeout_ms: int) -> int:
    """Return 0 if the pieces make a result, or the errno that stopped them."""
    size = 0
    while size < limit and not (step is _take_line and size and pieces[-1][-1] == NEWLINE):
        earlier, size = size, pump(connection, step, pieces, size, limit, size + 1, timeout_ms)
        if size == earlier:
            return failure(connection, False, timeout_ms)
        if len(pieces) > 1 and len(pieces[-2]) < _SMALL_PIECE:
            pieces[-2:] = [pieces[-2] + pieces[-1]]
        if earlier // _LARGE_RESULT < size // _LARGE_RESULT:
            heap.prepare_for_lasting()  # then the pieces lie low, and leave one block free for the result
    return 0


def _join(pieces: "list[bytes]") -> bytes:
    try:
        return b"".join(pieces)
    except MemoryError:
        with engine.lock:
            rings.forget_spares()
        heap.make_large_block(pieces)
        return b"".join(pieces)


def _gather(connection: Connection, step: "Step", limit: int, timeout_ms: int) -> "bytes | None":
    pieces: "list[bytes]" = []
    taken = PutBack(pieces)
    try:
        error = _fill(connection, step, pieces, limit, timeout_ms)
        # What a reset cuts short is returned, unless it would pass for a whole stream.
        whole_stream = step is _take_bounded and limit == UNLIMITED
        if not error or pieces and not (whole_stream or error == errno.ETIMEDOUT and not connection.tcb.error):
            return pieces[0] if len(pieces) == 1 else _join(pieces)
    except BaseException:  # MemoryError, or Ctrl-C
        taken.give_to(connection)
        raise
    taken.give_to(connection)
    if error == errno.EAGAIN:
        return None
    raise OSError(error)


def read(connection: Connection, limit: "int | None", one_line: bool, timeout_ms: int) -> "bytes | None":
    limit = UNLIMITED if limit is None or limit < 0 else min(limit, UNLIMITED - 1)
    if not one_line:
        return _gather(connection, _take_bounded, limit, timeout_ms)
    heap.prepare_for_small()
    if connection.tcb.rcv_queued:  # usually the whole line is there
        line: "list[bytes]" = []
        if pump(connection, _take_short_line, line, 0, limit, min(limit, 1), 0):
            return line[0]
    return _gather(connection, _take_line, limit, timeout_ms)


def _peek_with_peer(connection: Connection, results: "list[object]", _at: int, length: int) -> int:
    pieces: "list[bytes]" = []
    if length := copy_piece(connection, pieces, length):
        results.append((pieces[0], show_peer(connection.words)))
    return length


def _take_with_peer(connection: Connection, results: "list[object]", at: int, length: int) -> int:
    if length := _peek_with_peer(connection, results, at, length):
        receiving.consume(connection, length)
    return length


def receive_from(connection: Connection, limit: int, flags: int, timeout_ms: int) -> "tuple[bytes, tuple[str, int]]":
    """recvfrom(), whose result is more than the bytes."""
    results: "list[tuple[bytes, tuple[str, int]]]" = []
    step = _peek_with_peer if flags & MSG_PEEK else _take_with_peer
    if limit < 0:
        raise ValueError("negative size")
    if limit and pump(connection, step, results, 0, min(limit, UNLIMITED), 1, timeout_ms):
        return results[0]
    if limit:
        check(connection, False, timeout_ms)
    return b"", show_peer(connection.words)
