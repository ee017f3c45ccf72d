"""Methods of a TCP socket that few programs use. stream.socket takes each in when it is first asked for."""

import errno

from micropython import const

from ..core import engine
from ..transport import closing, pool, status
from ..transport.output import output
from ..transport.tcb import LISTEN
from . import addresses
from .buffers import size_in_bytes
from .transfer import DONT_WAIT, checked, pump

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Any

_MSG_DONTWAIT = const(2)
_SHUT_RD = const(0)
_SHUT_WR = const(1)
_SHUT_RDWR = const(2)


def _connected(sock: "Any") -> "Any":
    connection = sock._open()
    if connection.tcb.state <= LISTEN and not connection.tcb.fin_received:
        raise OSError(connection.error or errno.ENOTCONN)
    return connection


def shutdown(sock: "Any", how: int) -> None:
    if how not in (_SHUT_RD, _SHUT_WR, _SHUT_RDWR):
        raise OSError(errno.EINVAL)
    with engine.lock:
        connection = _connected(sock)
        if how != _SHUT_WR:
            connection.tcb.discarding = connection.tcb.ack_now = 1
            closing.drop_received(connection)
        if how != _SHUT_RD:
            closing.shut_down(connection)
        output(connection)


def abort(sock: "Any") -> None:
    """ABORT (RFC 9293 section 3.9.1.6): reset the connection, and close the socket."""
    with engine.lock:
        closing.abort(sock._connection, 0)
        closing.close(sock._connection)


def _status(sock: "Any") -> "dict[str, object]":
    with engine.lock:
        return status.of(sock._connection)


def getsockname(sock: "Any") -> "tuple[str, int]":
    return status.ends(sock._open().words)[0]


def getpeername(sock: "Any") -> "tuple[str, int]":
    return addresses.peer_of(_connected(sock).words)


def getsockopt(sock: "Any", level: int, option: int, size: int = 0) -> "int | bytes":
    from . import options

    return options.get_option(sock, level, option, size)


def gettimeout(sock: "Any") -> "float | None":
    return None if sock._timeout_ms < 0 else float(sock._timeout_ms / 1000)


def fileno(_sock: "Any") -> int:
    return -1


def sendto(sock: "Any", data: "Any", *_: "Any") -> int:
    return int(sock.send(data))


def recvfrom(sock: "Any", limit: int, flags: int = 0) -> "tuple[bytes, tuple[str, int]]":
    return sock.recv(limit, flags), addresses.peer_of(sock._connection.words)


def recv_into(sock: "Any", buffer: "Any", limit: int = 0, flags: int = 0) -> int:
    size = size_in_bytes(buffer, True)
    return checked(pump(sock, DONT_WAIT if flags & _MSG_DONTWAIT else 0, buffer, 0, min(size, limit or size)))


def _fits(sock: "Any", size: int) -> bool:
    """Say whether a write of `size` bytes would be taken whole, or fail with an error of its own."""
    with engine.lock:
        connection = sock._open()
        tcb = connection.tcb
        chunks = pool.room(connection.sending, 2 * (tcb.snd_wnd > tcb.snd_queued))
        room = min(tcb.snd_buf - tcb.snd_queued, (chunks << 10) + (-(tcb.snd_head + tcb.snd_queued) & 1023))
        return bool(size <= room or tcb.state <= LISTEN or tcb.fin_wanted)


def _send_urgent(sock: "Any", data: "Any", flags: int) -> int:
    from ..transport import urgent

    size = len(data.encode()) if isinstance(data, str) else size_in_bytes(data, False)
    with engine.lock:
        tcb = sock._open().tcb
        if flags & _MSG_DONTWAIT or not sock._timeout_ms:  # the pointer must not pass what can be queued
            size = min(size, tcb.snd_buf - tcb.snd_queued)
        if size > 0:
            urgent.mark(sock._connection, size)
    sent = 0
    try:
        sent = sock.send(data, flags & _MSG_DONTWAIT)
    finally:
        if sent < size:
            with engine.lock:
                urgent.mark(sock._connection, 0)
    return int(sent)


def urgent_pending(sock: "Any") -> int:
    """Return how many bytes there are to read up to the end of the urgent data, or 0 (MUST-33)."""
    from ..transport import urgent

    with engine.lock:
        return urgent.pending(sock._open())


def on_report(sock: "Any", callback: "Any") -> None:
    """Have callback(sock, reason) run in the background on an error or urgent data. None ends that (MUST-47)."""
    from . import reports

    sock._open()
    reports.watch(sock, callback)


METHODS: "dict[str, Any]" = {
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
