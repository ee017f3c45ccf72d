"""Moving bytes between a program and its connection, for as long as the socket's timeout allows."""

import errno

from micropython import const
from uctypes import addressof, bytes_at

from ..core import clock, engine, gaps, heap
from ..core.counters import traffic
from ..core.errors import EPIPE
from ..core.hot import hot
from ..transport import budget, receiving, rings
from ..transport.sending import put
from ..transport.tcb import SYN_SENT, Connection
from ..wire.frames import SCRATCH_BYTES, scratch

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

    # It moves at most so many bytes to or from a place in the data, without blocking, and returns how many.
    Step = Callable[[Connection, Any, int, int], int]

UNLIMITED = const(0x1FFFFFFF)  # bytes
_TOP_UPS = const(3)
_BATCHES_IN_LINK = const(8)
_BACKLOG = const(3200)  # bytes that keep the bus busy while the program has its turn
_LARGE_PIECE = const(1000)

scratch_at = addressof(scratch)


@hot
def pump(connection: Connection, step: "Step", data: object, at: int, end: int, enough: int, timeout_ms: int) -> int:
    """Take steps through `data` from `at` towards `end`, and return the place reached.

    That is short of `enough` only if the time is up, or the connection can move no more.
    """
    if engine.interrupted():
        return _pump_in_callback(connection, step is put, data, at, end, timeout_ms)
    began = -1
    while at < enough:
        moved = 0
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
            if began < 0:
                began = clock.now
            left = engine.time_left(timeout_ms, began)
            if not left or _is_over(connection, step is put):
                break
            engine.pause(left)
    return at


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
    heap.load("sockets.postponed")
    from . import postponed

    if writing and not _is_over(connection, True):
        return postponed.write(connection, data, at, end, timeout_ms)
    return postponed.give_up(at, 0 if _is_over(connection, writing) else timeout_ms)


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
    if min(length, tcb.rcv_queued) > _LARGE_PIECE:
        gaps.fill_if_reopened()
    length = copy_piece(connection, pieces, length)
    if length:
        receiving.consume(connection, length)
    return length
