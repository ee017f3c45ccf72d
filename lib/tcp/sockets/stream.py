"""The socket class, as MicroPython's boards have it. By itself it is a TCP socket."""

import errno
import io

from micropython import const

from ..core import engine, gaps, heap
from ..core.clock import LONGEST_SPAN_MS
from ..core.hot import hot, warm
from ..core.ioctl import STREAM_CLOSE, STREAM_FLUSH, STREAM_POLL
from ..core.records import LARGEST_U30
from ..transport import closing, dispatch, opening, table, timers  # noqa: F401  (two register themselves)
from ..transport.tcb import LISTEN, Connection
from . import addresses, calls, readiness
from .constants import (
    AF_INET,
    IPPROTO_TCP,
    MSG_DONTWAIT,
    MSG_OOB,
    SO_CALLBACK,
    SO_REUSEADDR,
    SO_YIELD,
    SOCK_STREAM,
    SOL_SOCKET,
)
from .transfer import UNLIMITED

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

    from ..core.pointers import Buffer

other_class: "Callable[[type[socket], int, int, int], type[socket]]"  # unless TCP over IPv4; tcp.socket gives it


class socket(io.IOBase):
    _timeout_ms = -1
    _connection: Connection

    def __new__(cls, af: int = AF_INET, type: int = SOCK_STREAM, proto: int = 0) -> "socket":
        if af != AF_INET or type != SOCK_STREAM or proto not in (0, IPPROTO_TCP):
            cls = other_class(cls, af, type, proto)  # noqa: F821
        table.socket_types.add(id(cls))
        return object.__new__(cls)

    def __init__(self, af: int = AF_INET, type: int = SOCK_STREAM, proto: int = 0) -> None:
        self._adopt(opening.new_connection())

    @warm
    def _adopt(self, connection: Connection) -> None:
        self._connection = connection
        connection.tcb.owner = id(self) - id(connection) & LARGEST_U30

    def _open(self) -> Connection:
        if self._connection.tcb.closed:
            raise OSError(errno.EBADF)
        return self._connection

    def __enter__(self) -> "socket":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __getattr__(self, name: str) -> "Any":
        """Methods that many programs never use stay out of RAM until one does."""
        method: object
        if name in ("readline", "_read_whole", "_cut_short"):
            heap.load("sockets.gathering")
            from . import gathering

            method = gathering.METHODS[name]
        else:
            heap.load("sockets.extra_methods")
            from . import extra_methods

            if name not in extra_methods.METHODS:
                raise AttributeError(f"'socket' object has no attribute '{name}'")
            method = extra_methods.METHODS[name]
        setattr(socket, name, method)
        return getattr(self, name)

    def settimeout(self, seconds: "float | None") -> None:
        forever = seconds is None or seconds < 0
        self._timeout_ms = -1 if forever else int(min((seconds or 0) * 1000 + 0.999, LONGEST_SPAN_MS))

    def setblocking(self, blocking: bool) -> None:
        self._timeout_ms = -1 if blocking else 0

    def setsockopt(self, level: int, option: int, value: "Any") -> None:
        if level == SOL_SOCKET and option == SO_REUSEADDR:  # every server sets it
            with engine.lock:
                self._open().tcb.reuse_address = value not in (0, b"\0\0\0\0")
        elif level == SOL_SOCKET and option == SO_YIELD and callable(value or int):
            self._open().give_way = value
        elif level == SOL_SOCKET and option == SO_CALLBACK:
            heap.load("sockets.callbacks")
            from . import callbacks

            callbacks.watch(self, value)
        else:
            heap.load("sockets.options")
            from . import options

            options.set_option(self, level, option, value)

    def makefile(self, *_: object, **__: object) -> "socket":
        return self

    def bind(self, address: "Any") -> None:
        heap.load("transport.binding")
        from ..transport import binding

        local, port = addresses.split(address)
        if not self._open().give_way:
            binding.ask_to_give_way(port)
        with engine.lock:
            binding.bind(self._open(), local, port)

    def listen(self, backlog: int = 2) -> None:
        heap.load("transport.binding")
        from ..transport import binding

        heap.unload("transport.binding")
        with engine.lock:
            binding.listen(self._open(), int(backlog))

    def accept(self) -> "tuple[socket, tuple[str, int]]":
        if child := self._first_pending():
            return self._take(child)
        for _ in engine.attempts(self._timeout_ms):
            if child := self._first_pending():
                return self._take(child)
        raise engine.timed_out(self._timeout_ms)

    @warm
    def _first_pending(self) -> "Connection | None":
        listener = self._connection
        if listener.tcb.state != LISTEN:
            raise OSError(self._open().tcb.error or errno.EINVAL)
        for child in listener.pending:
            if child.is_acceptable():
                return child
        return None

    @warm
    def _take(self, child: Connection) -> "tuple[socket, tuple[str, int]]":
        """No jump follows the taking, so Ctrl-C cannot drop the connection on its way to the program."""
        accepted = object.__new__(socket), addresses.peer_of(child.words)
        with engine.lock:
            if child in self._connection.pending and child.is_acceptable():  # or it changed before the lock was taken
                accepted[0]._adopt(child)
                self._connection.pending.remove(child)
                return accepted
        return self.accept()

    def connect(self, address: "Any") -> None:
        heap.load("sockets.connecting")
        from .connecting import connect

        connect(self, address)

    @warm
    def close(self) -> None:
        if engine.interrupted():
            engine.postpone(self._close)
        elif self._connection.settings:
            heap.load("sockets.options")
            from . import options

            options.close(self)
        else:
            with engine.lock:
                self._close()
                engine.keep_up()

    @warm
    def _close(self) -> None:
        if not self._connection.tcb.closed:
            closing.close(self._connection)

    @hot
    def write(self, data: "Buffer", first: int = -1, second: int = -1) -> "int | None":
        """write(data), write(data, limit) or write(data, offset, limit)."""
        if gaps.due:
            gaps.fill_if_reopened()
        return calls.write(self._connection, data, first, second, self._timeout_ms)

    @hot
    def send(self, data: "Buffer", flags: int = 0) -> int:
        if flags & MSG_OOB:
            return int(self._send_urgent(data, flags))
        return calls.send(self._connection, data, 0 if flags & MSG_DONTWAIT else self._timeout_ms)

    def sendall(self, data: "Buffer") -> None:
        if not self._timeout_ms and not self._fits(data):
            raise OSError(errno.EAGAIN)  # before any of it is sent
        calls.send_all(self._connection, data, self._timeout_ms)

    @hot
    def readinto(self, buffer: "Buffer", limit: int = -1) -> "int | None":
        if gaps.due:
            gaps.fill_if_reopened()
        return calls.read_into(self, buffer, limit, self._timeout_ms)

    @hot
    def recv(self, limit: int, flags: int = 0) -> bytes:
        if limit <= 0:
            return bytes(limit)  # which raises if it is negative
        limit = min(limit, UNLIMITED)
        return calls.receive(self._connection, limit, flags, 0 if flags & MSG_DONTWAIT else self._timeout_ms)

    @hot
    def read(self, limit: "int | None" = -1) -> "bytes | None":
        if limit == 0:
            return b""
        if self._timeout_ms:
            return self._read_whole(limit or -1)  # type: ignore[no-any-return, unused-ignore]
        return calls.read_ready(self._connection, limit if limit and 0 < limit < UNLIMITED else UNLIMITED)

    @hot
    def ioctl(self, request: int, events: int) -> int:
        return readiness.poll(self._connection, events) if request == STREAM_POLL else self._control(request)

    def _control(self, request: int) -> int:
        if request == STREAM_CLOSE:  # from ssl, perhaps in a finaliser: it must not raise
            try:
                self.close()
            except (OSError, MemoryError):
                return -errno.EIO
        return 0 if request in (STREAM_CLOSE, STREAM_FLUSH) else -errno.EINVAL


table.socket_types.add(id(socket))
