"""What select.poll, and so asyncio, is told about a TCP socket."""

import sys

from micropython import const

from ..core import engine
from ..transport import pool
from ..transport.queues import await_data

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Any

_LISTEN = const(2)
_ESTABLISHED = const(5)
_POLL_IN = const(0x01)
_POLL_OUT = const(0x04)
_POLL_ERROR = const(0x08)
_POLL_HANGUP = const(0x10)
_POLL_INVALID = const(0x20)


def poll(sock: "Any", events: int) -> int:
    return _ready(sock._connection, events) or engine.nudge() and _ready(sock._connection, events) or 0


def _ready(connection: "Any", events: int) -> int:
    tcb = connection.tcb
    if tcb.state < _ESTABLISHED:
        return _ready_unconnected(connection, events)
    ready = 0
    if events & _POLL_IN and (tcb.rcv_queued or _awaits(connection)):
        ready = _POLL_IN
    if events & _POLL_OUT and (tcb.fin_wanted or _has_room(connection)):
        ready |= _POLL_OUT
    return _POLL_INVALID if tcb.closed else ready


def _awaits(connection: "Any") -> int:
    """Tell the connection that the program waits to read. Return whether it need not."""
    tcb = connection.tcb
    if not tcb.reading and not engine.busy():
        with engine.lock:
            await_data(connection)
    return int(tcb.fin_received or tcb.discarding)


def _has_room(connection: "Any") -> bool:
    tcb = connection.tcb
    if tcb.snd_queued * 4 > tcb.snd_buf * 3:  # waking a writer for a few bytes would waste the core
        return False
    return bool(pool.room(connection.sending, 2 * (tcb.snd_wnd > tcb.snd_queued)))


def _ready_unconnected(connection: "Any", events: int) -> int:
    state = connection.tcb.state
    if connection.tcb.closed:
        return _POLL_INVALID
    if state == _LISTEN:
        for child in connection.pending:
            if child.tcb.state >= _ESTABLISHED:
                return events & _POLL_IN
    if state >= _LISTEN:
        return 0
    if connection.error:
        return events & (_POLL_IN | _POLL_OUT) | _POLL_ERROR | _POLL_HANGUP
    return (events & (_POLL_IN | _POLL_OUT) if connection.tcb.fin_received else 0) | _POLL_HANGUP


if "asyncio" in sys.modules:
    from . import heap_gaps  # noqa: F401  (it registers itself)
