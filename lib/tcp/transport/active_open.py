"""OPEN towards a peer, and the SYN-SENT state (RFC 9293 sections 3.10.1 and 3.10.7.3)."""

import errno

from micropython import const

from ..core import clock
from ..core.counters import count
from ..ip import host, paths
from ..ip.paths import IPV6_NET, LOCAL, LOCAL_PORT, PATH_BYTES, PEER, PEER_PORT
from ..ip.ports import random_port
from ..wire.frames import incoming
from ..wire.sequence import distance
from . import closing, deadlines, opening, sending, table, time_wait
from .segment import ACK, RST, SEG_ACK, SYN, refuse, tcp_in
from .tcb import SND_UNA, SYN_RECEIVED, SYN_SENT, Connection
from .transmission import send_ack

_PORT_TRIES = const(64)
_RETRY_MS = const(20)


def _choose_port(path: bytearray) -> None:
    bound = [paths.port(other.words, LOCAL_PORT) for other in table.bound]
    for _ in range(_PORT_TRIES):
        paths.set_port(path, LOCAL_PORT, port := random_port())
        if not (port in bound or table.find(path) or time_wait.find(path) >= 0):
            return
    raise OSError(errno.EADDRINUSE)


def _first_hop(connection: Connection) -> bytes:
    if "route" not in connection.settings:
        return b""
    from ..ip import source_route

    return source_route.first_hop(connection.settings["route"])


def connect(connection: Connection, peer: bytes, port: int) -> None:
    """The limit on connections is for the program's. One of the stack's own has no socket, and may pass it."""
    is_ipv6 = host.ipv6 is not None and peer[0] == IPV6_NET
    if peer[0] == 0 or port == 0 or host.is_group(peer) and not is_ipv6:  # MUST-46
        raise OSError(errno.EINVAL, "TCP needs one host and a port")
    if clock.seconds < opening.quiet_until:
        raise OSError(errno.EAGAIN, "quiet time")
    time_wait.prepare()
    path = connection.words[:PATH_BYTES]
    source = host.source_for(peer if is_ipv6 else _first_hop(connection) or peer)
    other_family = path[LOCAL] and (path[LOCAL] == IPV6_NET) != is_ipv6
    if other_family and connection in table.bound:
        raise OSError(errno.EINVAL, "bound to an address of the other IP version")
    # It may be unbound, or things may have changed since an earlier try.
    if other_family or not (path[LOCAL] and host.is_own(paths.local_address(path))):
        paths.set_address(path, LOCAL, source)
    paths.set_address(path, PEER, peer)
    paths.set_port(path, PEER_PORT, port)
    if connection.tcb.owner and not opening.has_room(True):
        raise OSError(errno.ENOBUFS, "too many connections: see nic.config(max_connections=)")
    if not paths.port(path, LOCAL_PORT):
        _choose_port(path)
    elif table.find(path):
        raise OSError(errno.EADDRINUSE)
    if opening.defaults:
        opening.take_defaults(connection)
    table.remove(connection)
    connection.words[:PATH_BYTES] = path
    tcb = connection.tcb
    tcb.error = tcb.soft_error = tcb.backoff = tcb.retransmissions = 0  # the program may be trying again
    tcb.looped = host.is_own(peer)
    opening.offer_options(connection)
    count("tcp_opened")
    opening.begin(connection, SYN_SENT)
    deadlines.start(connection, deadlines.RETRANSMIT, min(deadlines.rto(connection), deadlines.patience(connection)))


def arrive(connection: Connection) -> bool:
    """Return true if the connection is now established, and the segment's text is still to be processed."""
    flags = tcp_in.flags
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
            sending.acknowledge(connection, 1)
            send_ack(connection)
            return True
        connection.tcb.state = SYN_RECEIVED  # simultaneous open (MUST-10)
        opening.send_syn(connection)
    return False
