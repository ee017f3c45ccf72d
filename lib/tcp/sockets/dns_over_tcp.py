"""DNS over TCP (RFC 7766), for an answer that did not fit a datagram. It is here because it needs a socket."""

import errno

from micropython import const

from ..core import engine
from ..ip import host
from . import connecting
from .stream import socket

_LARGEST = const(8192)
_TIMEOUT_MS = const(5000)  # for the whole exchange
_SYN_SENT = const(3)
_ESTABLISHED = const(5)


def exchange(server: bytes, query: bytes) -> bytes:
    """Return the reply, or b"". The waiting is done here: from inside a socket call, a board's stack would run out."""
    reply, began = b"", -1
    with socket() as sock:
        sock.setblocking(False)
        tcb = sock._connection.tcb
        try:
            connecting.connect(sock, (host.show(server), 53))
        except OSError as error:
            if error.errno != errno.EINPROGRESS:
                return b""
        while len(reply) < 2 + min(int.from_bytes(reply[:2], "big"), _LARGEST):
            if tcb.rcv_queued:
                reply += sock.recv(min(tcb.rcv_queued, 2 + _LARGEST - len(reply)))
            elif tcb.state < _SYN_SENT or tcb.fin_received or (began := engine.wait(_TIMEOUT_MS, began)) < 0:
                return b""
            elif query and tcb.state == _ESTABLISHED:
                try:
                    sock.send(len(query).to_bytes(2, "big") + query)
                except OSError:  # reset meanwhile, or no buffer
                    return b""
                query = b""
    if int.from_bytes(reply[:2], "big") > _LARGEST:  # the first records will do: mark it as cut short
        return reply[2:4] + bytes((reply[4] | 2,)) + reply[5:]
    return reply[2:]
