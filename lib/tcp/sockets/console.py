"""A socket that carries the REPL, as WebREPL's does. It is known by its callback, os.dupterm_notify.

MicroPython's websocket sends a frame by setblocking(True), a write() each for the header and the data, and
setblocking(False). It counts on nothing coming between them, as nothing can with sockets that are written in C.
Here a callback can come, and so can Ctrl-C:

- os.dupterm_notify would find the socket blocking, and wait in its read until the next key.
- A print() would put its frame in the middle of the program's.
- os.dupterm would take Ctrl-C for a failure of the socket, swallow it, and end the console.
"""

import os

from micropython import const

from ..core.background_timer import pass_on_ctrl_c
from ..core.counters import count
from ..transport.tcb import ESTABLISHED, SND_UNA
from . import postponed  # noqa: F401  (a callback would have too little C stack left to load it)

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import TypeVar

    from ..core.pointers import Buffer
    from .stream import socket

    Result = TypeVar("Result")

_MOST_HELD = const(4096)  # bytes
_PLACE_MASK = const(0xFFFF)

_latest: "Console | None" = None


class Console:
    """It stands in for three of the socket's methods. None of them jumps before it is inside _shielded()."""

    def __init__(self, sock: "socket") -> None:
        global _latest
        self.sock = sock
        self.plain = type(sock)
        self.held = b""  # callbacks' frames
        self.inside = self.holding = self.dropping = False
        sock.setblocking = self.setblocking  # type: ignore[method-assign]
        sock.write, sock.readinto = self.write, self.readinto  # type: ignore[method-assign, assignment]
        _latest = self

    def notify(self, sock: "socket") -> None:
        timeout_ms, sock._sk_timeout_ms = sock._sk_timeout_ms, 0
        try:
            os.dupterm_notify(sock)  # type: ignore[attr-defined, arg-type, unused-ignore]
        finally:
            sock._sk_timeout_ms = timeout_ms

    def _shielded(self, step: "Callable[..., Result]", *arguments: object) -> "Result":
        """Finish `step` in spite of one Ctrl-C, which is then raised at the next jump outside."""
        nested, self.inside = self.inside, True
        try:
            return step(nested, *arguments)
        except KeyboardInterrupt:
            result = step(nested, *arguments)
            pass_on_ctrl_c()
            return result
        finally:
            self.inside = nested

    def readinto(self, buffer: "Buffer", limit: int = -1) -> "int | None":
        return self._shielded(self._readinto, buffer, limit)

    def _readinto(self, _nested: bool, buffer: "Buffer", limit: int) -> "int | None":
        tcb = self.sock._sk_connection.tcb
        if tcb.state == ESTABLISHED and not (tcb.rcv_queued or tcb.put_back or self.sock._sk_timeout_ms):
            return None  # this is too deep in the C stack to poll, which background work does anyway
        return self.plain.readinto(self.sock, buffer, limit)

    def setblocking(self, blocking: bool) -> None:
        self._shielded(self._setblocking, blocking)

    def _setblocking(self, nested: bool, blocking: bool) -> None:
        if nested:
            self.holding, self.dropping = blocking, len(self.held) > _MOST_HELD
            return
        while self.held:
            self.sock._sk_timeout_ms = -1
            frames, self.held = self.held, b""
            self.write(frames)
        self.plain.setblocking(self.sock, blocking)

    def _place(self) -> int:
        """Return the low bits of the sequence number that the next byte written will have."""
        connection = self.sock._sk_connection
        return int(connection.tcb.snd_queued + int.from_bytes(connection.words[SND_UNA + 2 : SND_UNA + 4], "big"))

    def write(self, data: "Buffer", *limits: int) -> "int | None":
        return self._shielded(self._write, data, limits, [])

    def _write(self, nested: bool, data: "Buffer", limits: "tuple[int, ...]", places: "list[int]") -> "int | None":
        """A try that follows Ctrl-C goes on from where the first one got to."""
        places.append(self._place())
        if nested and self.holding:
            if self.dropping:
                count("tcp_no_buffer")
            else:
                self.held += data
            return len(data)
        if limits or not (done := (places[-1] - places[0]) & _PLACE_MASK):
            return self.plain.write(self.sock, data, *limits)
        return min(done + (self.plain.write(self.sock, data, done, len(data)) or 0), len(data))


def send_held() -> None:
    """A background job, for a frame that was held just as the program's ended."""
    if _latest and _latest.held and not _latest.inside:
        try:
            _latest.setblocking(_latest.sock._sk_timeout_ms != 0)
        except OSError:
            return  # the console's next call meets the same error
