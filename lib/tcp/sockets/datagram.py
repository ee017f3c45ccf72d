"""A UDP socket. Each call sends or reads one datagram; what does not fit the reader's buffer is lost."""

import errno
import struct

from micropython import const

from ..core import clock, engine, errors
from ..core.ioctl import POLL_ERROR, POLL_IN, POLL_INVALID, POLL_OUT, STREAM_POLL
from ..core.records import LARGEST_U30
from ..ip import host, paths, waiting
from ..ip.paths import IPV6_GROUP_NET, IPV6_NET, LOCAL, LOCAL_PORT, PEER, PEER_PORT, TTL
from ..udp import datagrams, endpoints, holdings
from ..udp.endpoints import SENDER_BYTES, Endpoint
from ..wire.memory import copy
from . import addresses, datagram_options, postponed
from .buffers import size_in_bytes
from .constants import MSG_DONTWAIT, MSG_PEEK, SO_CALLBACK, SOL_SOCKET
from .stream import socket
from .transfer import UNLIMITED

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any, TypeVar

    from ..core.pointers import Buffer
    from .addresses import Address

    Result = TypeVar("Result")
    Unpack = Callable[[bytes, int, Buffer], Result]  # given a datagram, a limit, and the program's buffer or None

_ANSWER_MS = const(100)  # within which a neighbour that is there answers
_MOST_HEADERS_BYTES = const(600)  # of a datagram's fragments, as they wait


def _may_soon_have_room(size: int) -> bool:
    """Say whether a datagram would push out packets whose neighbour has hardly had the time to answer."""
    with engine.lock:
        if waiting.has_room(size + _MOST_HEADERS_BYTES):
            return False
        queues = waiting.queues.values()
        return any(not each.tries or each.tries == 1 and clock.since(each.asked_at) < _ANSWER_MS for each in queues)


def _payload(datagram: bytes, limit: int, _buffer: None) -> bytes:
    return datagram[SENDER_BYTES : SENDER_BYTES + limit]


def _payload_and_sender(datagram: bytes, limit: int, _buffer: None) -> "tuple[bytes, tuple[str, int]]":
    address, port = endpoints.sender(datagram)
    return _payload(datagram, limit, None), (host.show(address), port)


def _fill(datagram: bytes, limit: int, buffer: "Buffer") -> int:
    size = min(limit, len(datagram) - SENDER_BYTES)
    copy(buffer, datagram, 0, SENDER_BYTES, size)
    return size


def _required(result: "Result | None") -> "Result":
    if result is None:
        raise OSError(errno.EAGAIN)
    return result


def _is_group(address: bytes) -> bool:
    return host.is_group(address) and address[0] != IPV6_NET


def _ipv6_source(peer: bytes) -> bytes:
    try:
        with engine.lock:
            return host.source_for(peer)
    except OSError:
        return host.ANY_VERSION


def _source(endpoint: Endpoint, peer: bytes) -> bytes:
    local = paths.local_address(endpoint.path)
    is_ipv6 = host.ipv6 is not None and IPV6_NET <= peer[0] <= IPV6_GROUP_NET
    if endpoint.is_ipv4_only() if is_ipv6 else local[0] == IPV6_NET:
        raise OSError(errno.EINVAL, "bound to an address of the other IP version")
    if peer == host.BROADCAST and host.address == host.ANY:  # as a program's own DHCP client would send it
        return host.ANY
    source = host.source_for(peer)
    if local[0] == IPV6_NET and host.is_own(local):
        return local
    if local[0] != host.LOOPBACK_NET:
        return source
    if not host.is_own(peer):
        raise OSError(errno.EINVAL, "bound to the loopback address")
    return local


class _NoConnection:
    """What any method of a TCP socket runs into, if it is not replaced below."""

    def __getattr__(self, name: str) -> object:
        raise OSError(errno.EOPNOTSUPP, "only for a TCP socket")


class DatagramSocket(socket):
    _sk_protocol = "UDP"
    _sk_endpoint_class = Endpoint
    _sk_connection: "Any" = _NoConnection()
    _sk_endpoint: "Endpoint | None" = None  # made at first use
    _sk_closed = False

    def __init__(self, *_: int, **__: int) -> None:
        pass

    def __repr__(self) -> str:
        return "<socket %s %s>" % (self._sk_protocol, "closed" if self._sk_closed else "%s:%d" % self.getsockname())

    def _sk_opened(self) -> Endpoint:
        if self._sk_closed:
            raise OSError(errno.EBADF)
        if not self._sk_endpoint:
            endpoint = self._sk_endpoint_class()
            endpoint.owner = id(self) - id(endpoint) & LARGEST_U30
            self._sk_endpoint = None  # so that the attribute has its room
            holdings.add(endpoint)
            self._sk_endpoint = endpoint
        return self._sk_endpoint

    def _sk_without_error(self) -> Endpoint:
        endpoint = self._sk_opened()
        if error := endpoint.error:
            endpoint.error = 0
            raise OSError(error)
        return endpoint

    def close(self) -> None:
        if engine.interrupted():
            return engine.postpone(self._sk_close)
        with engine.lock:
            self._sk_close()

    def _sk_close(self) -> None:
        self._sk_closed = True
        if self._sk_endpoint:
            holdings.release(self._sk_endpoint)

    def bind(self, address: "Address") -> None:
        local, port = addresses.split(address)
        with engine.lock:
            endpoint = self._sk_opened()
            if endpoint.bound:
                raise OSError(errno.EINVAL, "already bound")
            if not (local in (host.ANY, host.ANY_VERSION) or host.is_own(local) or _is_group(local)):
                raise OSError(errors.EADDRNOTAVAIL, "not this board's address")
            if port and endpoints.taken(endpoint, local, port):
                holdings.release_dropped()
                if endpoints.taken(endpoint, local, port):
                    raise OSError(errno.EADDRINUSE)
            paths.set_address(endpoint.path, LOCAL, local)
            paths.set_port(endpoint.path, LOCAL_PORT, port)
            endpoint.choose_port()
            endpoint.bound = True

    def connect(self, address: "Address") -> None:
        """Send to this peer by default, and hear no other. ("", 0) undoes that."""
        peer, port = addresses.split(address)
        with engine.lock:
            endpoint = self._sk_opened()
            endpoint.choose_port()
            paths.set_address(endpoint.path, PEER, peer)
            paths.set_port(endpoint.path, PEER_PORT, port)
            endpoint.error = 0

    def getsockname(self) -> "tuple[str, int]":
        if not self._sk_endpoint and not self._sk_closed:
            return "0.0.0.0", 0
        endpoint = self._sk_opened()
        path = endpoint.path
        local = paths.local_address(path)
        if path[PEER] and not path[LOCAL]:
            local = _ipv6_source(paths.peer_address(path)) if path[PEER] == IPV6_NET else host.address
        return host.show(local), endpoint.port()

    def getpeername(self) -> "tuple[str, int]":
        with engine.lock:
            path = self._sk_opened().path
        if not path[PEER]:
            raise OSError(errno.ENOTCONN)
        return addresses.peer_of(path)

    def setsockopt(self, level: int, option: int, value: "Buffer") -> None:
        if option == SO_CALLBACK:
            return socket.setsockopt(self, SOL_SOCKET, option, value)
        with engine.lock:
            datagram_options.set_option(self._sk_opened(), level, option, value)

    def getsockopt(self, level: int, option: int, size: int = 0) -> "int | bytes":
        with engine.lock:
            value = datagram_options.get_option(self._sk_opened(), level, option)
        return struct.pack("i", value)[:size] if size else value

    def _sk_path_to(self, peer: "bytes | None", port: int) -> bytearray:
        endpoint = self._sk_without_error()
        endpoint.choose_port()
        path = endpoint.path[:]
        if peer:
            paths.set_address(path, PEER, peer)
            paths.set_port(path, PEER_PORT, port)
        if not path[PEER] or endpoint.needs_port and not paths.port(path, PEER_PORT):
            raise OSError(errno.EINVAL, "a datagram needs a host and a port") if peer else OSError(errno.ENOTCONN)
        peer = paths.peer_address(path)
        paths.set_address(path, LOCAL, _source(endpoint, peer))
        if host.is_multicast(peer) or peer[0] == IPV6_GROUP_NET:
            path[TTL] = endpoint.multicast_ttl
        return path

    def _sk_send(self, data: "Buffer", peer: "bytes | None", port: int) -> int:
        size = size_in_bytes(data, False)
        if size > datagrams.LARGEST:
            raise OSError(errors.EMSGSIZE, "a datagram holds at most 8192 bytes")
        if engine.interrupted():
            return self._sk_send_later(data, size, peer, port)
        for _ in engine.attempts(_ANSWER_MS if self._sk_timeout_ms else 0) if waiting.queues else ():
            if not _may_soon_have_room(size):
                break
        with engine.lock:
            self._sk_opened().transmit(self._sk_path_to(peer, port), data, size)
        return size

    def _sk_send_later(self, data: "Buffer", size: int, peer: "bytes | None", port: int) -> int:
        def send(kept: bytearray) -> None:
            try:
                self._sk_opened().transmit(self._sk_path_to(peer, port), kept, size)
            except OSError as error:  # the next call reports it
                if self._sk_endpoint:
                    self._sk_endpoint.error = error.errno or errno.EIO

        if self._sk_closed:
            raise OSError(errno.EBADF)
        return size if postponed.send_later(send, data, 0, size) else postponed.give_up(0, -1)

    def sendto(self, data: "Buffer", address: "Address" = (), after_flags: "Address" = ()) -> int:
        return self._sk_send(data, *addresses.split(after_flags or address))

    def send(self, data: "Buffer", flags: int = 0) -> int:
        return self._sk_send(data, None, 0)

    def sendall(self, data: "Buffer") -> None:
        self._sk_send(data, None, 0)

    def write(self, data: "Buffer", first: int = -1, second: int = -1) -> int:
        if first >= 0:
            data = bytes(memoryview(data))
            data = data[:first] if second < 0 else data[first : first + second]
        return self._sk_send(data, None, 0)

    def _sk_next(self, flags: int, unpack: "Unpack[Result]", limit: int, buffer: "Buffer" = None) -> "Result | None":
        """Unpack the next datagram, which stays if that fails. Return None if the socket does not wait for one."""
        if limit < 0:
            raise ValueError("negative size")
        timeout_ms = 0 if flags & MSG_DONTWAIT else self._sk_timeout_ms
        if not timeout_ms and engine.interrupted():
            return None
        for _ in engine.attempts(timeout_ms):
            with engine.lock:
                if queue := self._sk_opened().queue:
                    result = unpack(queue[0], limit, buffer)
                    if not flags & MSG_PEEK:
                        queue.pop(0)
                    return result
                self._sk_without_error()
        if timeout_ms:
            raise OSError(errno.ETIMEDOUT)
        return None

    def recvfrom(self, limit: int, flags: int = 0) -> "tuple[bytes, tuple[str, int]]":
        return _required(self._sk_next(flags, _payload_and_sender, limit))

    def recv(self, limit: int, flags: int = 0) -> bytes:
        return _required(self._sk_next(flags, _payload, limit))

    def recv_into(self, buffer: "Buffer", limit: int = 0, flags: int = 0) -> int:
        size = size_in_bytes(buffer, True)
        return _required(self._sk_next(flags, _fill, min(size, limit or size), buffer))

    def read(self, limit: "int | None" = -1) -> "bytes | None":
        return self._sk_next(0, _payload, UNLIMITED if limit is None or limit < 0 else limit)

    readline = read

    def readinto(self, buffer: "Buffer", limit: int = -1) -> "int | None":
        size = size_in_bytes(buffer, True)
        return self._sk_next(0, _fill, size if limit < 0 else min(size, limit), buffer)

    def _sk_backlog(self) -> int:
        return len(self._sk_endpoint.queue) if self._sk_endpoint else 0

    def _sk_ready(self, events: int) -> int:
        if self._sk_closed:
            return POLL_INVALID
        if not (endpoint := self._sk_endpoint):
            return events & POLL_OUT
        if endpoint.error:
            return events & (POLL_IN | POLL_OUT) | POLL_ERROR
        return events & (POLL_IN | POLL_OUT if endpoint.queue else POLL_OUT)

    def ioctl(self, request: int, events: int) -> int:
        if request == STREAM_POLL:
            return self._sk_ready(events) or engine.nudge() and self._sk_ready(events)
        return socket.ioctl(self, request, events)
