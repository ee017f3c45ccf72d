"""A TCP socket's options. Those of a listener pass to the connections that it accepts."""

import errno
import struct

from micropython import const

from ..core import engine, port_errors
from ..core.clock import LONGEST_SPAN_MS
from ..ip.ipv4 import CONGESTED
from ..ip.paths import DIFFSERV, TTL
from ..transport import keepalive, opening, rings
from ..transport.deadlines import KEEP_COUNT, KEEP_IDLE, KEEP_INTERVAL, LONGEST_KEEP, MOST_KEEP_COUNT
from ..transport.output import output
from ..transport.segment import LARGEST_MSS
from ..transport.tcb import ESTABLISHED, LISTEN, Connection
from .constants import (
    IP_OPTIONS,
    IP_TOS,
    IP_TTL,
    IPPROTO_IP,
    IPPROTO_TCP,
    SO_ERROR,
    SO_KEEPALIVE,
    SO_LINGER,
    SO_RCVBUF,
    SO_REUSEADDR,
    SO_SNDBUF,
    SO_YIELD,
    SOL_SOCKET,
    TCP_KEEPCNT,
    TCP_KEEPIDLE,
    TCP_KEEPINTVL,
    TCP_MAXSEG,
    TCP_NODELAY,
    TCP_QUICKACK,
    TCP_R1,
    TCP_USER_TIMEOUT,
)
from .transfer import require_open

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from .stream import socket

_LEAST_BUFFER = const(64)
_ANY_WORD = 0xFFFFFFFF

_TTL = IPPROTO_IP, IP_TTL
_TOS = IPPROTO_IP, IP_TOS
_ROUTE = IPPROTO_IP, IP_OPTIONS
_KEEP_ALIVE = SOL_SOCKET, SO_KEEPALIVE
_LINGER = SOL_SOCKET, SO_LINGER
_FLAGS = {
    (SOL_SOCKET, SO_REUSEADDR): "reuse_address",
    _KEEP_ALIVE: "keep_alive",
    (IPPROTO_TCP, TCP_NODELAY): "no_delay",
    (IPPROTO_TCP, 1): "no_delay",  # the number elsewhere, which programs write out
    (IPPROTO_TCP, TCP_QUICKACK): "quick_ack",
}
_BUFFERS = {(SOL_SOCKET, SO_SNDBUF): "snd_buf", (SOL_SOCKET, SO_RCVBUF): "rcv_buf"}
_SETTINGS = {  # name, default, least, most
    (IPPROTO_TCP, TCP_KEEPIDLE): ("keep_idle", KEEP_IDLE, 1, LONGEST_KEEP),
    (IPPROTO_TCP, TCP_KEEPINTVL): ("keep_interval", KEEP_INTERVAL, 1, LONGEST_KEEP),
    (IPPROTO_TCP, TCP_KEEPCNT): ("keep_count", KEEP_COUNT, 1, MOST_KEEP_COUNT),
    (IPPROTO_TCP, TCP_USER_TIMEOUT): ("user_timeout", 0, 0, LONGEST_SPAN_MS),
    (IPPROTO_TCP, TCP_R1): ("r1", 3, 1, 255),
    (IPPROTO_TCP, TCP_MAXSEG): ("mss", LARGEST_MSS, 64, LARGEST_MSS),
}


def _number(value: object, least: int, most: int) -> int:
    if isinstance(value, (bytes, bytearray)) and value:
        value = int.from_bytes(value[:4], "little")
    if not (isinstance(value, (int, bool)) and least <= value <= most):
        raise OSError(errno.EINVAL, f"the value must be a whole number, {least}-{most}")
    return int(value)


def _remember(connection: Connection, name: str, value: object) -> None:
    connection.settings = dict(connection.settings, **{name: value})


def _set_route(connection: Connection, option: object) -> None:
    from ..ip import source_route
    from ..transport import routes

    routes.switch_on()
    if connection.tcb.state > LISTEN:
        raise OSError(port_errors.EISCONN, "set IP_OPTIONS before connect()")
    if not option:
        connection.settings = {name: value for name, value in connection.settings.items() if name != "route"}
    elif route := isinstance(option, (bytes, bytearray)) and source_route.specified(bytes(option)):
        _remember(connection, "route", route)
    else:
        raise OSError(errno.EINVAL, "IP_OPTIONS takes one source route of up to nine other hosts")


def set_option(sock: "socket", level: int, option: int, value: object) -> None:
    key = level, option
    if key == (SOL_SOCKET, SO_YIELD):  # the socket has taken any good value
        raise TypeError("the callback must be callable or None")
    with engine.lock:
        connection = require_open(sock._sk_connection)
        if key == _KEEP_ALIVE:  # the program's own choice goes before the interface's default
            _remember(connection, "keep_alive", _number(value, 0, _ANY_WORD) > 0)
        if key == _KEEP_ALIVE or connection.tcb.keep_alive:
            keepalive.reschedule()
        if key in _FLAGS:
            setattr(connection.tcb, _FLAGS[key], _number(value, 0, _ANY_WORD) > 0)
        elif key in _BUFFERS:
            size = max(min(_number(value, 0, _ANY_WORD), rings.MOST_BYTES), _LEAST_BUFFER)
            setattr(connection.tcb, _BUFFERS[key], size)
        elif key in _SETTINGS:
            _remember(connection, _SETTINGS[key][0], _number(value, *_SETTINGS[key][2:]))
        elif key == _TTL:
            connection.words[TTL] = _number(value, 1, 255)
        elif key == _TOS:
            connection.words[DIFFSERV] = _number(value, 0, 255) & ~CONGESTED  # ECN has two bits
        elif key == _ROUTE:
            _set_route(connection, value)
        elif key == _LINGER:  # struct linger, or just the seconds
            on, seconds = 1, value
            if isinstance(value, (bytes, bytearray)):
                on, seconds = struct.unpack("ii", value) if len(value) == 8 else (1, None)
            _remember(connection, "linger", _number(seconds, 0, LONGEST_SPAN_MS // 1000) if on else None)
        else:
            print("Warning: setsockopt() option not implemented:", level, option)  # as lwIP's sockets do
        if connection.tcb.quick_ack and connection.tcb.rcv_unacked:
            connection.tcb.ack_now = True
        output(connection)


def _value(connection: Connection, key: "tuple[int, int]") -> int:
    settings = connection.settings if connection.tcb.state > LISTEN else dict(opening.defaults, **connection.settings)
    if key == _KEEP_ALIVE:
        return 1 if settings.get("keep_alive") else 0
    if key in _FLAGS or key in _BUFFERS:
        return int(getattr(connection.tcb, _FLAGS.get(key) or _BUFFERS[key]))
    if key == (IPPROTO_TCP, TCP_MAXSEG) and connection.tcb.state >= ESTABLISHED:
        return connection.tcb.mss
    if key in _SETTINGS:
        return int(settings.get(*_SETTINGS[key][:2]))
    if key in (_TTL, _TOS):
        return connection.words[TTL if key == _TTL else DIFFSERV]
    if key == (SOL_SOCKET, SO_ERROR):  # a soft error is told once
        tcb = connection.tcb
        error, tcb.soft_error = tcb.error or tcb.soft_error, 0
        return error
    raise OSError(port_errors.ENOPROTOOPT)


def get_option(sock: "socket", level: int, option: int, size: int) -> "int | bytes":
    with engine.lock:
        connection = require_open(sock._sk_connection)
        if (level, option) == _LINGER:
            seconds = connection.settings.get("linger")
            return struct.pack("ii", seconds is not None, seconds or 0)
        if (level, option) == _ROUTE:
            from ..ip import source_route

            route = connection.settings.get("route")
            return source_route.as_option(route) if route else b""
        value = _value(connection, (level, option))
    return struct.pack("i", value)[:size] if size else value


def linger(connection: Connection, timeout_ms: int) -> None:
    """After close(): wait as SO_LINGER asks. Past that, the connection goes on closing in the background."""
    tcb, seconds = connection.tcb, connection.settings.get("linger")
    if seconds and timeout_ms:
        for _ in engine.attempts(seconds * 1000):
            if tcb.state < ESTABLISHED or not (tcb.snd_nxt or tcb.snd_queued):
                break
