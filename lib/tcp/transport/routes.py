"""Source routes of connections (RFC 9293 section 3.9.2.1), for the sockets that have set IP_OPTIONS.

A source route lets a stranger speak for any address, so no other socket accepts one (RFC 7126 section 4.3).
"""

from micropython import const

from ..core import engine
from ..ip import ipv4, options, source_route
from ..wire.frames import incoming, outgoing
from ..wire.sequence import distance
from . import closing, table
from .segment import SYN
from .tcb import LISTEN, RCV_NXT, Connection

_TCP = const(6)

# By path: the route, and its connection once there is one. An entry outlasts that, for TIME-WAIT.
_routes: "dict[bytes, tuple[bytes, Connection | None]]" = {}


def _path(addresses: bytearray, ports: bytearray) -> bytearray:
    return addresses + bytes(4) + ports


def _waiting(path: bytearray) -> bool:
    return bool(closing.time_wait) and closing.time_wait.find(path) >= 0


def _forget_unused() -> None:
    for key in _routes:
        path = bytearray(key)
        if not (table.find(path) or _waiting(path)):
            del _routes[key]  # MicroPython allows this while iterating


def _listener_route(path: bytearray) -> "bytes | None":
    for listener in table.bound:
        words = listener.words
        if listener.tcb.state == LISTEN and words[14:16] == path[14:16] and (not words[0] or words[:4] == path[:4]):
            return listener.settings.get("route")
    return None


def _accept(option: bytes) -> bool:
    header = (incoming[20] & 15) << 2
    whole = not (incoming[26] & 0x3F or incoming[27]) and (incoming[22] << 8 | incoming[23]) >= header + 20
    back = source_route.returning(option)
    if not (back and whole and incoming[29] == _TCP):
        return False
    path = _path(ipv4.arrived[:8], incoming[20 + header : 24 + header])
    connection = table.find(path)
    if not (connection or incoming[33 + header] & SYN) and _waiting(path):
        return bytes(path) in _routes
    own = connection.settings.get("route") if connection else _listener_route(path)
    if not own:
        return False
    if not connection:
        _forget_unused()  # which bounds the routes of SYNs that open nothing
    elif not 0 <= distance(incoming, connection.words, 24 + header, RCV_NXT) <= connection.tcb.rcv_wnd:
        return True  # an old or a blind segment changes no route
    _routes[bytes(path)] = own if len(own) > 1 else back, connection  # MUST-52; MUST-53 and SHLD-24
    return True


def _add(length: int) -> int:
    if outgoing[29] != _TCP:
        return length
    path = _path(outgoing[32:40], outgoing[42:44] + outgoing[40:42])
    route, owner = _routes.get(bytes(path), (b"", None))
    if (connection := table.find(path)) and connection is not owner:
        own = connection.settings.get("route", b"")
        if len(own) != 1 or owner:  # it has a route of its own, takes none, or the entry is an earlier connection's
            route = own
        if own or owner:
            _routes[bytes(path)] = route, connection
    return source_route.insert(route, length) if route else length


options.accept_route = _accept
ipv4.add_options = _add
engine.tasks.append(_forget_unused)
