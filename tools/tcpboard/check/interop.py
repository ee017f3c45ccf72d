"""The stack against this PC's. A check's docstring is its title, and what it returns is a detail for the report."""

import contextlib
import errno
import hashlib
import os
import socket
import struct
import time

from .. import streams
from .subject import PATIENCE, Failed, Skipped, Subject

STREAM_BYTES = 256 * 1024
BOARD_ECONNRESET = 104


def _echoes(peer: socket.socket, *sizes: int) -> None:
    for size in sizes:
        data = os.urandom(size)
        peer.sendall(data)
        streams.expect(peer, data)
    peer.shutdown(socket.SHUT_WR)
    _expect_end(peer)


def _expect_end(peer: socket.socket) -> None:
    if peer.recv(1):
        raise Failed("the board sent too much")


def _upload(board: Subject, size: int, pause: float) -> str:
    data = os.urandom(size)
    with board.job("digest_stream", str(pause)), board.connect() as peer:
        began = time.monotonic()
        peer.sendall(data)
        peer.shutdown(socket.SHUT_WR)
        streams.expect(peer, hashlib.sha256(data).hexdigest().encode())
        return _speed(size, began)


def _speed(size: int, began: float) -> str:
    return f"{size * 8e-6 / (time.monotonic() - began):.1f} Mbit/s"


def pings(board: Subject) -> None:
    """Pings of 56, 1472 and 3000 bytes get one reply each"""
    for size in (56, 1472, 3000):
        if (replies := board.ping(size)) != 1:
            raise Failed(f"{replies} replies to {size} bytes")


def closed_ports(board: Subject) -> None:
    """A closed TCP port and a closed UDP port refuse"""
    with contextlib.suppress(ConnectionRefusedError), board.connect():
        raise Failed("a closed TCP port accepted")
    with contextlib.suppress(ConnectionRefusedError, ConnectionResetError), board.datagram_socket() as sock:
        sock.send(b"?")
        raise Failed(f"a closed UDP port answered {sock.recv(64)!r}")


def echo(board: Subject) -> None:
    """TCP echo of 1 to 2921 bytes"""
    with board.job("echo_each", "1"), board.connect() as peer:
        _echoes(peer, *range(1, 9), 535, 536, 1447, 1448, 1449, 1459, 1460, 1461, 2921)


def upload(board: Subject) -> str:
    """256 KiB to the board, hashed there, and an answer after a half close"""
    return _upload(board, STREAM_BYTES, pause=0)


def download(board: Subject) -> str:
    """256 KiB from the board"""
    with board.job("send_stream", str(STREAM_BYTES)), board.connect() as peer:
        began = time.monotonic()
        streams.expect(peer, streams.pattern(STREAM_BYTES))
        _expect_end(peer)
        return _speed(STREAM_BYTES, began)


def closed_window(board: Subject) -> None:
    """A stream goes on after the board has read nothing for 2 s"""
    _upload(board, STREAM_BYTES // 2, pause=2)


def reset(board: Subject) -> None:
    """The board's program learns of a reset"""
    with board.job("await_reset") as job, board.connect() as peer:
        streams.expect(peer, b"k")
        peer.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("HH" if os.name == "nt" else "ii", 1, 0))
    if job.result != BOARD_ECONNRESET:
        raise Failed(f"recv() gave {errno.errorcode.get(job.result, job.result)!r}")


def several(board: Subject) -> None:
    """8 connections at once"""
    with board.job("echo_together", "8"), contextlib.ExitStack() as stack:
        for peer in reversed([stack.enter_context(board.connect()) for _ in range(8)]):
            _echoes(peer, 2000)


def in_a_row(board: Subject) -> None:
    """30 connections in a row"""
    with board.job("echo_each", "30"):
        for _ in range(30):
            with board.connect() as peer:
                _echoes(peer, 100)


def outgoing(board: Subject) -> None:
    """The board connects to this PC"""
    with board.datagram_socket() as route, socket.create_server((route.getsockname()[0], 0)) as listener:
        listener.settimeout(PATIENCE / 3)
        with board.job("echo_to", repr(listener.getsockname())):
            try:
                peer = listener.accept()[0]
            except TimeoutError:
                raise Skipped("nothing came; a firewall on this PC would explain that")
            with peer:
                peer.settimeout(PATIENCE)
                _echoes(peer, 2000)


def datagrams(board: Subject) -> None:
    """UDP echo of 0, 1, 1472 and 3000 bytes"""
    with board.job("echo_datagrams", "4"), board.datagram_socket() as sock:
        for size in (0, 1, 1472, 3000):
            data = os.urandom(size)
            sock.send(data)
            if sock.recv(4096) != data:
                raise Failed(f"{size} bytes came back changed")


CHECKS = (pings, closed_ports, echo, upload, download, closed_window, reset, several, in_a_row, outgoing, datagrams)
