"""Socket calls from a callback that has interrupted the stack, as a print() to os.dupterm() can be.

Such a call cannot wait for the lock. What it writes is copied, and sent by the lock's next holder.
"""

import errno

from micropython import const

from ..core import engine
from ..core.counters import count
from ..core.errors import EBUSY
from ..transport import budget, closing, rings
from ..transport.output import output
from ..transport.tcb import ESTABLISHED, Connection
from ..wire.memory import copy

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from collections.abc import Callable

    from ..core.pointers import Buffer

_MOST_BYTES = const(4096)
_OVERHEAD = const(64)  # what else the heap spends on one write

_waiting = 0  # bytes


def give_up(at: int, timeout_ms: int) -> int:
    if timeout_ms:
        raise OSError(EBUSY, "network busy: called from a callback, or the bus is held")
    return at


def send_later(send: "Callable[[bytearray], None]", data: "Buffer", at: int, size: int) -> bool:
    """Return false if too much is waiting already."""
    global _waiting
    if _waiting + size > _MOST_BYTES:
        return False
    kept = bytearray(size)
    copy(kept, data, 0, at, size)

    def job() -> None:
        global _waiting
        _waiting -= size + _OVERHEAD
        send(kept)

    engine.postpone(job)
    _waiting += size + _OVERHEAD
    return True


def _overdraw(connection: Connection, data: bytearray) -> None:
    """The program was told that this is written, so it is queued whatever the budget says."""
    tcb = connection.tcb
    if tcb.state < ESTABLISHED:
        return
    if not tcb.fin_wanted and tcb.snd_queued + len(data) <= rings.MOST_BYTES:
        if budget.claim_to_send(connection, len(data)):
            if rings.store(connection.sending, tcb.snd_head + tcb.snd_queued, data, 0, len(data)) == len(data):
                tcb.snd_queued += len(data)
                tcb.wrote = True
                return output(connection)
    count("tcp_no_buffer")
    closing.abort(connection, errno.ENOBUFS)  # a stream with a hole in it would be worse


def write(connection: Connection, data: "Buffer", at: int, end: int, timeout_ms: int) -> int:
    """Return the place reached in `data`."""
    tcb = connection.tcb
    fits = tcb.state >= ESTABLISHED and tcb.snd_queued + _waiting + end - at <= rings.MOST_BYTES
    if fits and send_later(lambda kept: _overdraw(connection, kept), data, at, end - at):
        return end
    return give_up(at, timeout_ms)
