"""What select.poll, and so asyncio, is told about a TCP socket."""

from ..allocator import heap
from ..core import engine
from ..core.hot import hot, warm
from ..core.ioctl import POLL_ERROR, POLL_HANGUP, POLL_IN, POLL_INVALID, POLL_OUT
from ..transport import budget
from ..transport.tcb import ESTABLISHED, LISTEN, Connection


@hot
def poll(connection: Connection, events: int) -> int:
    if heap.has_chores:
        heap.do_chores()
    return _ready(connection, events) or engine.nudge() and _ready(connection, events) or 0


@hot
def _ready(connection: Connection, events: int) -> int:
    tcb = connection.tcb
    if tcb.closed:
        return POLL_INVALID
    if tcb.state < ESTABLISHED:
        return _ready_unconnected(connection, events)
    ready = 0
    if tcb.rcv_queued or tcb.put_back or tcb.fin_received or tcb.discarding:
        ready = events & POLL_IN
    if events & POLL_OUT and (tcb.fin_wanted or _has_room(connection)):
        ready |= POLL_OUT
    return ready


@hot
def _has_room(connection: Connection) -> bool:
    """A quarter of what the queue may hold: waking a writer for a few bytes would waste the core."""
    return budget.send_room(connection) * 3 > connection.tcb.snd_queued


@warm
def _ready_unconnected(connection: Connection, events: int) -> int:
    tcb = connection.tcb
    for child in connection.pending:
        if child.is_acceptable():
            return events & POLL_IN
    if tcb.state >= LISTEN:
        return 0
    if tcb.error:
        return events & (POLL_IN | POLL_OUT) | POLL_ERROR | POLL_HANGUP
    return (events & (POLL_IN | POLL_OUT) if tcb.fin_received else 0) | POLL_HANGUP
