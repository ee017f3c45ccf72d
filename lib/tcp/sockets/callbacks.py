"""setsockopt(SOL_SOCKET, SO_CALLBACK, callback), as lwIP's sockets have it: callback(sock) runs in the background.

It runs when the socket becomes readable. While it still is, it runs again after more frames, or if it took something.
"""

import os
import sys

from micropython import const

from ..core import engine
from ..core.counters import count, traffic
from ..core.hot import frequent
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
    elif callback is getattr(os, "dupterm_notify", None):
        from . import console

        _callbacks[sock] = console.Console(sock).notify
        also_run(console.send_held)
    elif callable(callback):
        _callbacks[sock] = callback
    else:
        raise TypeError("the callback must be callable or None")
    _seen = -1
    engine.after_background = _run if _callbacks or _others else None


def report(error: Exception) -> bool:
    """Print a callback's error, which there is nobody to raise to. Return false if the callback is to be tried again.

    That is so if it has only run out of the C stack that a deep program left it.
    """
    if engine.deep and error.__class__ is RuntimeError:
        count("out_of_stack")
        return False
    sys.print_exception(error)
    return True


@frequent
def _run() -> None:
    global _seen
    if engine.busy():
        return
    for job in _others:
        job()
    if _seen == traffic.received:
        return
    _seen, watched = traffic.received, list(_callbacks)  # in a full heap neither is set, and the next run tries again
    for sock in watched:
        ready = sock.ioctl(STREAM_POLL, POLL_IN)
        if ready & POLL_INVALID:
            watch(sock, None)
        elif ready & POLL_IN and sock in _callbacks:
            backlog = sock._sk_backlog()
            try:
                _callbacks[sock](sock)
            except Exception as error:
                if not report(error):
                    _seen = -1
            if 0 < sock._sk_backlog() < backlog:  # lwIP would have called it for each that came
                _seen = -1
