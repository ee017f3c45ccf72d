"""setsockopt(SOL_SOCKET, SO_CALLBACK, callback), as lwIP's sockets have it: callback(sock) runs in the background.

It runs when the socket becomes readable, and again after more frames if it still is.
"""

import sys

from micropython import const

from ..core import engine
from ..core.counters import traffic
from ..core.ioctl import POLL_IN, POLL_INVALID, STREAM_POLL

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from collections.abc import Callable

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
    elif callable(callback):
        _callbacks[sock] = callback
    else:
        raise TypeError("the callback must be callable or None")
    _seen = -1
    engine.after_background = _run if _callbacks or _others else None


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
            try:
                _callbacks[sock](sock)
            except Exception as error:  # the program's own, with nobody to raise it to
                sys.print_exception(error)
