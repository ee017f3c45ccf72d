"""Closing what a program on the Unix port has left open, as it ends."""

from ..core import engine
from ..ip import waiting
from . import closing, table
from .output import output
from .tcb import ESTABLISHED


def unfinished() -> bool:
    """Close the connections. Return whether any still has data or a FIN to deliver."""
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
