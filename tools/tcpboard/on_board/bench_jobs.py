"""The board's half of `tcpboard bench`: plain socket code, so that any stack can run it."""

import gc
import socket
import time

block = bytes(range(256)) * 16
buffer = bytearray(4096)
listener = socket.socket()
listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
listener.bind(socket.getaddrinfo(globals().get("LISTEN_ON", "0.0.0.0"), 5001)[0][-1])
listener.listen(4)

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any


def timed(job: "Any", amount: int) -> None:
    """Print the microseconds from the start signal to the host's word that it has everything."""
    peer = listener.accept()[0]
    peer.read(1)
    peer.write(b"k")
    start = time.ticks_us()
    job(peer, amount)
    peer.read(1)
    elapsed = time.ticks_diff(time.ticks_us(), start)
    peer.close()
    print(elapsed)


def free_heap() -> int:
    gc.collect()
    return gc.mem_free()


def receive(peer: "Any", size: int) -> None:
    while size > 0:
        count = peer.readinto(buffer, min(size, len(buffer)))
        if not count:
            raise OSError("short stream")
        size -= count


def transmit(peer: "Any", size: int) -> None:
    for _ in range(size // len(block)):
        peer.write(block)


def echo(peer: "Any", rounds: int) -> None:
    for _ in range(rounds):
        peer.write(peer.recv(64))


def churn(peer: "Any", count: int) -> None:
    for _ in range(count):
        connection = listener.accept()[0]
        connection.recv(256)
        connection.write(b"k" * 200)
        connection.close()
