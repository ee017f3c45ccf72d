"""The socket class, as MicroPython's boards have it. By itself it is a TCP socket."""

import errno
import io

from micropython import const

from ..core import engine
from ..transport import closing, dispatch, opening, table, timers  # noqa: F401  (two register themselves)
from . import addresses
from .buffers import size_in_bytes
from .transfer import checked, gather, outcome, pump, receive

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Any

_WRITE = const(1)  # modes of pump()
_WHOLE = const(2)
_MSG_PEEK = const(1)
_MSG_DONTWAIT = const(2)
_MSG_OOB = const(0x10)
_LISTEN = const(2)
_ESTABLISHED = const(5)
_POLL_IN = const(1)
_STREAM_FLUSH = const(1)
_STREAM_POLL = const(3)
_STREAM_CLOSE = const(4)
_LONGEST_TIMEOUT_MS = const(0x0FFFFFFF)


class socket(io.IOBase):
    _timeout_ms = -1
    _connection: "Any"

    def __new__(cls, af: int = 2, type: int = 1, proto: int = 0) -> "socket":
        if af != 2 or type not in (1, 2) or proto not in (0, 17 if type == 2 else 6):
            raise OSError(errno.EINVAL, "only AF_INET, with SOCK_STREAM or SOCK_DGRAM")
        if type == 2:
            from .datagram import DatagramSocket

            return object.__new__(DatagramSocket)
        table.socket_types.add(id(cls))
        return object.__new__(cls)

    def __init__(self, af: int = 2, type: int = 1, proto: int = 0) -> None:
        self._adopt(opening.new_connection())

    def _adopt(self, connection: "Any") -> None:
        self._connection = connection
        connection.tcb.owner = id(self) - id(connection)

    def _open(self) -> "Any":
        if self._connection.tcb.closed:
            raise OSError(errno.EBADF)
        return self._connection

    def __enter__(self) -> "socket":
        return self

    def __exit__(self, *_: "Any") -> None:
        self.close()

    def __getattr__(self, name: str) -> "Any":
        """Methods that many programs never use stay out of RAM until one does."""
        if name == "_poll":
            from .readiness import poll as method
        elif name == "readline":
            from .lines import readline as method  # type: ignore[no-redef, assignment, unused-ignore]
        else:
            from . import rare_calls

            if name not in rare_calls.METHODS:
                raise AttributeError(f"'socket' object has no attribute '{name}'")
            method = rare_calls.METHODS[name]
        setattr(socket, name, method)
        return getattr(self, name)

    def settimeout(self, seconds: "float | None") -> None:
        if seconds is not None and seconds < 0:
            raise ValueError("negative timeout")
        self._timeout_ms = -1 if seconds is None else int(min(seconds * 1000 + 0.999, _LONGEST_TIMEOUT_MS))

    def setblocking(self, blocking: bool) -> None:
        self._timeout_ms = -1 if blocking else 0

    def setsockopt(self, level: int, option: int, value: "Any") -> None:
        if level == 1 and option == 4:  # SO_REUSEADDR, which every server sets
            with engine.lock:
                self._open().tcb.reuse_address = value not in (0, b"\0\0\0\0")
        else:
            from . import options

            options.set_option(self, level, option, value)

    def makefile(self, *_: "Any", **__: "Any") -> "socket":
        return self

    def bind(self, address: "Any") -> None:
        from ..transport import listener

        local, port = addresses.split(address)
        with engine.lock:
            listener.bind(self._open(), local, port)

    def listen(self, backlog: int = 2) -> None:
        from ..transport import listener

        with engine.lock:
            listener.listen(self._open(), int(backlog))

    def accept(self) -> "tuple[socket, tuple[str, int]]":
        began = -1
        listener = self._connection
        while True:
            if listener.tcb.state != _LISTEN:
                raise OSError(self._open().error or errno.EINVAL)
            for child in listener.pending:
                if child.tcb.state >= _ESTABLISHED and (accepted := self._take_pending(child)):
                    return accepted
            began = checked(engine.wait(self._timeout_ms, began))

    def _take_pending(self, child: "Any") -> "tuple[socket, tuple[str, int]] | None":
        accepted = object.__new__(socket), addresses.peer_of(child.words)
        with engine.lock:
            if child.tcb.owner or child.tcb.state < _ESTABLISHED:  # it changed before the lock was taken
                return None
            accepted[0]._adopt(child)
            self._connection.pending.remove(child)
        return accepted

    def connect(self, address: "Any") -> None:
        from .connecting import connect

        connect(self, address)

    def close(self) -> None:
        with engine.lock:
            connection = self._connection
            if connection.tcb.closed:
                return
            if not connection.settings:
                closing.close(connection)
                engine.keep_up()
        if connection.settings:
            from . import options

            options.close(self)

    def write(self, data: "Any", first: int = -1, second: int = -1) -> "int | None":
        """write(data), write(data, limit) or write(data, offset, limit)."""
        if second < 0:
            second = first
            first = 0
        first = pump(self, _WRITE | _WHOLE, data, first, second)  # no more locals, or each call would need heap
        return first if first >= 0 else outcome(first)

    def send(self, data: "Any", flags: int = 0) -> int:
        if flags & _MSG_OOB:
            return int(self._send_urgent(data, flags))
        return checked(pump(self, _WRITE | _WHOLE | (flags & _MSG_DONTWAIT) << 1, data, 0, -1))

    def sendall(self, data: "Any") -> None:
        size = size_in_bytes(data, False)
        if not self._timeout_ms and not self._fits(size):
            raise OSError(errno.EAGAIN)  # before any of it is sent
        done = 0
        while done < size:
            done += checked(pump(self, _WRITE | _WHOLE, data, done, -1))

    def readinto(self, buffer: "Any", limit: int = -1) -> "int | None":
        return outcome(pump(self, _WHOLE, buffer, 0, limit))

    def recv(self, limit: int, flags: int = 0) -> bytes:
        if limit <= 0:
            return bytes(limit)  # which raises if it is negative
        return receive(self, (flags & _MSG_PEEK) << 3 | (flags & _MSG_DONTWAIT) << 1, limit, checked)

    def read(self, limit: "int | None" = -1) -> "bytes | None":
        if limit == 0:
            return b""
        data = receive(self, 0, limit if limit and limit > 0 else 0xFFFF, outcome)
        return gather(self, data, limit or -1) if self._timeout_ms and data and len(data) != limit else data

    def ioctl(self, request: int, events: int) -> int:
        if request == _STREAM_POLL:
            if events == _POLL_IN and self._connection.tcb.rcv_queued:
                return _POLL_IN
            return self._poll(events)  # type: ignore[no-any-return, unused-ignore]
        if request == _STREAM_CLOSE:  # from ssl, perhaps in a finaliser: it must not raise
            try:
                self.close()
            except (OSError, MemoryError):
                return -errno.EIO
        return 0 if request in (_STREAM_CLOSE, _STREAM_FLUSH) else -errno.EINVAL


table.socket_types.add(id(socket))
