"""A UDP socket. Each call sends or reads one datagram; what does not fit the reader's buffer is lost."""

import errno
import struct

from micropython import const

from ..core import clock, engine, port_errors
from ..core.hot import hot
from ..core.ioctl import POLL_ERROR, POLL_IN, POLL_INVALID, POLL_OUT, STREAM_POLL
from ..core.places import address_of
from ..core.records import LARGEST_U30
from ..ip import host, paths, waiting
from ..ip.paths import IPV6_GROUP_NET, IPV6_NET, LOCAL, LOCAL_PORT, PEER, PEER_PORT, TTL
from ..udp import datagrams, endpoints, holdings, prediction
from ..udp.endpoints import Endpoint
from . import addresses, datagram_options, postponed
from . import datagram_reads as reads
from .buffers import size_in_bytes
from .constants import IPPROTO_IPV6, SO_CALLBACK, SOL_SOCKET
from .stream import socket
from .transfer import UNLIMITED

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Any

    from ..core.pointers import Buffer
    from .addresses import Address
    from .datagram_reads import Unpack

_NO_PATH = const(-1)
_ANSWER_MS = const(100)  # within which a neighbour that is there answers
_MOST_HEADERS_BYTES = const(600)  # of a datagram's fragments, as they wait


def _may_soon_have_room(size: int) -> bool:
    """Say whether a datagram would push out packets whose neighbour has hardly had the time to answer."""
    with engine.lock:
        if waiting.has_room(size + _MOST_HEADERS_BYTES):
            return False
        queues = waiting.queues.values()
        return any(not each.tries or each.tries == 1 and clock.since(each.asked_at) < _ANSWER_MS for each in queues)


@hot
def _required(result: "Any") -> "Any":
    if result is None:
        raise OSError(errno.EAGAIN)
    return result


@hot
def _read(sock: "DatagramSocket", unpack: "Unpack", limit: int, buffer: "Buffer", flags: int) -> "Any":
    endpoint = sock._sk_endpoint
    if not endpoint:
        if not sock._sk_timeout_ms and engine.interrupted():
            return None
        with engine.lock:
            endpoint = sock._sk_opened()
    return reads.read(endpoint, unpack, limit, buffer, flags, sock._sk_timeout_ms)


@hot
def _read_into(sock: "DatagramSocket", unpack: "Unpack", buffer: "Buffer", limit: int, flags: int) -> "Any":
    size = size_in_bytes(buffer, True)
    return _required(_read(sock, unpack, min(size, limit or size), buffer, flags))


@hot
def _send(sock: "DatagramSocket", data: "Buffer", address: "Address | None") -> int:
    size = size_in_bytes(data, False)
    endpoint = sock._sk_endpoint
    if endpoint and size <= datagrams.LARGEST and not (waiting.queues or engine.interrupted()):
        with engine.lock:
            if sock._sk_path_version == host.version and address == sock._sk_address and not endpoint.error:
                endpoint.transmit(sock._sk_path, data, size)
                return size
    return sock._sk_send(data, size, address)


def _is_fixed(address: "Address") -> bool:
    """Say whether it will always mean the same. A name may not, nor a list."""
    return isinstance(address, tuple) and isinstance(address[0], str) and host.parse(address[0]) is not None


def _is_group(address: bytes) -> bool:
    return host.is_group(address) and address[0] != IPV6_NET


def _ipv6_source(endpoint: Endpoint) -> bytes:
    try:
        with engine.lock:
            return _source(endpoint, paths.peer_address(endpoint.path), paths.port(endpoint.path, PEER_PORT))
    except OSError:
        return host.ANY_VERSION


def _source(endpoint: Endpoint, peer: bytes, port: int) -> bytes:
    local = paths.local_address(endpoint.path)
    is_ipv6 = host.ipv6 is not None and IPV6_NET <= peer[0] <= IPV6_GROUP_NET
    if endpoint.is_ipv4_only() if is_ipv6 else local[0] == IPV6_NET:
        raise OSError(errno.EINVAL, "bound to an address of the other IP version")
    if peer == host.BROADCAST and host.address == host.ANY:  # as a program's own DHCP client would send it
        return host.ANY
    source = host.ipv6.source_of_flow(endpoint, peer, port) if host.ipv6 and is_ipv6 else host.source_for(peer)
    if local[0] == IPV6_NET and host.is_own(local):
        return local
    if local[0] != host.LOOPBACK_NET:
        return source
    if not host.is_own(peer):
        raise OSError(errno.EINVAL, "bound to the loopback address")
    return local


class _UdpEndpoint(Endpoint):
    transmit = staticmethod(prediction.send)


class _NoConnection:
    """What any method of a TCP socket runs into, if it is not replaced below."""

    def __getattr__(self, name: str) -> object:
        raise OSError(errno.EOPNOTSUPP, "only for a TCP socket")


class DatagramSocket(socket):
    _sk_protocol = "UDP"
    _sk_endpoint_class: "type[Endpoint]" = _UdpEndpoint
    _sk_connection: "Any" = _NoConnection()
    _sk_endpoint: "Endpoint | None" = None  # made at first use
    _sk_closed = False
    # Where the last datagram went: as the program said it, or None for the connected peer; and by which path.
    _sk_address: "Address | None" = None
    _sk_path: bytearray
    _sk_path_version = _NO_PATH  # host.version, while that path holds

    def __init__(self, *_: int, **__: int) -> None:
        pass

    def __repr__(self) -> str:
        return "<socket %s %s>" % (self._sk_protocol, "closed" if self._sk_closed else "%s:%d" % self.getsockname())

    def fileno(self) -> int:
        return -1 if self._sk_closed else address_of(self) & LARGEST_U30

    def _sk_opened(self) -> Endpoint:
        if self._sk_closed:
            raise OSError(errno.EBADF)
        if not self._sk_endpoint:
            endpoint = self._sk_endpoint_class()
            endpoint.owner = address_of(self) - address_of(endpoint) & LARGEST_U30
            self._sk_endpoint = None  # so that the attribute has its room
            holdings.add(endpoint)
            self._sk_endpoint = endpoint
        return self._sk_endpoint

    def _sk_to_change(self) -> Endpoint:
        self._sk_path_version = _NO_PATH
        return self._sk_opened()

    def close(self) -> None:
        if engine.interrupted():
            return engine.postpone(self._sk_close)
        with engine.lock:
            self._sk_close()

    def _sk_close(self) -> None:
        self._sk_closed = True
        if self._sk_path_version != _NO_PATH:
            self._sk_path_version = _NO_PATH
        if self._sk_endpoint:
            holdings.release(self._sk_endpoint)

    def bind(self, address: "Address") -> None:
        local, port = addresses.split(address)
        with engine.lock:
            endpoint = self._sk_to_change()
            if endpoint.bound:
                raise OSError(errno.EINVAL, "already bound")
            if not (local in (host.ANY, host.ANY_VERSION) or host.is_own(local) or _is_group(local)):
                raise OSError(port_errors.EADDRNOTAVAIL, "not this board's address")
            if port and endpoints.taken(endpoint, local, port):
                holdings.release_dropped()
                if endpoints.taken(endpoint, local, port):
                    raise OSError(errno.EADDRINUSE)
            paths.set_address(endpoint.path, LOCAL, local)
            paths.set_port(endpoint.path, LOCAL_PORT, port)
            endpoint.choose_port()
            endpoint.bound, endpoint.serves = True, port != 0

    def connect(self, address: "Address") -> None:
        """Send to this peer by default, and hear no other. ("", 0) undoes that."""
        peer, port = addresses.split(address)
        with engine.lock:
            endpoint = self._sk_to_change()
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
            local = _ipv6_source(endpoint) if path[PEER] == IPV6_NET else host.address
        return host.show(local), endpoint.port()

    def getpeername(self) -> "tuple[str, int]":
        with engine.lock:
            path = self._sk_opened().path
        if not path[PEER]:
            raise OSError(errno.ENOTCONN)
        return host.show_peer(path)

    def setsockopt(self, level: int, option: int, value: "Buffer") -> None:
        if option == SO_CALLBACK and level != IPPROTO_IPV6:
            return socket.setsockopt(self, SOL_SOCKET, option, value)
        with engine.lock:
            datagram_options.set_option(self._sk_to_change(), level, option, value)

    def getsockopt(self, level: int, option: int, size: int = 0) -> "int | bytes":
        with engine.lock:
            value = datagram_options.get_option(self._sk_opened(), level, option)
        return struct.pack("i", value)[:size] if size else value

    def _sk_path_to(self, peer: "bytes | None", port: int) -> bytearray:
        endpoint = self._sk_opened()
        endpoint.raise_error()
        endpoint.choose_port()
        path = endpoint.path[:]
        if peer:
            paths.set_address(path, PEER, peer)
            paths.set_port(path, PEER_PORT, port)
        if not path[PEER] or endpoint.needs_port and not paths.port(path, PEER_PORT):
            raise OSError(errno.EINVAL, "a datagram needs a host and a port") if peer else OSError(errno.ENOTCONN)
        peer = paths.peer_address(path)
        paths.set_address(path, LOCAL, _source(endpoint, peer, paths.port(path, PEER_PORT)))
        if host.is_multicast(peer) or peer[0] == IPV6_GROUP_NET:
            path[TTL] = endpoint.multicast_ttl
        return path

    def _sk_send(self, data: "Buffer", size: int, address: "Address | None") -> int:
        peer, port = (None, 0) if address is None else addresses.split(address)
        if size > datagrams.LARGEST:
            raise OSError(port_errors.EMSGSIZE, "a datagram holds at most 8192 bytes")
        if engine.interrupted():
            return self._sk_send_later(data, size, peer, port)
        for _ in engine.attempts(_ANSWER_MS if self._sk_timeout_ms else 0) if waiting.queues else ():
            if not _may_soon_have_room(size):
                break
        with engine.lock:
            path = self._sk_path_to(peer, port)
            self._sk_to_change()
            if path[LOCAL] != IPV6_NET and (address is None or _is_fixed(address)):
                self._sk_address, self._sk_path, self._sk_path_version = address, path, host.version
            self._sk_opened().transmit(path, data, size)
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

    @hot
    def sendto(self, data: "Buffer", address: "Address" = (), after_flags: "Address" = ()) -> int:
        return _send(self, data, after_flags or address or ())

    @hot
    def send(self, data: "Buffer", flags: int = 0) -> int:
        return _send(self, data, None)

    def sendall(self, data: "Buffer") -> None:
        _send(self, data, None)

    def write(self, data: "Buffer", first: int = -1, second: int = -1) -> int:
        if first >= 0:
            data = bytes(memoryview(data))
            data = data[:first] if second < 0 else data[first : first + second]
        return _send(self, data, None)

    @hot
    def recvfrom(self, limit: int, flags: int = 0) -> "tuple[bytes, tuple[str, int]]":
        return _required(_read(self, reads.as_bytes_with_sender, min(limit, UNLIMITED), None, flags))

    @hot
    def recv(self, limit: int, flags: int = 0) -> bytes:
        return _required(_read(self, reads.as_bytes, min(limit, UNLIMITED), None, flags))

    @hot
    def recvfrom_into(self, buffer: "Buffer", limit: int = 0, flags: int = 0) -> "tuple[int, tuple[str, int]]":
        return _read_into(self, reads.into_buffer_with_sender, buffer, limit, flags)

    @hot
    def recv_into(self, buffer: "Buffer", limit: int = 0, flags: int = 0) -> int:
        return _read_into(self, reads.into_buffer, buffer, limit, flags)

    def read(self, limit: "int | None" = -1) -> "bytes | None":
        return _read(self, reads.as_bytes, UNLIMITED if limit is None or limit < 0 else min(limit, UNLIMITED), None, 0)

    readline = read

    @hot
    def readinto(self, buffer: "Buffer", limit: int = -1) -> "int | None":
        size = size_in_bytes(buffer, True)
        return _read(self, reads.into_buffer, size if limit < 0 else min(size, limit), buffer, 0)

    def _sk_backlog(self) -> int:
        return self._sk_endpoint.queue.fill.waiting if self._sk_endpoint else 0

    def _sk_ready(self, events: int) -> int:
        if self._sk_closed:
            return POLL_INVALID
        if not (endpoint := self._sk_endpoint):
            return events & POLL_OUT
        if endpoint.error:
            return events & (POLL_IN | POLL_OUT) | POLL_ERROR
        return events & (POLL_IN | POLL_OUT if endpoint.queue.fill.waiting else POLL_OUT)

    def ioctl(self, request: int, events: int) -> int:
        if request == STREAM_POLL:
            return self._sk_ready(events) or engine.nudge() and self._sk_ready(events)
        return socket.ioctl(self, request, events)
