"""Moving bytes between a program and its connection, for as long as the socket's timeout allows."""

import errno

from micropython import const
from uctypes import addressof, bytes_at

from ..allocator import heap
from ..core import clock, engine
from ..core.counters import traffic
from ..core.errors import EPIPE
from ..core.hot import frequent, hot
from ..transport import budget, closing, receiving, rings
from ..transport.receiving import take
from ..transport.sending import put
from ..transport.tcb import SYN_SENT, Connection
from ..wire.frames import SCRATCH_BYTES, scratch
from .buffers import size_in_bytes
from .constants import MSG_PEEK

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from collections.abc import Callable

    from ..core.pointers import Buffer

    # It moves at most so many bytes to or from a place in the data, without blocking, and returns how many.
    Step = Callable[[Connection, Buffer, int, int], int]

UNLIMITED = const(0x1FFFFFFF)  # bytes
_TOP_UPS = const(3)
_BATCHES_IN_LINK = const(8)
_BACKLOG = const(3200)  # bytes that keep the bus busy while the program has its turn
_LARGE_PIECE = const(1000)

scratch_at = addressof(scratch)


@hot
def pump(connection: Connection, step: "Step", data: object, at: int, end: int, enough: int, timeout_ms: int) -> int:
    """Take steps through `data` from `at` towards `end`, and return the place reached.

    That is short of `enough` only if the connection can move no more, or nothing has moved for `timeout_ms`.
    """
    if engine.interrupted():
        return _pump_in_callback(connection, step is put, data, at, end, timeout_ms)
    began = -1  # of the present wait
    reached = unacknowledged = 0  # at that time
    struck = True
    try:
        while at < enough:
            moved = 0
            seen = traffic.received
            if heap.has_chores:
                heap.do_chores()
            with engine.lock:
                if step is not put and budget.has_rivals(connection.tcb):
                    _empty_link()
                at += step(connection, data, at, end - at)
                if at < enough and not _is_over(connection, step is put):
                    if step is put:
                        connection.tcb.insistent = timeout_ms != 0
                    engine.work()
                    moved = step(connection, data, at, end - at)
                    at += moved
                if step is put:
                    engine.keep_up()
            if at < enough and not moved:
                if began < 0 or at > reached or step is put and connection.tcb.snd_queued < unacknowledged:
                    began, reached, unacknowledged = clock.now, at, connection.tcb.snd_queued
                left = engine.time_left(timeout_ms, began)
                if not left or _is_over(connection, step is put):
                    break
                engine.pause(left, seen)
        struck = False
    finally:
        if struck and at and step is take:
            _unread(connection, data, at)
    return at


def _put_back_copy(connection: Connection, buffer: "Buffer", count: int) -> bool:
    """Return false if there is no heap for a copy of the buffer's first bytes."""
    try:
        from ..transport.put_back import PutBack

        PutBack([bytes_at(addressof(buffer), count)]).give_to(connection)
    except engine.SHORTAGES:
        return False
    return True


def _unread(connection: Connection, buffer: "Buffer", count: int) -> None:
    """An exception, such as Ctrl-C, keeps readinto() from telling what it has read. The stream must get no hole."""
    if _put_back_copy(connection, buffer, count):
        return
    try:
        with engine.lock:
            receiving.discard(connection)
            connection.tcb.discarding = connection.tcb.fin_received = False  # or it would seem to end cleanly
            closing.abort(connection, errno.ENOBUFS)
    except MemoryError:
        pass  # it has failed by then, and the repairs do the rest


@hot
def _empty_link() -> None:
    """A read opens a window. Let what the open ones have brought wait in the queues, where there is room for it."""
    for _ in range(_BATCHES_IN_LINK):
        if not engine.work() or traffic.waiting < _BACKLOG:
            break


@hot
def _is_over(connection: Connection, writing: bool) -> bool:
    tcb = connection.tcb
    if writing:
        return tcb.state < SYN_SENT or tcb.fin_wanted
    return receiving.has_ended(connection) and not (tcb.rcv_queued or tcb.put_back)


def _pump_in_callback(connection: Connection, writing: bool, data: object, at: int, end: int, timeout_ms: int) -> int:
    from . import postponed

    if writing and not _is_over(connection, True):
        return postponed.write(connection, data, at, end, timeout_ms)
    return postponed.give_up(at, 0 if _is_over(connection, writing) else timeout_ms)


def require_open(connection: Connection) -> Connection:
    if connection.tcb.closed:
        raise OSError(errno.EBADF)
    return connection


def failure(connection: Connection, writing: bool, timeout_ms: int) -> int:
    """Return the errno that says why pump() stopped short, or 0 at the end of the stream."""
    tcb = connection.tcb
    if not _is_over(connection, writing):
        return errno.ETIMEDOUT if timeout_ms else errno.EAGAIN
    if tcb.closed:
        return errno.EBADF
    if not writing and (tcb.fin_received or tcb.discarding):
        return 0
    return tcb.error or (EPIPE if tcb.fin_wanted else errno.ENOTCONN)


def check(connection: Connection, writing: bool, timeout_ms: int) -> int:
    """A socket method has moved nothing. Raise the reason, or return 0 at the end of the stream."""
    if error := failure(connection, writing, timeout_ms):
        raise OSError(error)
    return 0


def check_stream(connection: Connection, writing: bool, timeout_ms: int) -> "int | None":
    """As check(), but a stream method says None where a socket method raises EAGAIN."""
    return check(connection, writing, timeout_ms) if timeout_ms or _is_over(connection, writing) else None


def _peek_large(connection: Connection, length: int) -> bytes:
    """Return nothing if the heap has no block for it. A short read will do then."""
    try:
        return rings.as_bytes(connection.received, connection.tcb.rcv_head, length)
    except MemoryError:
        rings.forget_spares()  # the program may need a large block next
        return b""


@hot
def copy_piece(connection: Connection, pieces: "list[bytes]", length: int) -> int:
    """Add unread bytes to `pieces`, and leave them unread."""
    tcb = connection.tcb
    if length > SCRATCH_BYTES and tcb.rcv_queued > SCRATCH_BYTES and not tcb.put_back:
        if piece := _peek_large(connection, min(length, tcb.rcv_queued)):
            pieces.append(piece)
            return len(piece)
    length = receiving.peek(connection, scratch, 0, min(length, SCRATCH_BYTES))
    if length:
        pieces.append(bytes_at(scratch_at, length))
    return length


def peek_piece(connection: Connection, pieces: "list[bytes]", _at: int, length: int) -> int:
    return copy_piece(connection, pieces, length)


@hot
def take_piece(connection: Connection, pieces: "list[bytes]", _at: int, length: int) -> int:
    """A step that reads. Nothing is taken from the queue until there was memory for it."""
    tcb = connection.tcb
    for _ in range(_TOP_UPS):  # each piece costs the program a round of its loop, so make it a full one
        if not (traffic.waiting and tcb.rcv_queued < length and engine.work()):
            break
    length = copy_piece(connection, pieces, length)
    if length > _LARGE_PIECE:
        heap.prepare_for_more_like(pieces[-1])
    if length:
        receiving.consume(connection, length)
    return length


# What each of a socket's usual reads and writes asks of the pump, and what it makes of the outcome.


@hot
def write(connection: Connection, data: "Buffer", first: int, second: int, timeout_ms: int) -> "int | None":
    start = first if second >= 0 else 0
    limit = second if second >= 0 else first
    end = size_in_bytes(data, False)
    if 0 <= limit < end - start:
        end = start + limit
    if not 0 <= start < end:
        return 0
    if not timeout_ms and end - start <= _BACKLOG:  # a longer write is part of a stream, and leaves nothing behind
        heap.prepare_for_small()
    count = pump(connection, put, data, start, end, end, timeout_ms) - start
    if count == end - start or count and (not timeout_ms or _is_over(connection, True)):
        return count
    return check_stream(connection, True, timeout_ms)  # after a timeout, a part must not pass for the whole


def send(connection: Connection, data: "Buffer", timeout_ms: int) -> int:
    size = size_in_bytes(data, False)
    count = pump(connection, put, data, 0, size, size, timeout_ms)
    if size and not count:
        check(connection, True, timeout_ms)
    return count


@frequent
def send_all(connection: Connection, data: "Buffer", timeout_ms: int) -> None:
    size = size_in_bytes(data, False)
    if pump(connection, put, data, 0, size, size, timeout_ms) < size:
        check(connection, True, timeout_ms)


@hot
def read_into(connection: Connection, buffer: "Buffer", limit: int, timeout_ms: int) -> "int | None":
    size = size_in_bytes(buffer, True)
    if 0 <= limit < size:
        size = limit
    count = pump(connection, take, buffer, 0, size, size, timeout_ms)
    if count == size or count and not timeout_ms:
        return count
    if not count:
        return check_stream(connection, False, timeout_ms)
    return _cut_short(connection, buffer, count, timeout_ms)


def _cut_short(connection: Connection, buffer: "Buffer", count: int, timeout_ms: int) -> int:
    """readinto() has not filled its buffer. After a timeout, that must not pass for the end of the stream."""
    timed_out = not connection.tcb.error and failure(connection, False, timeout_ms) == errno.ETIMEDOUT
    if timed_out and _put_back_copy(connection, buffer, count):
        raise OSError(errno.ETIMEDOUT)
    return count


@hot
def receive(connection: Connection, limit: int, flags: int, timeout_ms: int) -> bytes:
    pieces: "list[bytes]" = []
    if pump(connection, peek_piece if flags & MSG_PEEK else take_piece, pieces, 0, limit, 1, timeout_ms):
        return pieces[0]
    check(connection, False, timeout_ms)
    return b""


def receive_into(connection: Connection, buffer: "Buffer", limit: int, flags: int, timeout_ms: int) -> int:
    if limit < 0:
        raise ValueError("negative size")
    size = size_in_bytes(buffer, True)
    step = receiving.peek if flags & MSG_PEEK else take
    count = pump(connection, step, buffer, 0, min(size, limit or size), min(size, 1), timeout_ms)
    return count or size and check(connection, False, timeout_ms)


@hot
def read_ready(connection: Connection, limit: int) -> "bytes | None":
    """read() on a socket that does not block."""
    pieces: "list[bytes]" = []
    if pump(connection, take_piece, pieces, 0, limit, 1, 0):
        return pieces[0]
    return None if check_stream(connection, False, 0) is None else b""
