"""A blocking read that an error cuts short must not pass for the end of the stream, nor lose its bytes."""

import errno

from micropython import const

from ..core import engine
from ..transport import closing, pool
from ..transport.tcb import ESTABLISHED

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Any

_RING_BYTES = const(31 * 1024)


def _put_back(connection: "Any", buffer: "Any", size: int) -> bool:
    tcb = connection.tcb
    if tcb.state < ESTABLISHED or tcb.discarding or size + tcb.rcv_queued + tcb.rcv_wnd > _RING_BYTES:
        return False
    connection.received = ring = connection.received or pool.new_ring()
    if ring and pool.store(ring, (tcb.rcv_head - size) & 0xFFFF, buffer, 0, size, 1) == size:
        tcb.rcv_head -= size
        tcb.rcv_queued += size
        return True
    if not (tcb.rcv_queued or tcb.reordered):
        closing.drop_received(connection)
    return False


def outcome(sock: "Any", buffer: "Any", size: int, error: int) -> int:
    """Return the negative `error` if the bytes could go back into the queue, and else their count."""
    with engine.lock:
        return error if error == -errno.ETIMEDOUT and _put_back(sock._connection, buffer, size) else size
