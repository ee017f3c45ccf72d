"""A UDP socket. Each call sends or reads one datagram; what does not fit the reader's buffer is lost."""

import errno
import struct

from micropython import const

from ..core import engine
from ..core.counters import count
from ..ip import host
from ..transport import udp
from ..wire.memory import copy
from . import addresses
from .buffers import size_in_bytes
from .stream import socket

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Any

_SOCKETS = const(32)
_SENDER = const(6)
_MSG_PEEK = const(1)
_MSG_DONTWAIT = const(2)
_STREAM_POLL = const(3)
_POLL_IN = const(0x01)
_POLL_OUT = const(0x04)
_POLL_ERROR = const(0x08)
_POLL_INVALID = const(0x20)
_EMSGSIZE = const(90)
_EADDRNOTAVAIL = const(99)


def _release(endpoint: udp.Endpoint) -> None:
    if endpoint in udp.endpoints:
        udp.endpoints.remove(endpoint)
    endpoint.queue.clear()
    while endpoint.groups:
        from . import datagram_options

        datagram_options.leave(endpoint, endpoint.groups[0])


def _release_dropped() -> None:
    from ..transport import dropped

    owned = [endpoint for endpoint in udp.endpoints if endpoint.owner]
    for endpoint in dropped.find(owned, [each.owner for each in owned], (id(DatagramSocket),)):
        count("udp_dropped_sockets")
        _release(endpoint)


def _sender(datagram: bytes) -> "tuple[str, int]":
    return host.show(datagram), datagram[4] << 8 | datagram[5]


class _NoConnection:
    """What any method of a TCP socket runs into, if it is not replaced below."""

    def __getattr__(self, name: str) -> "Any":
        raise OSError(errno.EOPNOTSUPP, "not for a UDP socket")


class DatagramSocket(socket):
    _connection = _NoConnection()
    _endpoint: "Any" = None  # made at first use
    _closed = False

    def __init__(self, *_: int, **__: int) -> None:
        pass

    def __repr__(self) -> str:
        return "<socket UDP closed>" if self._closed else "<socket UDP %s:%d>" % self.getsockname()

    def _opened(self) -> "Any":
        if self._closed:
            raise OSError(errno.EBADF)
        if not self._endpoint:
            if len(udp.endpoints) >= _SOCKETS:
                _release_dropped()
                if len(udp.endpoints) >= _SOCKETS:
                    raise OSError(errno.ENOBUFS, "too many UDP sockets: close one")
            endpoint = udp.Endpoint()
            endpoint.owner = id(self) - id(endpoint)
            udp.endpoints.insert(0, endpoint)
            self._endpoint = endpoint
        return self._endpoint

    def _without_error(self) -> "Any":
        endpoint = self._opened()
        if error := endpoint.error:
            endpoint.error = 0
            raise OSError(error)
        return endpoint

    def close(self) -> None:
        with engine.lock:
            self._closed = True
            if self._endpoint:
                _release(self._endpoint)

    def bind(self, address: "Any") -> None:
        local, number = addresses.split(address)
        port = number.to_bytes(2, "big")
        with engine.lock:
            endpoint = self._opened()
            if endpoint.path[14] or endpoint.path[15]:
                raise OSError(errno.EINVAL, "already bound")
            if not (local == host.ANY or host.is_own(local) or host.is_group(local)):
                raise OSError(_EADDRNOTAVAIL, "not this board's address")
            if number and udp.taken(endpoint, local, port):
                _release_dropped()
                if udp.taken(endpoint, local, port):
                    raise OSError(errno.EADDRINUSE)
            endpoint.path[:4] = local
            endpoint.path[14:16] = port
            udp.choose_port(endpoint)

    def connect(self, address: "Any") -> None:
        """Send to this peer by default, and hear no other. ("", 0) undoes that."""
        peer, port = addresses.split(address)
        with engine.lock:
            endpoint = self._opened()
            udp.choose_port(endpoint)
            endpoint.path[4:8] = peer
            endpoint.path[12:14] = port.to_bytes(2, "big")
            endpoint.error = 0

    def getsockname(self) -> "tuple[str, int]":
        if not self._endpoint and not self._closed:
            return "0.0.0.0", 0
        path = self._opened().path
        return host.show(host.address if path[4] and not path[0] else path), path[14] << 8 | path[15]

    def getpeername(self) -> "tuple[str, int]":
        with engine.lock:
            path = self._opened().path
        if not path[4]:
            raise OSError(errno.ENOTCONN)
        return addresses.peer_of(path)

    def setsockopt(self, level: int, option: int, value: "Any") -> None:
        from . import datagram_options

        datagram_options.set_option(self, level, option, value)

    def getsockopt(self, level: int, option: int, size: int = 0) -> "int | bytes":
        from . import datagram_options

        with engine.lock:
            value = datagram_options.get_option(self._opened(), level, option)
        return struct.pack("i", value)[:size] if size else value

    def _send(self, data: "Any", peer: "bytes | None", port: int) -> int:
        if isinstance(data, str):
            data = data.encode()
        size = size_in_bytes(data, False)
        if size > udp.LARGEST:
            raise OSError(_EMSGSIZE, "a datagram holds at most 8192 bytes")
        with engine.lock:
            endpoint = self._without_error()
            udp.choose_port(endpoint)
            path = endpoint.path[:]
            if peer:
                path[4:8] = peer
                path[12], path[13] = divmod(port, 256)
            if not (path[4] and path[12] | path[13]):
                raise OSError(errno.EINVAL, "a datagram needs a host and a port") if peer else OSError(errno.ENOTCONN)
            _choose_source(path)
            if 224 <= path[4] < 240:
                path[8] = endpoint.multicast_ttl
            udp.send(path, data, size)
        return size

    def sendto(self, data: "Any", address: "Any", after_flags: "Any" = None) -> int:
        return self._send(data, *addresses.split(after_flags or address))

    def send(self, data: "Any", flags: int = 0) -> int:
        return self._send(data, None, 0)

    def sendall(self, data: "Any") -> None:
        self._send(data, None, 0)

    def write(self, data: "Any", first: int = -1, second: int = -1) -> int:
        if first >= 0:
            data = data.encode() if isinstance(data, str) else bytes(data)
            data = data[:first] if second < 0 else data[first : first + second]
        return self._send(data, None, 0)

    def _next(self, flags: int) -> "bytes | None":
        """Return the next datagram, or None if the socket does not wait for one."""
        began = -1
        while True:
            with engine.lock:
                endpoint = self._opened()
                if endpoint.queue:
                    return endpoint.queue[0] if flags & _MSG_PEEK else endpoint.queue.pop(0)
                self._without_error()
            began = engine.wait(0 if flags & _MSG_DONTWAIT else self._timeout_ms, began)
            if began == -errno.EAGAIN:
                return None
            if began < 0:
                raise OSError(-began)

    def _required(self, limit: int, flags: int) -> bytes:
        if limit < 0:
            raise ValueError("negative size")
        if datagram := self._next(flags):
            return datagram
        raise OSError(errno.EAGAIN)

    def recvfrom(self, limit: int, flags: int = 0) -> "tuple[bytes, tuple[str, int]]":
        datagram = self._required(limit, flags)
        return datagram[_SENDER : _SENDER + limit], _sender(datagram)

    def recv(self, limit: int, flags: int = 0) -> bytes:
        return self._required(limit, flags)[_SENDER : _SENDER + limit]

    def recv_into(self, buffer: "Any", limit: int = 0, flags: int = 0) -> int:
        size = size_in_bytes(buffer, True)
        return _fill(buffer, self._required(limit, flags), min(size, limit or size))

    def read(self, limit: "int | None" = -1) -> "bytes | None":
        datagram = self._next(0)
        return datagram and datagram[_SENDER : None if limit is None or limit < 0 else _SENDER + limit]

    readline = read

    def readinto(self, buffer: "Any", limit: int = -1) -> "int | None":
        size = size_in_bytes(buffer, True)
        datagram = self._next(0)
        return _fill(buffer, datagram, size if limit < 0 else min(size, limit)) if datagram else None

    def _ready(self, events: int) -> int:
        if self._closed:
            return _POLL_INVALID
        if not (endpoint := self._endpoint):
            return events & _POLL_OUT
        if endpoint.error:
            return events & (_POLL_IN | _POLL_OUT) | _POLL_ERROR
        return events & (_POLL_IN | _POLL_OUT if endpoint.queue else _POLL_OUT)

    def ioctl(self, request: int, events: int) -> int:
        if request == _STREAM_POLL:
            return self._ready(events) or engine.nudge() and self._ready(events)
        return socket.ioctl(self, request, events)


def _choose_source(path: bytearray) -> None:
    peer = bytes(path[4:8])
    if peer == host.BROADCAST and host.address == host.ANY:  # as a program's own DHCP client would send it
        path[:4] = host.ANY
        return
    source = host.source_for(peer)
    if path[0] == 127 and not host.is_own(peer):
        raise OSError(errno.EINVAL, "bound to the loopback address")
    if path[0] != 127:
        path[:4] = source


def _fill(buffer: "Any", datagram: bytes, room: int) -> int:
    size = min(room, len(datagram) - _SENDER)
    copy(buffer, datagram, 0, _SENDER, size)
    return size
