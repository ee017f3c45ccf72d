"""A status page that is served in the background, so that the REPL or your own program keeps the foreground.

Only this file stays in RAM. page.py is loaded for each request.
"""

import gc
import sys

from micropython import const

from tcp import socket

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Any

_SO_CALLBACK = const(20)  # as on lwIP: called when a connection or data arrives


class Server:
    """It works in callbacks, between two bytecodes of the program: it never waits for a request."""

    def __init__(self, nic: "Any", port: int) -> None:
        self.nic = nic
        self.clients: "list[list[Any]]" = []  # each begins with its socket
        self.listener = listener = socket.socket()
        listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        listener.bind(("", port))
        listener.listen(0)
        listener.setsockopt(socket.SOL_SOCKET, socket.SO_YIELD, self.close)
        self.watch(listener)

    def watch(self, sock: "Any") -> None:
        sock.setblocking(False)
        sock.setsockopt(socket.SOL_SOCKET, _SO_CALLBACK, self.run)

    def close(self) -> None:
        self.listener.close()
        self.drop(0)

    def drop(self, keep: int) -> None:
        """Close the oldest clients."""
        while len(self.clients) > keep:
            self.clients.pop(0)[0].close()

    def run(self, _: object) -> None:
        gc.collect()  # the code then lies low in the heap, and so does what it leaves behind
        try:
            __import__("tcp_status.page").page.attend(self)
        except (MemoryError, RuntimeError):  # the program needs the heap, or the stack, more than the page does
            self.drop(0)
            try:
                self.listener.accept()[0].close()
            except (OSError, MemoryError):
                pass
        if not getattr(globals().get("page"), "__file__", "").endswith(".py"):  # source is too slow to compile again
            sys.modules.pop("tcp_status.page", None)
            globals().pop("page", None)
        gc.collect()


def serve(nic: "Any", port: int = 80) -> Server:
    """Start serving the page, and return at once. It ends with the result's close(), or when the port is bound."""
    return Server(nic, port)
