"""Streams on several connections at once, for `tcpboard bench`. Each repeats the bytes 0 to 255."""

import select

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

slowest_moved = 0  # bytes, by the connection that was furthest behind when the first had finished


def move_all(groups: "list[list[Any]]", share: int, buffer: bytearray, block: "bytes | None") -> None:
    """Receive `share` bytes on each connection. With a `block`, send them from it."""
    global slowest_moved
    poller, done = select.poll(), {}
    for group in groups:
        for connection in group:
            connection.setblocking(False)
            poller.register(connection, select.POLLOUT if block else select.POLLIN)
            done[id(connection)] = 0
    unfinished = len(done)
    while unfinished:
        for connection, _ in poller.ipoll():
            moved = done[id(connection)]
            if block:
                count = connection.write(block, moved & 255, min(share - moved, len(block) - 256))
            else:
                count = connection.readinto(buffer, min(share - moved, len(buffer)))
            if count == 0:
                raise OSError("short stream")
            done[id(connection)] = moved = moved + (count or 0)
            if moved == share:
                poller.modify(connection, 0)
                if unfinished == len(done):
                    slowest_moved = min(done.values())
                unfinished -= 1
