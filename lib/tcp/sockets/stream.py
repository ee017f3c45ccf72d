"""The socket class, as MicroPython's boards have it. By itself it is a TCP socket."""

import errno
import io

from micropython import const

from ..allocator import heap
from ..core import engine, features
from ..core.clock import LONGEST_SPAN_MS
from ..core.hot import hot, warm
from ..core.ioctl import STREAM_CLOSE, STREAM_FLUSH, STREAM_POLL
from ..core.records import LARGEST_U30
from ..ip import host, paths
from ..transport import budget, closing, opening, receiving, table
from ..transport.output import output
from ..transport.tcb import ESTABLISHED, LISTEN, Connection
from . import addresses, callbacks, readiness, transfer
from .buffers import size_in_bytes
from .constants import (
    AF_INET,
    IPPROTO_TCP,
    MSG_DONTWAIT,
    MSG_OOB,
    SHUT_RD,
    SHUT_RDWR,
    SHUT_WR,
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

    from ..core.pointers import Buffer
    from .addresses import Address

other_class: "Callable[[type[socket], int, int, int], type[socket]]"  # unless TCP over IPv4; wiring.py gives it
default_timeout_ms = -1

_LULL_MS = const(250)  # clients that come sooner than this after another may be parts of one page


def milliseconds(seconds: "float | None") -> int:
    """Return a timeout as sockets keep it. -1 has no end."""
    return -1 if seconds is None or seconds < 0 else int(min(seconds * 1000 + 0.999, LONGEST_SPAN_MS))


@warm
def _new(cls: "type[socket]") -> "socket":
    made = object.__new__(cls)
    if default_timeout_ms >= 0:
        made._timeout_ms = default_timeout_ms
    return made


class socket(io.IOBase):
    _timeout_ms = -1
    _connection: Connection

    def __new__(cls, af: int = AF_INET, type: int = SOCK_STREAM, proto: int = 0) -> "socket":
        if af != AF_INET or type != SOCK_STREAM or proto not in (0, IPPROTO_TCP):
            cls = other_class(cls, af, type, proto)  # noqa: F821
        heap.socket_types.add(id(cls))
        return _new(cls)

    def __init__(self, af: int = AF_INET, type: int = SOCK_STREAM, proto: int = 0) -> None:
        if heap.has_chores:
            heap.do_chores()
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

    def makefile(self, *_: object, **__: object) -> "socket":
        return self

    def fileno(self) -> int:
        return -1

    # Settings

    def settimeout(self, seconds: "float | None") -> None:
        self._timeout_ms = milliseconds(seconds)

    def setblocking(self, blocking: bool) -> None:
        self._timeout_ms = -1 if blocking else 0

    def gettimeout(self) -> "float | None":
        return None if self._timeout_ms < 0 else self._timeout_ms / 1000

    def setsockopt(self, level: int, option: int, value: "Buffer") -> None:
        if level == SOL_SOCKET and option == SO_REUSEADDR:  # every server sets it
            with engine.lock:
                self._open().tcb.reuse_address = value not in (0, b"\0\0\0\0")
        elif level == SOL_SOCKET and option == SO_YIELD and callable(value or int):
            self._open().give_way = value
        elif level == SOL_SOCKET and option == SO_CALLBACK:
            callbacks.watch(self, value)
        else:
            features.load("options")
            from . import options

            options.set_option(self, level, option, value)

    def getsockopt(self, level: int, option: int, size: int = 0) -> "int | bytes":
        with features.importing():
            from . import options

        return options.get_option(self, level, option, size)

    # Opening

    def bind(self, address: "Address") -> None:
        local, port = addresses.split(address)
        features.load("binding")
        from ..transport import binding

        if not self._open().give_way:
            binding.ask_to_give_way(port)
        with engine.lock:
            binding.bind(self._open(), local, port)

    def listen(self, backlog: int = 2) -> None:
        with features.importing():
            from ..transport import binding

        with engine.lock:
            binding.listen(self._open(), int(backlog))
        features.release("binding")

    def accept(self) -> "tuple[socket, tuple[str, int]]":
        if child := self._first_pending():
            return self._take(child)
        for _ in engine.attempts(self._timeout_ms):
            if child := self._first_pending():
                return self._take(child)
        raise engine.timed_out(self._timeout_ms)

    @warm
    def _first_pending(self) -> "Connection | None":
        if heap.has_chores:
            heap.do_chores()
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
        accepted = _new(socket), addresses.peer_of(child.words)
        with engine.lock:
            opening.look_for_dropped(table.size - len(self._connection.pending), _LULL_MS, b"")
            if child in self._connection.pending and child.is_acceptable():  # or it changed before the lock was taken
                accepted[0]._adopt(child)
                self._connection.pending.remove(child)
                return accepted
        return self.accept()

    def connect(self, address: "Address") -> None:
        features.load("connect")
        from . import connecting

        connecting.connect(self._open(), address, self._timeout_ms)

    # Closing

    def _connected(self) -> Connection:
        connection = self._open()
        if connection.tcb.state <= LISTEN and not connection.tcb.fin_received:
            raise OSError(connection.tcb.error or errno.ENOTCONN)
        return connection

    def shutdown(self, how: int) -> None:
        if how not in (SHUT_RD, SHUT_WR, SHUT_RDWR):
            raise OSError(errno.EINVAL)
        with engine.lock:
            connection = self._connected()
            if how != SHUT_WR:
                receiving.discard(connection)
                connection.tcb.ack_now = True
            if how != SHUT_RD:
                closing.shut_down(connection)
            output(connection)

    def abort(self) -> None:
        """ABORT (RFC 9293 section 3.9.1.6): reset the connection, and close the socket."""
        with engine.lock:
            closing.abort(self._connection, 0)
            closing.close(self._connection)

    @warm
    def close(self) -> None:
        if engine.interrupted():
            engine.postpone(self._close)
        elif not self._connection.tcb.closed:
            with engine.lock:
                self._close()
                engine.keep_up()
            if "linger" in self._connection.settings:
                self._linger()

    @warm
    def _close(self) -> None:
        connection = self._connection
        if not connection.tcb.closed:
            if connection.settings and connection.settings.get("linger") == 0:
                closing.abort(connection, 0)
            closing.close(connection)

    def _linger(self) -> None:
        from . import options

        options.linger(self._connection, self._timeout_ms)

    # Writing

    @hot
    def write(self, data: "Buffer", first: int = -1, second: int = -1) -> "int | None":
        """write(data), write(data, limit) or write(data, offset, limit)."""
        if heap.streaming:
            heap.prepare_for_stream()
        return transfer.write(self._connection, data, first, second, self._timeout_ms)

    @hot
    def send(self, data: "Buffer", flags: int = 0) -> int:
        if flags & MSG_OOB:
            return self._send_urgent(data, flags)
        return transfer.send(self._connection, data, 0 if flags & MSG_DONTWAIT else self._timeout_ms)

    def sendto(self, data: "Buffer", address: "Address" = (), after_flags: "Address" = ()) -> int:
        return self.send(data)

    def sendall(self, data: "Buffer") -> None:
        if not self._timeout_ms and not self._fits(data):
            raise OSError(errno.EAGAIN)  # before any of it is sent
        transfer.send_all(self._connection, data, self._timeout_ms)

    def _fits(self, data: "Buffer") -> bool:
        """Say whether a write would be taken whole, or fail with an error of its own."""
        connection = self._open()
        tcb = connection.tcb
        if not engine.interrupted():
            with engine.lock:
                tcb.insistent = True
        return size_in_bytes(data, False) <= budget.send_room(connection) or tcb.state < ESTABLISHED or tcb.fin_wanted

    def _send_urgent(self, data: "Buffer", flags: int) -> int:
        with features.importing():
            from . import out_of_band

        return out_of_band.send(self._open(), data, 0 if flags & MSG_DONTWAIT else self._timeout_ms)

    # Reading

    @hot
    def readinto(self, buffer: "Buffer", limit: int = -1) -> "int | None":
        if heap.streaming:
            heap.prepare_for_stream()
        return transfer.read_into(self._connection, buffer, limit, self._timeout_ms)

    @hot
    def recv(self, limit: int, flags: int = 0) -> bytes:
        if limit <= 0:
            return bytes(limit)  # which raises if it is negative
        limit = min(limit, UNLIMITED)
        return transfer.receive(self._connection, limit, flags, 0 if flags & MSG_DONTWAIT else self._timeout_ms)

    def recvfrom(self, limit: int, flags: int = 0) -> "tuple[bytes, tuple[str, int]]":
        with features.importing():
            from . import whole_reads

        return whole_reads.receive_from(self._connection, limit, flags, 0 if flags & MSG_DONTWAIT else self._timeout_ms)

    def recv_into(self, buffer: "Buffer", limit: int = 0, flags: int = 0) -> int:
        return transfer.receive_into(
            self._connection, buffer, limit, flags, 0 if flags & MSG_DONTWAIT else self._timeout_ms
        )

    @hot
    def read(self, limit: "int | None" = -1) -> "bytes | None":
        if limit == 0:
            return b""
        if self._timeout_ms:
            return self._read_whole(limit, False)
        return transfer.read_ready(self._connection, limit if limit and 0 < limit < UNLIMITED else UNLIMITED)

    def readline(self, limit: "int | None" = -1) -> "bytes | None":
        return self._read_whole(limit, True)

    def _read_whole(self, limit: "int | None", one_line: bool) -> "bytes | None":
        features.load("reads")
        from . import whole_reads

        return whole_reads.read(self._connection, limit, one_line, self._timeout_ms)

    # Asking

    def getsockname(self) -> "tuple[str, int]":
        words = self._open().words
        return host.show(paths.local_address(words)), paths.port(words, paths.LOCAL_PORT)

    def getpeername(self) -> "tuple[str, int]":
        return addresses.peer_of(self._connected().words)

    def status(self) -> "dict[str, object]":
        with features.importing():
            from ..transport import status

        with engine.lock:
            return status.of(self._connection)

    def urgent_pending(self) -> int:
        """Return how many bytes there are to read up to the end of the urgent data, or 0 (MUST-33)."""
        with features.importing():
            from ..transport import urgent

        with engine.lock:
            return urgent.pending(self._open())

    def on_report(self, callback: "Callable[[socket, int], object] | None") -> None:
        """Have callback(sock, reason) run in the background on an error or urgent data. None ends that (MUST-47)."""
        with features.importing():
            from . import reports

        self._open()
        reports.watch(self, callback)

    def _backlog(self) -> int:
        """Return a number that falls as the program accepts or reads."""
        return len(self._connection.pending) + self._connection.tcb.rcv_queued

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
