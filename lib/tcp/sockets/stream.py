"""The socket class, as MicroPython's boards have it. By itself it is a TCP socket.

Programs subclass it, and MicroPython does not mangle names. So each private member begins with `_sk_`.
"""

import errno
import io

from micropython import const

from ..allocator import heap
from ..core import engine, features
from ..core.clock import LONGEST_SPAN_MS
from ..core.counters import count
from ..core.errors import EBUSY
from ..core.hot import hot, warm
from ..core.ioctl import STREAM_CLOSE, STREAM_FLUSH, STREAM_POLL
from ..core.places import address_of
from ..core.records import LARGEST_U30
from ..ip import host, paths
from ..transport import budget, closing, opening, receiving, table
from ..transport.output import output
from ..transport.tcb import ESTABLISHED, LISTEN, Connection
from . import callbacks, readiness, transfer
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
from .transfer import UNLIMITED, require_open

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
        made._sk_timeout_ms = default_timeout_ms
    return made


@warm
def _adopt(sock: "socket", connection: Connection) -> None:
    sock._sk_connection = connection
    connection.tcb.owner = address_of(sock) - address_of(connection) & LARGEST_U30


def _require_connected(connection: Connection) -> Connection:
    tcb = require_open(connection).tcb
    if tcb.state <= LISTEN and not tcb.fin_received:
        raise OSError(tcb.error or errno.ENOTCONN)
    return connection


@warm
def _first_pending(listener: Connection) -> "Connection | None":
    if heap.has_chores:
        heap.do_chores()
    if listener.tcb.state != LISTEN:
        raise OSError(require_open(listener).tcb.error or errno.EINVAL)
    for child in listener.pending:
        if child.is_acceptable():
            return child
    return None


@warm
def _take(sock: "socket", child: Connection) -> "tuple[socket, tuple[str, int]]":
    """No jump follows the taking, so Ctrl-C cannot drop the connection on its way to the program."""
    listener = sock._sk_connection
    accepted = _new(socket), host.show_peer(child.words)
    with engine.lock:
        opening.look_for_dropped(table.size - len(listener.pending), _LULL_MS, b"")
        if child in listener.pending and child.is_acceptable():  # or it changed before the lock was taken
            count("tcp_accepted")
            _adopt(accepted[0], child)
            listener.pending.remove(child)
            return accepted
    return sock.accept()


@warm
def _close(connection: Connection) -> None:
    if not connection.tcb.closed:
        if connection.settings and connection.settings.get("linger") == 0:
            closing.abort(connection, 0)
        closing.close(connection)


def _close_later(connection: Connection) -> None:
    engine.postpone(lambda: _close(connection))


def _fits(connection: Connection, data: "Buffer") -> bool:
    """Say whether a write would be taken whole, or fail with an error of its own."""
    tcb = require_open(connection).tcb
    if not engine.interrupted():
        with engine.lock:
            tcb.insistent = True
    return size_in_bytes(data, False) <= budget.send_room(connection) or tcb.state < ESTABLISHED or tcb.fin_wanted


def _read_whole(connection: Connection, limit: "int | None", one_line: bool, timeout_ms: int) -> "bytes | None":
    features.load("reads")
    from . import whole_reads

    return whole_reads.read(connection, limit, one_line, timeout_ms)


def _control(sock: "socket", request: int) -> int:
    if request == STREAM_CLOSE:  # from ssl, perhaps in a finaliser: it must not raise
        try:
            sock.close()
        except MemoryError:
            pass  # a finaliser has no heap. The search for dropped sockets will close this one.
        except OSError as error:
            if error.errno and error.errno != EBUSY:  # as above: the lock's holder may be waiting for the collector
                return -errno.EIO
        return 0
    return 0 if request == STREAM_FLUSH else -errno.EINVAL


class socket(io.IOBase):
    _sk_timeout_ms = -1
    _sk_connection: Connection

    def __new__(cls, af: int = AF_INET, type: int = SOCK_STREAM, proto: int = 0) -> "socket":
        if af != AF_INET or type != SOCK_STREAM or proto not in (0, IPPROTO_TCP):
            cls = other_class(cls, af, type, proto)  # noqa: F821
        heap.socket_types.add(address_of(cls))
        return _new(cls)

    def __init__(self, af: int = AF_INET, type: int = SOCK_STREAM, proto: int = 0) -> None:
        if heap.has_chores:
            heap.do_chores()
        _adopt(self, opening.new_connection())

    def __enter__(self) -> "socket":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def makefile(self, *_: object, **__: object) -> "socket":
        return self

    def fileno(self) -> int:
        """It is no descriptor, but no other open socket has it."""
        return -1 if self._sk_connection.tcb.closed else address_of(self) & LARGEST_U30

    # Settings

    def settimeout(self, seconds: "float | None") -> None:
        self._sk_timeout_ms = milliseconds(seconds)

    def setblocking(self, blocking: bool) -> None:
        self._sk_timeout_ms = -1 if blocking else 0

    def gettimeout(self) -> "float | None":
        return None if self._sk_timeout_ms < 0 else self._sk_timeout_ms / 1000

    def setsockopt(self, level: int, option: int, value: "Buffer") -> None:
        if level == SOL_SOCKET and option == SO_REUSEADDR:  # every server sets it
            with engine.lock:
                require_open(self._sk_connection).tcb.reuse_address = value not in (0, b"\0\0\0\0")
        elif level == SOL_SOCKET and option == SO_YIELD and callable(value or int):
            require_open(self._sk_connection).give_way = value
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
        features.load("binding")
        from ..transport import binding
        from . import addresses

        local, port = addresses.split(address)
        if not require_open(self._sk_connection).give_way:
            binding.ask_to_give_way(port)
        with engine.lock:
            binding.bind(require_open(self._sk_connection), local, port)

    def listen(self, backlog: int = 2) -> None:
        with features.importing():
            from ..transport import binding

        with engine.lock:
            binding.listen(require_open(self._sk_connection), int(backlog))
        features.release("binding")

    @warm
    def accept(self) -> "tuple[socket, tuple[str, int]]":
        if child := _first_pending(self._sk_connection):
            return _take(self, child)
        for _ in engine.attempts(self._sk_timeout_ms):
            if child := _first_pending(self._sk_connection):
                return _take(self, child)
        raise engine.timed_out(self._sk_timeout_ms)

    def connect(self, address: "Address") -> None:
        features.load("connect")
        from . import connecting

        connecting.connect(require_open(self._sk_connection), address, self._sk_timeout_ms)

    # Closing

    def shutdown(self, how: int) -> None:
        if how not in (SHUT_RD, SHUT_WR, SHUT_RDWR):
            raise OSError(errno.EINVAL)
        with engine.lock:
            connection = _require_connected(self._sk_connection)
            if how != SHUT_WR:
                receiving.discard(connection)
                connection.tcb.ack_now = True
            if how != SHUT_RD:
                closing.shut_down(connection)
            output(connection)

    def abort(self) -> None:
        """ABORT (RFC 9293 section 3.9.1.6): reset the connection, and close the socket."""
        with engine.lock:
            closing.abort(self._sk_connection, 0)
            closing.close(self._sk_connection)

    @warm
    def close(self) -> None:
        if engine.interrupted():
            _close_later(self._sk_connection)
        elif not self._sk_connection.tcb.closed:
            with engine.lock:
                _close(self._sk_connection)
                engine.keep_up()
            if "linger" in self._sk_connection.settings:
                from . import options

                options.linger(self._sk_connection, self._sk_timeout_ms)

    # Writing

    @hot
    def write(self, data: "Buffer", first: int = -1, second: int = -1) -> "int | None":
        """write(data), write(data, limit) or write(data, offset, limit)."""
        if heap.streaming:
            heap.prepare_for_stream()
        return transfer.write(self._sk_connection, data, first, second, self._sk_timeout_ms)

    @hot
    def send(self, data: "Buffer", flags: int = 0) -> int:
        timeout_ms = 0 if flags & MSG_DONTWAIT else self._sk_timeout_ms
        if flags & MSG_OOB:
            with features.importing():
                from . import out_of_band

            return out_of_band.send(require_open(self._sk_connection), data, timeout_ms)
        return transfer.send(self._sk_connection, data, timeout_ms)

    def sendto(self, data: "Buffer", address: "Address" = (), after_flags: "Address" = ()) -> int:
        return self.send(data)

    def sendall(self, data: "Buffer") -> None:
        if not self._sk_timeout_ms and not _fits(self._sk_connection, data):
            raise OSError(errno.EAGAIN)  # before any of it is sent
        transfer.send_all(self._sk_connection, data, self._sk_timeout_ms)

    # Reading

    @hot
    def readinto(self, buffer: "Buffer", limit: int = -1) -> "int | None":
        if heap.streaming:
            heap.prepare_for_stream()
        return transfer.read_into(self._sk_connection, buffer, limit, self._sk_timeout_ms)

    @hot
    def recv(self, limit: int, flags: int = 0) -> bytes:
        if limit <= 0:
            return bytes(limit)  # which raises if it is negative
        limit = min(limit, UNLIMITED)
        return transfer.receive(self._sk_connection, limit, flags, 0 if flags & MSG_DONTWAIT else self._sk_timeout_ms)

    def recvfrom(self, limit: int, flags: int = 0) -> "tuple[bytes, tuple[str, int]]":
        with features.importing():
            from . import whole_reads

        return whole_reads.receive_from(
            self._sk_connection, limit, flags, 0 if flags & MSG_DONTWAIT else self._sk_timeout_ms
        )

    def recv_into(self, buffer: "Buffer", limit: int = 0, flags: int = 0) -> int:
        return transfer.receive_into(
            self._sk_connection, buffer, limit, flags, 0 if flags & MSG_DONTWAIT else self._sk_timeout_ms
        )

    @hot
    def read(self, limit: "int | None" = -1) -> "bytes | None":
        if limit == 0:
            return b""
        if self._sk_timeout_ms:
            return _read_whole(self._sk_connection, limit, False, self._sk_timeout_ms)
        return transfer.read_ready(self._sk_connection, limit if limit and 0 < limit < UNLIMITED else UNLIMITED)

    def readline(self, limit: "int | None" = -1) -> "bytes | None":
        return _read_whole(self._sk_connection, limit, True, self._sk_timeout_ms)

    # Asking

    def getsockname(self) -> "tuple[str, int]":
        words = require_open(self._sk_connection).words
        return host.show(paths.local_address(words)), paths.port(words, paths.LOCAL_PORT)

    def getpeername(self) -> "tuple[str, int]":
        return host.show_peer(_require_connected(self._sk_connection).words)

    def status(self) -> "dict[str, object]":
        with features.importing():
            from ..transport import status

        with engine.lock:
            return status.of(self._sk_connection)

    def urgent_pending(self) -> int:
        """Return how many bytes there are to read up to the end of the urgent data, or 0 (MUST-33)."""
        with features.importing():
            from ..transport import urgent

        with engine.lock:
            return urgent.pending(require_open(self._sk_connection))

    def on_report(self, callback: "Callable[[socket, int], object] | None") -> None:
        """Have callback(sock, reason) run in the background on an error or urgent data. None ends that (MUST-47)."""
        with features.importing():
            from . import reports

        require_open(self._sk_connection)
        reports.watch(self, callback)

    def _sk_backlog(self) -> int:
        """Return a number that falls as the program accepts or reads."""
        return len(self._sk_connection.pending) + self._sk_connection.tcb.rcv_queued

    @hot
    def ioctl(self, request: int, events: int) -> int:
        return readiness.poll(self._sk_connection, events) if request == STREAM_POLL else _control(self, request)
