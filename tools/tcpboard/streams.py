"""Byte streams that the host can verify, for the commands that talk to a board over the network."""

import socket
from collections.abc import Callable

OpenSocket = Callable[..., socket.socket]  # socket.socket, or Namespace.socket


def pattern(size: int) -> bytes:
    """The bytes 0 to 255, repeated."""
    return (bytes(range(256)) * (size // 256 + 1))[:size]


def connect(open_socket: OpenSocket, address: tuple[str, int], timeout: float) -> socket.socket:
    peer = open_socket()
    try:
        peer.settimeout(timeout)
        peer.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        peer.connect(address)
    except BaseException:
        peer.close()
        raise
    return peer


def expect(peer: socket.socket, wanted: bytes) -> None:
    """Read as many bytes as `wanted` has, and raise ConnectionError unless they are the same."""
    at = 0
    while at < len(wanted):
        data = peer.recv(min(len(wanted) - at, 65536))
        if not data:
            raise ConnectionError(f"the board closed the stream after {at} of {len(wanted)} bytes")
        if data != wanted[at : at + len(data)]:
            raise ConnectionError(f"the stream is damaged between bytes {at} and {at + len(data)}")
        at += len(data)
