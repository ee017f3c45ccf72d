"""Keeping WebREPL's frames whole when a callback prints.

MicroPython's websocket sends a frame by setblocking(True), a write() each for the header and the data, and
setblocking(False). No callback runs inside lwIP's methods, but one can inside these, and its frame would land in the
middle of the program's. So such a frame is held until the program's has ended.
"""

from micropython import const

from ..core.counters import count
from .stream import socket

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from ..core.pointers import Buffer

_MOST_HELD = const(4096)  # bytes


class Console:
    """It stands in for two methods of one socket."""

    def __init__(self, sock: socket) -> None:
        self.sock = sock
        self.held = b""
        self.writing = self.holding = self.dropping = False
        sock.setblocking, sock.write = self.setblocking, self.write  # type: ignore[method-assign, assignment]

    def setblocking(self, blocking: bool) -> None:
        if self.writing:  # so this is a callback
            self.holding, self.dropping = blocking, len(self.held) > _MOST_HELD
            return
        while self.held:
            self.sock._timeout_ms = -1
            frames, self.held = self.held, b""
            self.write(frames)
        socket.setblocking(self.sock, blocking)

    def write(self, data: "Buffer", first: int = -1, second: int = -1) -> "int | None":
        nested, self.writing = self.writing, True  # before any jump, at which a callback could run
        try:
            if not (nested and self.holding):
                return socket.write(self.sock, data, first, second)
            if self.dropping:
                count("tcp_no_buffer")
            else:
                self.held += data
            return len(data)
        finally:
            self.writing = nested
