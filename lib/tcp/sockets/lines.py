"""readline(). A line stays in the queue until it is whole, so that a timeout loses none of it."""

from micropython import const

from ..core import engine
from ..transport.queues import END, await_data
from .transfer import DONT_WAIT, PEEK, checked, outcome, receive

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Any

_GLANCE = const(128)
_PIECE = const(1024)  # a longer line is taken out in pieces, or it could fill the window


def _ready(sock: "Any", limit: int) -> int:
    """Return how many bytes of the line to take now, 0 to wait, END or a negative errno."""
    connection = sock._connection
    limit = min(limit, _PIECE, connection.tcb.rcv_buf >> 1)
    size = 0
    while size < min(connection.tcb.rcv_queued, limit):
        size = min(connection.tcb.rcv_queued, limit if size else min(limit, _GLANCE))
        if length := receive(sock, PEEK | DONT_WAIT, size, checked).find(b"\n") + 1:
            return int(length)
    return size if size == limit else _unfinished(sock, size)


def _unfinished(sock: "Any", size: int) -> int:
    with engine.lock:
        if sock._connection.tcb.rcv_queued > size:
            return 0
        ended = await_data(sock._connection)
    return size if size and (ended or not sock._timeout_ms) else ended


def readline(sock: "Any", limit: int = -1) -> "bytes | None":
    line = b""
    began = -1
    while limit and not line.endswith(b"\n"):
        size = _ready(sock, limit if limit > 0 else _PIECE)
        if size > 0:
            line += receive(sock, DONT_WAIT, size, checked)
            limit -= size
            began = -1
        elif size < 0 or (size := (began := engine.wait(sock._timeout_ms, began))) < 0:
            return line if line or size == END else outcome(size)  # type: ignore[return-value]
    return line
