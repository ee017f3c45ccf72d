"""A TCP socket's options. Those of a listener pass to the connections that it accepts."""

import errno
import struct

from micropython import const

from ..core import engine
from ..transport import closing
from ..transport.output import output
from ..transport.tcb import ESTABLISHED, LISTEN
from . import rare_names as names

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Any

_SOL_SOCKET = const(1)
_SO_REUSEADDR = const(4)
_SO_CALLBACK = const(20)  # lwIP's, which webrepl uses
_ENOPROTOOPT = const(92)
_EISCONN = const(106)
_RING_LIMIT = const(31 * 1024)
_DAYS_3_MS = const(0x0FFFFFFF)

_TTL = names.IPPROTO_IP, names.IP_TTL
_TOS = names.IPPROTO_IP, names.IP_TOS
_ROUTE = names.IPPROTO_IP, names.IP_OPTIONS
_KEEP_ALIVE = _SOL_SOCKET, names.SO_KEEPALIVE
_LINGER = _SOL_SOCKET, names.SO_LINGER
_FLAGS = {
    (_SOL_SOCKET, _SO_REUSEADDR): "reuse_address",
    _KEEP_ALIVE: "keep_alive",
    (names.IPPROTO_TCP, names.TCP_NODELAY): "no_delay",
    (names.IPPROTO_TCP, 1): "no_delay",  # the number elsewhere, which programs write out
}
_BUFFERS = {(_SOL_SOCKET, names.SO_SNDBUF): "snd_buf", (_SOL_SOCKET, names.SO_RCVBUF): "rcv_buf"}
_SETTINGS = {  # name, default, least, most
    (names.IPPROTO_TCP, names.TCP_KEEPIDLE): ("keep_idle", 7200, 1, 1 << 24),  # two hours is MUST-28
    (names.IPPROTO_TCP, names.TCP_KEEPINTVL): ("keep_interval", 75, 1, 1 << 24),
    (names.IPPROTO_TCP, names.TCP_KEEPCNT): ("keep_count", 9, 1, 255),
    (names.IPPROTO_TCP, names.TCP_USER_TIMEOUT): ("user_timeout", 0, 0, _DAYS_3_MS),
    (names.IPPROTO_TCP, names.TCP_R1): ("r1", 3, 1, 255),
    (names.IPPROTO_TCP, names.TCP_MAXSEG): ("mss", 1460, 64, 1460),
}


def _number(value: "Any", least: int, most: int) -> int:
    if isinstance(value, (bytes, bytearray)) and value:
        value = int.from_bytes(value[:4], "little")
    if not (isinstance(value, (int, bool)) and least <= value <= most):
        raise OSError(errno.EINVAL, f"the value must be a whole number, {least}-{most}")
    return int(value)


def _remember(connection: "Any", name: str, value: "Any") -> None:
    connection.settings = dict(connection.settings, **{name: value})


def _set_route(connection: "Any", option: "Any") -> None:
    from ..ip import source_route
    from ..transport import routes  # noqa: F401  (it registers itself)

    if connection.tcb.state > LISTEN:
        raise OSError(_EISCONN, "set IP_OPTIONS before connect()")
    if not option:
        connection.settings = {name: value for name, value in connection.settings.items() if name != "route"}
    elif route := isinstance(option, (bytes, bytearray)) and source_route.specified(bytes(option)):
        _remember(connection, "route", route)
    else:
        raise OSError(errno.EINVAL, "IP_OPTIONS takes one source route of up to nine other hosts")


def _keep_alive(connection: "Any") -> None:
    from ..transport import keepalive

    for name, default, _, _ in _SETTINGS.values():
        if name.startswith("keep_") and name not in connection.settings:
            _remember(connection, name, default)
    keepalive.reschedule()


def set_option(sock: "Any", level: int, option: int, value: "Any") -> None:
    key = level, option
    if key == (_SOL_SOCKET, _SO_CALLBACK):
        from . import callbacks

        return callbacks.watch(sock, value)
    with engine.lock:
        connection = sock._open()
        if key == _KEEP_ALIVE or connection.tcb.keep_alive:  # first, so that Ctrl-C leaves no flag without settings
            _keep_alive(connection)
        if key in _FLAGS:
            setattr(connection.tcb, _FLAGS[key], _number(value, 0, 0xFFFFFFFF) > 0)
        elif key in _BUFFERS:
            setattr(connection.tcb, _BUFFERS[key], max(min(_number(value, 0, 0xFFFFFFFF), _RING_LIMIT), 64))
        elif key in _SETTINGS:
            _remember(connection, _SETTINGS[key][0], _number(value, *_SETTINGS[key][2:]))
        elif key == _TTL:
            connection.words[8] = _number(value, 1, 255)
        elif key == _TOS:
            connection.words[9] = _number(value, 0, 255) & 0xFC  # the other two bits are ECN's
        elif key == _ROUTE:
            _set_route(connection, value)
        elif key == _LINGER:  # struct linger, or just the seconds
            packed = isinstance(value, (bytes, bytearray))
            on, seconds = struct.unpack("ii", value) if packed and len(value) == 8 else (1, None if packed else value)
            _remember(connection, "linger", _number(seconds, 0, _DAYS_3_MS // 1000) if on else None)
        else:
            print("Warning: setsockopt() option not implemented:", level, option)  # as lwIP's sockets do
        output(connection)


def _value(connection: "Any", key: "tuple[int, int]") -> int:
    if key in _FLAGS or key in _BUFFERS:
        return int(getattr(connection.tcb, _FLAGS.get(key) or _BUFFERS[key]))
    if key == (names.IPPROTO_TCP, names.TCP_MAXSEG) and connection.tcb.state >= ESTABLISHED:
        return int(connection.tcb.mss)
    if key in _SETTINGS:
        return int(connection.settings.get(*_SETTINGS[key][:2]))
    if key in (_TTL, _TOS):
        return int(connection.words[8 if key == _TTL else 9])
    if key == (_SOL_SOCKET, names.SO_ERROR):  # a soft error is told once
        error, connection.soft_error = connection.error or connection.soft_error, 0
        return int(error)
    raise OSError(_ENOPROTOOPT)


def get_option(sock: "Any", level: int, option: int, size: int) -> "int | bytes":
    with engine.lock:
        connection = sock._open()
        if (level, option) == _LINGER:
            seconds = connection.settings.get("linger")
            return struct.pack("ii", seconds is not None, seconds or 0)
        if (level, option) == _ROUTE:
            from ..ip import source_route

            route = connection.settings.get("route")
            return source_route.as_option(route) if route else b""
        value = _value(connection, (level, option))
    return struct.pack("i", value)[:size] if size else value


def close(sock: "Any") -> None:
    """close(), for a socket that may have SO_LINGER."""
    connection = sock._connection
    seconds = connection.settings.get("linger")
    with engine.lock:
        if seconds == 0:
            closing.abort(connection, 0)
        closing.close(connection)
        engine.keep_up()
    tcb = connection.tcb
    began = -1
    while seconds and sock._timeout_ms and tcb.state >= ESTABLISHED and tcb.snd_nxt + tcb.snd_queued:
        if (began := engine.wait(seconds * 1000, began)) < 0:
            return  # it goes on closing in the background
