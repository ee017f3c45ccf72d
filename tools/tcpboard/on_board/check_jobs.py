"""The board's half of `tcpboard check`. Each job prints "ready" once the PC may begin, and then its result."""

import binascii
import hashlib
import time

from tcp import socket
from tcp.debug import inside

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

PORT = 5001
PATIENCE = 20
MR_WRITE, SIPR_WRITE, PING_BLOCK = 0x0004, 0x0F04, 0x10  # see tcp/link/w5500_registers.py

opened: "list[Any]" = []


def run_job(job: "Any", *arguments: "Any") -> None:
    try:
        print(repr(job(*arguments)))
    finally:
        while opened:
            opened.pop().close()


def keep(sock: "Any") -> "Any":
    opened.append(sock)
    sock.settimeout(PATIENCE)
    return sock


def serve(kind: int = socket.SOCK_STREAM) -> "Any":
    sock = keep(socket.socket(socket.AF_INET, kind))
    sock.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
    sock.bind(("0.0.0.0", PORT))
    if kind == socket.SOCK_STREAM:
        sock.listen(8)
    print("ready")
    return sock


def accept(listener: "Any") -> "Any":
    return keep(listener.accept()[0])


def echo(peer: "Any") -> None:
    while data := peer.recv(2048):
        peer.sendall(data)
    peer.close()


def echo_each(count: int) -> None:
    listener = serve()
    for _ in range(count):
        echo(accept(listener))


def echo_together(count: int) -> None:
    listener = serve()
    for peer in reversed([accept(listener) for _ in range(count)]):
        echo(peer)


def echo_to(address: "tuple[str, int]") -> None:
    print("ready")
    peer = keep(socket.socket())
    peer.connect(address)
    echo(peer)


def digest_stream(pause: float) -> None:
    """Read to the end of the stream, and then answer with its SHA-256."""
    peer = accept(serve())
    time.sleep(pause)
    digest, buffer = hashlib.sha256(), memoryview(bytearray(4096))
    while count := peer.readinto(buffer):
        digest.update(buffer[:count])
    peer.sendall(binascii.hexlify(digest.digest()))


def send_stream(size: int) -> None:
    peer = accept(serve())
    block = bytes(range(256)) * 16
    for _ in range(size // len(block)):
        peer.sendall(block)


def await_reset() -> "Any":
    peer = accept(serve())
    peer.sendall(b"k")
    try:
        return peer.recv(1)
    except OSError as error:
        return error.errno


def echo_datagrams(count: int) -> None:
    sock = serve(socket.SOCK_DGRAM)
    for _ in range(count):
        sock.sendto(*sock.recvfrom(4096))


class Unpadded:
    """The link, but with each short IPv4 frame handed to the chip at its true length."""

    def __init__(self, link: "Any") -> None:
        self.link = link

    def __getattr__(self, name: str) -> "Any":
        return getattr(self.link, name)

    def send(self, length: int, defer: bool) -> None:
        if length == 60 and inside.outgoing[18:20] == b"\x08\x00":
            length = 14 + inside.outgoing[23]
        self.link.send(length, defer)


def echo_unpadded() -> None:
    sock = serve(socket.SOCK_DGRAM)
    sock.sendto(*sock.recvfrom(64))  # as usual, to show that the way is open
    datagram = sock.recvfrom(64)
    link = inside.link()
    try:
        inside.use_link(Unpadded(link))
        sock.sendto(*datagram)
    finally:
        inside.use_link(link)


def leave_chip_alone(nic: "Any", address: bytes) -> None:
    """Keep the stack off the bus until Ctrl-C. With an `address`, the chip knows it and may answer pings."""
    with nic.hold_bus():
        try:
            if address:
                set_up_chip(address, 0)
            print("ready")
            time.sleep(PATIENCE)
        finally:
            set_up_chip(bytes(4), PING_BLOCK)


def set_up_chip(address: bytes, mode: int) -> None:
    for index, byte in enumerate(address):
        inside.write_register(SIPR_WRITE + (index << 8), byte)
    inside.write_register(MR_WRITE, mode)
