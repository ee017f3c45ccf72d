"""Source routes of connections (RFC 9293 section 3.9.2.1), for the sockets that have set IP_OPTIONS.

A source route lets a stranger speak for any address, so no other socket accepts one (RFC 7126 section 4.3).
"""

from ..core import engine
from ..core.records import view
from ..ip import ipv4, options, paths, source_route
from ..ip.ipv4 import DESTINATION, SOURCE, ip_in, ip_out
from ..wire.frames import IP_AT, TRANSPORT_AT, incoming, outgoing
from ..wire.sequence import distance
from . import table, time_wait
from .segment import HEADER_BYTES, SEG_SEQ, SYN, Tcp, tcp_out
from .tcb import RCV_NXT, Connection

# By path: the route, and its connection once there is one. An entry outlasts that, for TIME-WAIT.
_routes: "dict[bytes, tuple[bytes, Connection | None]]" = {}


def _forget_unused() -> None:
    for key in _routes:
        path = bytearray(key)
        if not (table.find(path) or time_wait.find(path) >= 0):
            del _routes[key]  # MicroPython allows this while iterating


def _accept(option: bytes) -> bool:
    size = ip_in.header_words * 4
    whole = not ip_in.fragment & (ipv4.MORE_FRAGMENTS | ipv4.FRAGMENT_OFFSET) and ip_in.length >= size + HEADER_BYTES
    back = source_route.returning(option)
    if not (back and whole and ip_in.protocol == ipv4.TCP):
        return False
    header = view(Tcp, incoming, IP_AT + size)
    local, peer = paths.local_address(paths.arrived), paths.peer_address(paths.arrived)
    path = paths.new_path(local, header.destination_port, peer, header.source_port)
    connection = table.find(path)
    if not (connection or header.flags & SYN) and time_wait.find(path) >= 0:
        return bytes(path) in _routes
    taker = connection or table.find_listener(path)
    if not (own := taker and taker.settings.get("route")):
        return False
    sequence_at = IP_AT + size + SEG_SEQ - TRANSPORT_AT
    if not connection:
        _forget_unused()  # which bounds the routes of SYNs that open nothing
    elif not 0 <= distance(incoming, connection.words, sequence_at, RCV_NXT) <= connection.tcb.rcv_wnd:
        return True  # an old or a blind segment changes no route
    _routes[bytes(path)] = own if source_route.first_hop(own) else back, connection  # MUST-52; MUST-53 and SHLD-24
    return True


def _add(length: int) -> int:
    if ip_out.protocol != ipv4.TCP or ip_out.source_net == paths.IPV6_NET:
        return length
    local, peer = bytes(outgoing[SOURCE:DESTINATION]), bytes(outgoing[DESTINATION:TRANSPORT_AT])
    path = paths.new_path(local, tcp_out.source_port, peer, tcp_out.destination_port)
    route, owner = _routes.get(bytes(path), (b"", None))
    if (connection := table.find(path)) and connection is not owner:
        own = connection.settings.get("route", b"")
        if source_route.first_hop(own) or not own or owner:  # `owner` is an earlier connection
            route = own
        if own or owner:
            _routes[bytes(path)] = route, connection
    return source_route.insert(route, length) if route else length


def switch_on() -> None:
    """Under the lock, when a socket first has a route."""
    engine.enlist(engine.tasks, _forget_unused)
    options.accept_route = _accept
    ipv4.add_options = _add
