"""OPEN towards a peer, and the SYN-SENT state (RFC 9293 sections 3.10.1 and 3.10.7.3)."""

import errno
import os

from micropython import const

from ..core import clock
from ..core.counters import count
from ..ip import host
from ..wire.frames import incoming
from ..wire.sequence import distance
from . import closing, deadlines, opening, table
from .output import send_ack
from .queues import acknowledge
from .segment import ACK, RST, SEG_ACK, SYN, refuse, seg
from .tcb import ESTABLISHED, SND_UNA, SYN_RECEIVED, SYN_SENT, Connection

_FIRST_EPHEMERAL = const(0xC000)
_RETRY_MS = const(20)


def random_port() -> bytes:
    """RFC 6056 section 3.3.1."""
    port = os.urandom(2)
    return bytes((port[0] | _FIRST_EPHEMERAL >> 8, port[1]))


def _choose_port(path: bytearray) -> None:
    for _ in range(64):
        path[14:16] = port = random_port()
        waiting = closing.time_wait and closing.time_wait.find(path) >= 0
        if not (waiting or table.find(path) or any(other.words[14:16] == port for other in table.bound)):
            return
    raise OSError(errno.EADDRINUSE)


def connect(connection: Connection, peer: bytes, port: int) -> None:
    if peer[0] == 0 or port == 0 or host.is_group(peer):  # MUST-46
        raise OSError(errno.EINVAL, "TCP needs one host and a port")
    if clock.seconds < opening.quiet_until:
        raise OSError(errno.EAGAIN, "quiet time")
    path = connection.words[:16]
    source = host.source_for(connection.settings.get("route", b"")[1:5] or peer)
    if not (path[0] and host.is_own(bytes(path[:4]))):  # unbound, or the address has changed since an earlier try
        path[:4] = source
    path[4:8] = peer
    path[12:14] = port.to_bytes(2, "big")
    if not opening.has_room(True):
        raise OSError(errno.ENOBUFS, "too many connections: see nic.config(max_connections=)")
    if not (path[14] or path[15]):
        _choose_port(path)
    elif table.find(path):
        raise OSError(errno.EADDRINUSE)
    table.remove(connection)
    connection.words[:16] = path
    if connection.tcb.snd_nxt:  # the program tries again
        connection.error = connection.soft_error = connection.tcb.backoff = connection.tcb.retransmissions = 0
    opening.offer_options(connection)
    opening.begin(connection, SYN_SENT)


def arrive(connection: Connection) -> bool:
    """Return true if the connection is now established, and the segment's text is still to be processed."""
    flags = seg.flags
    if flags & ACK and distance(incoming, connection.words, SEG_ACK, SND_UNA) != 1:
        # The peer remembers an older connection. The reset clears that, and the next SYN succeeds.
        count("tcp_bad_ack")
        refuse()
        if not (flags & RST or connection.tcb.retransmissions):
            deadlines.start(connection, deadlines.RETRANSMIT, _RETRY_MS)
    elif flags & RST:
        if flags & ACK:
            closing.fail(connection, errno.ECONNREFUSED)
    elif flags & SYN:
        opening.accept_syn(connection)
        if flags & ACK:
            opening.initial_window(connection)
            connection.tcb.cwnd -= 1  # acknowledge() counts the SYN
            acknowledge(connection, 1)
            connection.tcb.state = ESTABLISHED
            if connection.soft_error:  # or SO_ERROR would say that connect() had failed
                connection.soft_error = 0
            send_ack(connection)
            return True
        connection.tcb.state = SYN_RECEIVED  # simultaneous open (MUST-10)
        opening.send_syn(connection)
    return False
