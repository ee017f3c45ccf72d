"""Asynchronous reports (RFC 9293 section 3.9.1.8): errors and urgent data, told to a callback in the background."""

from micropython import const

from ..core import engine
from . import callbacks
from .constants import REPORT_URGENT

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from collections.abc import Callable

    from ..transport.tcb import Connection
    from .stream import socket

    Callback = Callable[[socket, int], object]


class _Watch:
    untold: "int | None" = None  # the callback could not take it
    error = 0  # the last ones told
    urgent_end: "bytearray | None" = None

    def __init__(self, callback: "Callback") -> None:
        self.callback = callback

    def news(self, connection: "Connection") -> "int | None":
        if (untold := self.untold) is not None:
            self.untold = None
            return untold
        with engine.lock:
            if connection.rcv_up and connection.rcv_up != self.urgent_end:  # MUST-32
                self.urgent_end = connection.rcv_up
                return REPORT_URGENT
            if connection.tcb.error != self.error:
                self.error = connection.tcb.error
                return self.error or None
            error, connection.tcb.soft_error = connection.tcb.soft_error, 0
            return error or None


_watches: "dict[socket, _Watch]" = {}


def watch(sock: "socket", callback: "Callback | None") -> None:
    if callback is None:
        _watches.pop(sock, None)
    elif callable(callback):
        _watches[sock] = _Watch(callback)
        callbacks.also_run(_run)
    else:
        raise TypeError("the callback must be callable or None")


def _run() -> None:
    for sock, watched in list(_watches.items()):
        if sock._sk_connection.tcb.closed:
            _watches.pop(sock, None)
        elif (reason := watched.news(sock._sk_connection)) is not None:
            try:
                watched.callback(sock, reason)
            except Exception as error:
                if not callbacks.report(error):
                    watched.untold = reason
