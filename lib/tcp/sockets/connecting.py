"""connect() for a TCP socket: what may be asked in which state, and waiting for the outcome."""

import errno

from micropython import const

from ..allocator import heap
from ..core import engine, port_errors
from ..transport import active_open, closing, opening, table
from ..transport.tcb import ESTABLISHED, LISTEN, SYN_SENT, Connection
from . import addresses

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from .addresses import Address

_LULL_MS = const(20)


def _refuse_another_try(connection: Connection, blocking: bool) -> None:
    tcb = connection.tcb
    if tcb.state == LISTEN:
        raise OSError(errno.EINVAL)
    if tcb.cwnd:
        raise OSError(port_errors.EISCONN)
    if tcb.state > LISTEN:
        raise OSError(errno.EALREADY)
    if tcb.error and not blocking:  # the program polls connect() to learn the outcome
        failed, tcb.error = tcb.error, 0
        raise OSError(failed)


def connect(connection: Connection, address: "Address", timeout_ms: int) -> None:
    peer, port = addresses.split(address)
    heap.prepare_for_client()
    with engine.lock:
        if connection.tcb.closed:  # by another thread, during the lookup
            raise OSError(errno.EBADF)
        _refuse_another_try(connection, timeout_ms != 0)
        opening.look_for_dropped(table.size, _LULL_MS, peer)
        active_open.connect(connection, peer, port)
    if not timeout_ms:
        raise OSError(errno.EINPROGRESS)
    tcb = connection.tcb
    for _ in engine.attempts(timeout_ms):
        if not SYN_SENT <= tcb.state < ESTABLISHED:
            break
    else:
        with engine.lock:
            if SYN_SENT <= tcb.state < ESTABLISHED:
                closing.abort(connection, errno.ETIMEDOUT)
    if not tcb.cwnd:  # it never got as far as ESTABLISHED
        raise OSError(tcb.error or errno.EBADF)
