"""Streams for `tcpboard bench` in the ways that most programs write them. Each repeats the bytes 0 to 255."""

import time

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

CHUNK = 1024
ODD_SIZES = (1, 1461, 7, 333, 2047, 61, 1001, 3001)


def receive_recv(peer: "Any", size: int) -> None:
    while size > 0:
        data = peer.recv(min(size, CHUNK))
        if not data:
            raise OSError("short stream")
        size -= len(data)


def transmit_sendall(peer: "Any", size: int) -> None:
    chunk = bytes(range(256)) * (CHUNK // 256)
    for _ in range(size // CHUNK):
        peer.sendall(chunk)


def receive_odd(peer: "Any", size: int) -> None:
    buffer = bytearray(max(ODD_SIZES))
    while size > 0:
        for wanted in ODD_SIZES:
            wanted = min(wanted, size)
            if wanted and peer.readinto(buffer, wanted) != wanted:
                raise OSError("short stream")
            size -= wanted


def transmit_odd(peer: "Any", size: int) -> None:
    pattern = memoryview(bytes(range(256)) * 16)
    sent = 0
    while sent < size:
        for length in ODD_SIZES:
            start = sent & 255
            sent += peer.write(pattern[start : start + min(length, size - sent)])


async def receive_asyncio(stream: "Any", size: int) -> None:
    while size > 0:
        data = await stream.read(min(size, CHUNK))
        if not data:
            raise OSError("short stream")
        size -= len(data)


async def transmit_asyncio(stream: "Any", size: int) -> None:
    chunk = bytes(range(256)) * (CHUNK // 256)
    for _ in range(size // CHUNK):
        stream.write(chunk)
        await stream.drain()


def timed_asyncio(listener: "Any", job: "Any", size: int) -> None:
    """As bench_jobs.timed, with the import and the start of the event loop left out of the time."""
    import asyncio

    async def main(stream: "Any") -> int:
        await stream.readexactly(1)
        await stream.awrite(b"k")
        start = time.ticks_us()
        await job(stream, size)
        await stream.readexactly(1)
        return time.ticks_diff(time.ticks_us(), start)

    peer = listener.accept()[0]
    peer.setblocking(False)
    elapsed = asyncio.run(main(asyncio.StreamReader(peer)))
    peer.close()
    print(elapsed)
