"""What each of a TCP socket's usual reads and writes asks of the pump, and what it makes of the outcome."""

from micropython import const

from ..core import placement
from ..core.hot import hot
from ..transport.receiving import take
from ..transport.sending import put
from ..transport.tcb import Connection
from .buffers import size_in_bytes
from .constants import MSG_PEEK
from .transfer import check, check_stream, peek_piece, pump, take_piece

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from ..core.pointers import Buffer
    from .stream import socket


@hot
def write(connection: Connection, data: "Buffer", first: int, second: int, timeout_ms: int) -> "int | None":
    start = first if second >= 0 else 0
    limit = second if second >= 0 else first
    end = size_in_bytes(data, False)
    if 0 <= limit < end - start:
        end = start + limit
    if not 0 <= start < end:
        return 0
    if not timeout_ms:
        placement.keep_top_free()
    count = pump(connection, put, data, start, end, end, timeout_ms) - start
    if count:
        return count
    return check_stream(connection, True, timeout_ms)


def send(connection: Connection, data: "Buffer", timeout_ms: int) -> int:
    size = size_in_bytes(data, False)
    count = pump(connection, put, data, 0, size, size, timeout_ms)
    if size and not count:
        check(connection, True, timeout_ms)
    return count


def send_all(connection: Connection, data: "Buffer", timeout_ms: int) -> None:
    size = size_in_bytes(data, False)
    if pump(connection, put, data, 0, size, size, timeout_ms) < size:
        check(connection, True, timeout_ms)


@hot
def read_into(sock: "socket", buffer: "Buffer", limit: int, timeout_ms: int) -> "int | None":
    size = size_in_bytes(buffer, True)
    if 0 <= limit < size:
        size = limit
    count = pump(sock._connection, take, buffer, 0, size, size, timeout_ms)
    if count == size or count and not timeout_ms:
        return count
    if not count:
        return check_stream(sock._connection, False, timeout_ms)
    return sock._cut_short(buffer, count)  # type: ignore[no-any-return, unused-ignore]


@hot
def receive(connection: Connection, limit: int, flags: int, timeout_ms: int) -> bytes:
    pieces: "list[bytes]" = []
    if pump(connection, peek_piece if flags & MSG_PEEK else take_piece, pieces, 0, limit, 1, timeout_ms):
        return pieces[0]
    check(connection, False, timeout_ms)
    return b""


@hot
def read_ready(connection: Connection, limit: int) -> "bytes | None":
    """read() on a socket that does not block."""
    pieces: "list[bytes]" = []
    if pump(connection, take_piece, pieces, 0, limit, 1, 0):
        return pieces[0]
    return None if check_stream(connection, False, 0) is None else b""
