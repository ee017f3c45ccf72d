"""A TCP socket's options. Those of a listener pass to the connections that it accepts."""

import errno
import struct

from micropython import const

from ..core import engine
from ..transport import closing
from ..transport.output import output
from ..transport.tcb import ESTABLISHED
from . import rare_names as names

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Any

_SOL_SOCKET = const(1)
_SO_REUSEADDR = const(4)
_SO_CALLBACK = const(20)  # lwIP's, which webrepl uses
_ENOPROTOOPT = const(92)
_RING_LIMIT = const(31 * 1024)
_DAYS_3_MS = const(0x0FFFFFFF)

_TTL = names.IPPROTO_IP, names.IP_TTL
_TOS = names.IPPROTO_IP, names.IP_TOS
_LINGER = _SOL_SOCKET, names.SO_LINGER
_FLAGS = {
    (_SOL_SOCKET, _SO_REUSEADDR): "reuse_address",
    (_SOL_SOCKET, names.SO_KEEPALIVE): "keep_alive",
    (names.IPPROTO_TCP, names.TCP_NODELAY): "no_delay",
    (names.IPPROTO_TCP, 1): "no_delay",  # the number elsewhere, which programs write out
}
_BUFFERS = {(_SOL_SOCKET, names.SO_SNDBUF): "snd_buf", (_SOL_SOCKET, names.SO_RCVBUF): "rcv_buf"}
_SETTINGS = {  # name, default, least, most
    (names.IPPROTO_TCP, names.TCP_KEEPIDLE): ("keep_idle", 7200, 1, 1 << 24),
    (names.IPPROTO_TCP, names.TCP_KEEPINTVL): ("keep_interval", 75, 1, 1 << 24),
    (names.IPPROTO_TCP, names.TCP_KEEPCNT): ("keep_count", 9, 1, 255),
    (names.IPPROTO_TCP, names.TCP_USER_TIMEOUT): ("user_timeout", 0, 0, _DAYS_3_MS),
    (names.IPPROTO_TCP, names.TCP_R1): ("r1", 3, 1, 255),
    (names.IPPROTO_TCP, names.TCP_MAXSEG): ("mss", 1460, 64, 1460),
}


def _number(value: "Any", least: int, most: int) -> int:
    number = int(value) if isinstance(value, (int, bool)) else int.from_bytes(value[:4], "little")
    if not least <= number <= most:
        raise OSError(errno.EINVAL, f"the value must be {least}-{most}")
    return number


def _remember(connection: "Any", name: str, value: "Any") -> None:
    connection.settings = dict(connection.settings, **{name: value})


def set_option(sock: "Any", level: int, option: int, value: "Any") -> None:
    key = level, option
    if key == (_SOL_SOCKET, _SO_CALLBACK):
        from . import callbacks

        return callbacks.watch(sock, value)
    if key in _SETTINGS or key == (_SOL_SOCKET, names.SO_KEEPALIVE):
        from ..transport import keepalive

        keepalive.reschedule()
    with engine.lock:
        connection = sock._open()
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
        elif key == _LINGER:  # struct linger, or just the seconds
            on, seconds = (1, value) if isinstance(value, int) else struct.unpack("ii", value)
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
    tcb = connection.tcb
    began = -1
    while seconds and sock._timeout_ms and tcb.state >= ESTABLISHED and tcb.snd_nxt + tcb.snd_queued:
        if (began := engine.wait(seconds * 1000, began)) < 0:
            return  # it goes on closing in the background
