"""send() with MSG_OOB: the urgent pointer must end where the data that was taken does."""

from micropython import const

from ..core import engine
from ..transport import budget, urgent
from ..transport.tcb import Connection
from . import transfer
from .buffers import size_in_bytes

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from ..core.pointers import Buffer


def send(connection: Connection, data: "Buffer", timeout_ms: int) -> int:
    size = size_in_bytes(data, False)
    with engine.lock:
        if not timeout_ms:
            size = min(size, budget.send_room(connection))
        if size > 0:
            urgent.mark(connection, size)
    sent = 0
    try:
        sent = transfer.send(connection, data, timeout_ms)
    finally:
        if sent < size:
            with engine.lock:
                urgent.mark(connection, 0)
    return sent
