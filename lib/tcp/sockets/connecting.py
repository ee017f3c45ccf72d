"""connect() for a TCP socket."""

import errno

from micropython import const

from ..core import engine
from ..transport import active_open, closing
from ..transport.tcb import ESTABLISHED, LISTEN, SYN_SENT
from . import addresses

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Any

_EISCONN = const(106)


def connect(sock: "Any", address: "Any") -> None:
    peer, port = addresses.split(address)
    with engine.lock:
        connection = sock._open()
        tcb = connection.tcb
        if tcb.state > LISTEN and not tcb.cwnd:
            raise OSError(errno.EALREADY)
        if tcb.state == LISTEN or tcb.cwnd:
            raise OSError(errno.EINVAL if tcb.state == LISTEN else _EISCONN)
        if connection.error and not sock._timeout_ms:  # the program polls connect() to learn the outcome
            failed, connection.error = connection.error, 0
            raise OSError(failed)
        active_open.connect(connection, peer, port)
    if not sock._timeout_ms:
        raise OSError(errno.EINPROGRESS)
    began = -1
    while SYN_SENT <= tcb.state < ESTABLISHED:
        if (began := engine.wait(sock._timeout_ms, began)) < 0:
            with engine.lock:
                if tcb.state < ESTABLISHED:
                    closing.abort(connection, errno.ETIMEDOUT)
    if not tcb.cwnd:  # it never got as far as ESTABLISHED
        raise OSError(connection.error or errno.EBADF)
