"""The page's server. Unless the stack is resident, only this file stays in RAM. The others load for each request."""

import gc
import sys

from micropython import const

from tcp import socket

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from collections.abc import Iterable
    from typing import Any

    from tcp.interface import Interface

SO_CALLBACK = const(20)  # as on lwIP: called when a connection or data arrives
_PART_BYTES = const(200)  # a queue holds this much even with no heap for a buffer
_CALLS_IN_A_FILE = const(4)  # opening one takes as much C stack
_GARBAGE_BYTES = const(3000)  # what outlasts a call would lie above the garbage, and split the free heap
_SHORTAGES = MemoryError, RuntimeError  # made now: a full heap has no room for the tuple


def _need_stack(calls: int) -> None:
    """Raise RuntimeError if the program is too deep in its calls. An import would overrun the C stack unchecked."""
    if calls:
        _need_stack(calls - 1)


class Server:
    """It works in callbacks, between two bytecodes of the program: it never waits for a request."""

    free_heap = 0  # when resident: to measure it for each page would hold the program up
    zeros = True  # /metrics has the counters that are 0 too

    nic: "Interface"
    listener: socket.socket
    clients: "list[list[Any]]"  # each begins with its socket

    def __init__(self, nic: "Interface", port: int) -> None:
        self.call("opening", self, nic, port)
        gc.collect()  # or what the program makes next would lie above this garbage

    def watch(self, sock: socket.socket) -> None:
        sock.setblocking(False)
        sock.setsockopt(socket.SOL_SOCKET, SO_CALLBACK, self.run)

    def close(self) -> None:
        self.listener.close()
        self.drop(0)

    def drop(self, keep: int) -> None:
        """Close the oldest clients."""
        while len(self.clients) > keep:
            self.clients.pop(0)[0].close()

    def send(self, peer: socket.socket, parts: "Iterable[Iterable[str]]") -> None:
        for section in parts:
            for text in section:
                for at in range(0, len(text), _PART_BYTES):
                    peer.sendall(text[at : at + _PART_BYTES])

    def run(self, _: object) -> None:
        ready: "list[list[Any]]" = []
        try:
            ready = self.call("request", self)
            while ready:
                peer, start, has_page = ready[0]
                try:
                    self.send(peer, (start, self.page()) if has_page else (start,))
                except OSError:
                    peer.abort()
                ready.pop(0)[0].close()
                if not self.free_heap:
                    gc.collect()
        except _SHORTAGES:  # the program needs the heap, or the stack, more than the page does
            for clients in ready, self.clients:
                while clients:
                    clients.pop()[0].abort()  # neither part of a page nor none must pass for the whole
            try:
                self.listener.accept()[0].abort()
            except Exception:  # none is waiting, or the heap is still full
                pass

    def page(self) -> "Any":
        try:
            return self.call("page", self, *self.call("facts", self))
        except MemoryError:
            pass  # amid the rows, a short heap may have no block in which to open the next file
        return self.call("page", self)

    def call(self, module: str, *arguments: object) -> "Any":
        modules = sys.modules["tcp_status"].__dict__
        if self.free_heap:
            return modules[module].run(*arguments)
        _need_stack(_CALLS_IN_A_FILE)
        earlier = gc.threshold() or 0
        gc.collect()  # the code then lies low in the heap, and so does what it leaves behind
        gc.threshold(_GARBAGE_BYTES)
        try:
            return getattr(__import__("tcp_status." + module), module).run(*arguments)
        finally:
            gc.threshold(earlier)
            # What only starts the server need not stay even when the rest does.
            for loaded in ("opening", "resident") if self.free_heap else (module,):
                if not getattr(modules.get(loaded), "__file__", "").endswith(".py"):  # source is slow to compile
                    sys.modules["tcp_status." + loaded] = sys  # after a failed import, its slot holds what had loaded
                    sys.modules.pop("tcp_status." + loaded)
                    modules.pop(loaded, None)


def serve(nic: "Interface", port: int = 80) -> Server:
    """Start serving the page, and return at once. It ends with the result's close(), or when the port is bound."""
    return Server(nic, port)
