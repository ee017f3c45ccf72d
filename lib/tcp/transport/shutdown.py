"""Ending every connection, when the interface goes down or the program ends."""

import errno

from ..core import engine
from ..ip import waiting
from . import closing, table, time_wait
from .output import output
from .tcb import ESTABLISHED


def abort_all() -> None:
    for connection in table.bound + table.connections():
        closing.abort(connection, errno.ECONNABORTED)
    time_wait.records[:] = bytes(len(time_wait.records))


def unfinished() -> bool:
    """The program is ending: close its connections. Return whether any still has data or a FIN to deliver."""
    undelivered = False
    with engine.lock:
        for connection in table.bound + table.connections():
            if not connection.tcb.closed:
                closing.close(connection)
                output(connection)
            undelivered |= (
                connection.tcb.state >= ESTABLISHED and connection.tcb.snd_nxt + connection.tcb.snd_queued > 0
            )
    return undelivered or bool(waiting.queues)
