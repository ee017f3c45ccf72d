"""Methods of a TCP socket that few programs use. stream.socket takes each in when it is first asked for."""

import errno

from micropython import const

from ..core import engine, heap
from ..transport import budget, closing, receiving, status
from ..transport.output import output
from ..transport.tcb import ESTABLISHED, LISTEN, Connection
from . import addresses
from .buffers import size_in_bytes
from .constants import MSG_DONTWAIT, MSG_PEEK, SHUT_RD, SHUT_RDWR, SHUT_WR
from .transfer import check, pump

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from ..core.pointers import Buffer
    from .reports import Callback
    from .stream import socket


def _connected(sock: "socket") -> Connection:
    connection = sock._open()
    if connection.tcb.state <= LISTEN and not connection.tcb.fin_received:
        raise OSError(connection.tcb.error or errno.ENOTCONN)
    return connection


def shutdown(sock: "socket", how: int) -> None:
    if how not in (SHUT_RD, SHUT_WR, SHUT_RDWR):
        raise OSError(errno.EINVAL)
    with engine.lock:
        connection = _connected(sock)
        if how != SHUT_WR:
            receiving.discard(connection)
            connection.tcb.ack_now = True
        if how != SHUT_RD:
            closing.shut_down(connection)
        output(connection)


def abort(sock: "socket") -> None:
    """ABORT (RFC 9293 section 3.9.1.6): reset the connection, and close the socket."""
    with engine.lock:
        closing.abort(sock._connection, 0)
        closing.close(sock._connection)


def _status(sock: "socket") -> "dict[str, object]":
    with engine.lock:
        return status.of(sock._connection)


def getsockname(sock: "socket") -> "tuple[str, int]":
    return status.ends(sock._open().words)[0]


def getpeername(sock: "socket") -> "tuple[str, int]":
    return addresses.peer_of(_connected(sock).words)


def getsockopt(sock: "socket", level: int, option: int, size: int = 0) -> "int | bytes":
    heap.load("sockets.options")
    from . import options

    return options.get_option(sock, level, option, size)


def gettimeout(sock: "socket") -> "float | None":
    return None if sock._timeout_ms < 0 else sock._timeout_ms / 1000


def fileno(_sock: "socket") -> int:
    return -1


def sendto(sock: "socket", data: "Buffer", *_: object) -> int:
    return sock.send(data)


def recvfrom(sock: "socket", limit: int, flags: int = 0) -> "tuple[bytes, tuple[str, int]]":
    return sock.recv(limit, flags), addresses.peer_of(sock._connection.words)


def recv_into(sock: "socket", buffer: "Buffer", limit: int = 0, flags: int = 0) -> int:
    if limit < 0:
        raise ValueError("negative size")
    size = size_in_bytes(buffer, True)
    size = min(size, limit or size)
    step = receiving.peek if flags & MSG_PEEK else receiving.take
    timeout_ms = 0 if flags & MSG_DONTWAIT else sock._timeout_ms
    if not size:
        return 0
    return pump(sock._connection, step, buffer, 0, size, 1, timeout_ms) or check(sock._connection, False, timeout_ms)


def _fits(sock: "socket", data: "Buffer") -> bool:
    """Say whether a write would be taken whole, or fail with an error of its own."""
    connection = sock._open()
    tcb = connection.tcb
    if not engine.interrupted():
        with engine.lock:
            tcb.insistent = True
    return size_in_bytes(data, False) <= budget.send_room(connection) or tcb.state < ESTABLISHED or tcb.fin_wanted


def _send_urgent(sock: "socket", data: "Buffer", flags: int) -> int:
    heap.load("transport.urgent")
    from ..transport import urgent

    size = size_in_bytes(data, False)
    with engine.lock:
        connection = sock._open()
        if flags & MSG_DONTWAIT or not sock._timeout_ms:  # the pointer must not pass what can be queued
            size = min(size, budget.send_room(connection))
        if size > 0:
            urgent.mark(connection, size)
    sent = 0
    try:
        sent = sock.send(data, flags & MSG_DONTWAIT)
    finally:
        if sent < size:
            with engine.lock:
                urgent.mark(connection, 0)
    return sent


def urgent_pending(sock: "socket") -> int:
    """Return how many bytes there are to read up to the end of the urgent data, or 0 (MUST-33)."""
    heap.load("transport.urgent")
    from ..transport import urgent

    with engine.lock:
        return urgent.pending(sock._open())


def on_report(sock: "socket", callback: "Callback | None") -> None:
    """Have callback(sock, reason) run in the background on an error or urgent data. None ends that (MUST-47)."""
    heap.load("sockets.reports")
    from . import reports

    sock._open()
    reports.watch(sock, callback)


METHODS: "dict[str, object]" = {
    "shutdown": shutdown,
    "abort": abort,
    "status": _status,
    "getsockname": getsockname,
    "getpeername": getpeername,
    "getsockopt": getsockopt,
    "gettimeout": gettimeout,
    "fileno": fileno,
    "sendto": sendto,
    "recvfrom": recvfrom,
    "recv_into": recv_into,
    "urgent_pending": urgent_pending,
    "on_report": on_report,
    "_fits": _fits,
    "_send_urgent": _send_urgent,
}
