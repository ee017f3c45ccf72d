"""DNS over TCP (RFC 7766), for an answer that did not fit a datagram. It is here because it needs a socket."""

import errno

from micropython import const

from ..core import clock
from ..ip import host
from .stream import socket

_LARGEST = const(8192)
_TIMEOUT_MS = const(5000)  # for the whole exchange


def _receive(sock: socket, size: int, deadline: int) -> bytes:
    data = b""
    while len(data) < size:
        sock.settimeout(max(clock.until(deadline), 0) / 1000)
        if not (more := sock.recv(size - len(data))):
            raise OSError(errno.ECONNRESET)
        data += more
    return data


def exchange(server: bytes, query: bytes) -> bytes:
    deadline = clock.after(_TIMEOUT_MS)
    with socket() as sock:
        sock.settimeout(_TIMEOUT_MS / 1000)
        sock.connect((host.show(server), 53))
        sock.sendall(len(query).to_bytes(2, "big") + query)
        size = int.from_bytes(_receive(sock, 2, deadline), "big")
        reply = _receive(sock, min(size, _LARGEST), deadline)
    # Of a longer reply, the first records will do: mark it as cut short.
    return reply if size <= _LARGEST else reply[:2] + bytes((reply[2] | 2,)) + reply[3:]
