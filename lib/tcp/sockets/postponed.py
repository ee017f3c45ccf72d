"""Socket calls from a callback that has interrupted the stack, as a print() to os.dupterm() can be.

Such a call cannot wait for the lock. What it writes is copied, and sent by the lock's next holder.
"""

import errno

from micropython import const

from ..core import engine
from ..core.counters import count
from ..core.errors import EBUSY
from ..transport import budget, closing, rings
from ..transport.output import output_quietly
from ..transport.tcb import ESTABLISHED, Connection
from ..wire.memory import copy

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from collections.abc import Callable

    from ..core.pointers import Buffer

_MOST_BYTES = const(4096)
_MOST_WRITES = const(32)

# The oldest first: where to, how to send, and what. A connection's writes in a row make one.
_writes: "list[tuple[object, Callable[[bytearray], None], bytearray]]" = []


def give_up(at: int, timeout_ms: int) -> int:
    if timeout_ms:
        raise OSError(EBUSY, "network busy: called from a callback, or the bus is held")
    return at


def _waiting() -> int:
    return sum(len(each[2]) for each in _writes)


def _send_all() -> None:
    while _writes:
        _, send, kept = _writes.pop(0)
        send(kept)


def send_later(
    send: "Callable[[bytearray], None]", data: "Buffer", at: int, size: int, stream: "Connection | None" = None
) -> bool:
    """Return false if too much is waiting already."""
    if _waiting() + size > _MOST_BYTES or len(_writes) >= _MOST_WRITES:
        return False
    kept = bytearray(size)
    copy(kept, data, 0, at, size)
    if stream and _writes and _writes[-1][0] is stream:
        _writes[-1][2].extend(kept)
    else:
        engine.postpone(_send_all)
        _writes.append((stream, send, kept))
    return True


def _overdraw(connection: Connection, data: bytearray) -> None:
    """The program was told that this is written, so it is queued whatever the budget says."""
    tcb = connection.tcb
    if tcb.state < ESTABLISHED or tcb.fin_wanted:  # the interrupted call has ended the stream
        return
    try:
        if tcb.snd_queued + len(data) <= rings.MOST_BYTES and budget.claim_to_send(connection, len(data)):
            if rings.store(connection.sending, tcb.snd_head + tcb.snd_queued, data, 0, len(data)) == len(data):
                tcb.snd_queued += len(data)
                tcb.wrote = True
                return output_quietly(connection)
    except MemoryError:
        pass
    count("tcp_no_buffer")
    closing.abort(connection, errno.ENOBUFS)  # a stream with a hole in it would be worse


def write(connection: Connection, data: "Buffer", at: int, end: int, timeout_ms: int) -> int:
    """Return the place reached in `data`."""
    tcb = connection.tcb
    fits = tcb.state >= ESTABLISHED and tcb.snd_queued + _waiting() + end - at <= rings.MOST_BYTES
    if fits and send_later(lambda kept: _overdraw(connection, kept), data, at, end - at, connection):
        return end
    return give_up(at, timeout_ms)
