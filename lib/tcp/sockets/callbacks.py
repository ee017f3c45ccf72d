"""setsockopt(SOL_SOCKET, SO_CALLBACK, callback), as lwIP's sockets have it: callback(sock) runs in the background.

It runs when the socket becomes readable. While it still is, it runs again after more frames, or if it took something.
"""

import os
import sys

from micropython import const

from ..core import engine, heap
from ..core.counters import traffic
from ..core.ioctl import POLL_IN, POLL_INVALID, STREAM_POLL
from ..transport.tcb import Connection

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

    from .stream import socket

    Callback = Callable[[socket], object]

_callbacks: "dict[socket, Callback]" = {}
_others: "list[Callable[[], None]]" = []
_seen = -1


def also_run(job: "Callable[[], None]") -> None:
    """Run `job` after all background work too, outside the lock."""
    if job not in _others:
        _others.append(job)
    engine.after_background = _run


def watch(sock: "socket", callback: "Callback | None") -> None:
    global _seen
    if callback is None:
        _callbacks.pop(sock, None)
    elif callback is getattr(os, "dupterm_notify", None):
        heap.load("sockets.console")
        from . import console

        _callbacks[sock] = console.Console(sock).notify
        also_run(console.send_held)
    elif callable(callback):
        _callbacks[sock] = callback
    else:
        raise TypeError("the callback must be callable or None")
    _seen = -1
    engine.after_background = _run if _callbacks or _others else None


def _backlog(sock: "Any") -> int:
    """Return a number that falls as the program accepts or reads."""
    connection = sock._connection
    if isinstance(connection, Connection):
        return len(connection.pending) + connection.tcb.rcv_queued
    return len(sock._endpoint.queue)


def _run() -> None:
    global _seen
    if engine.busy():
        return
    for job in _others:
        job()
    if _seen == traffic.received:
        return
    _seen = traffic.received
    for sock in list(_callbacks):
        ready = sock.ioctl(STREAM_POLL, POLL_IN)
        if ready & POLL_INVALID:
            watch(sock, None)
        elif ready & POLL_IN and sock in _callbacks:
            backlog = _backlog(sock)
            try:
                _callbacks[sock](sock)
            except Exception as error:  # the program's own, with nobody to raise it to
                sys.print_exception(error)
            if 0 < _backlog(sock) < backlog:  # lwIP would have called it for each that came
                _seen = -1
