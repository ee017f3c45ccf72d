"""Multicast groups, and IGMP version 2 (RFC 2236), which routers of versions 1 and 3 understand too."""

import errno
import os

from micropython import const

from ..core import clock, engine
from ..core.counters import count
from ..link import ethernet
from ..wire.checksum import checksum
from ..wire.frames import outgoing
from . import host, ipv4

_GROUPS = const(16)
_QUERY = const(0x11)
_V1_REPORT = const(0x12)
_REPORT = const(0x16)
_LEAVE = const(0x17)
_REPEAT_MS = const(1000)
_V1_SECONDS = const(400)
_ALL_HOSTS = b"\xe0\0\0\1"
_ALL_ROUTERS = b"\xe0\0\0\2"

_due: "dict[bytes, int]" = {}  # when to report each group
_v1_until = 0


def _send(kind: int, group: bytes) -> None:
    if host.address == host.ANY or group == _ALL_HOSTS:
        return
    if clock.seconds < _v1_until:
        if kind == _LEAVE:
            return
        kind = _V1_REPORT
    outgoing[20:40] = b"\x46\xc0\0\x20\0\0\x40\0\1\2\0\0" + host.address + (_ALL_ROUTERS if kind == _LEAVE else group)
    outgoing[40:52] = bytes((0x94, 4, 0, 0, kind, 0, 0, 0)) + group  # after the router alert option
    outgoing[47], outgoing[46] = divmod(checksum(outgoing, 0, 44, 8) ^ 0xFFFF, 256)
    ipv4.route(32, 0)


def _set_filter() -> None:
    if ethernet.link:
        ethernet.link.multicast(bool(host.groups))


def _report_twice(group: bytes) -> None:
    _send(_REPORT, group)
    _due[group] = clock.after(_REPEAT_MS)


def join(group: bytes) -> None:
    if group not in host.groups and len(host.groups) >= _GROUPS:
        raise OSError(errno.ENOBUFS, "too many multicast groups")
    host.groups[group] = host.groups.get(group, 0) + 1
    if host.groups[group] == 1:
        _set_filter()
        _report_twice(group)


def leave(group: bytes) -> None:
    host.groups[group] -= 1
    if not host.groups[group]:
        del host.groups[group]
        _due.pop(group, 0)
        _set_filter()
        _send(_LEAVE, group)


def _receive(buffer: bytearray, length: int) -> None:
    global _v1_until
    if length < 8 or checksum(buffer, 0, 40, length) != 0xFFFF:
        return count("igmp_malformed")
    asked = bytes(buffer[44:48])
    if buffer[40] in (_REPORT, _V1_REPORT) and ipv4.arrived[10]:
        _due.pop(asked, 0)  # another member has answered
    elif buffer[40] == _QUERY:
        if length == 8 and not buffer[41]:
            _v1_until = clock.seconds + _V1_SECONDS
        longest = (buffer[41] or 100) * 100
        for group in host.groups:
            if asked in (group, host.ANY) and (group not in _due or clock.until(_due[group]) > longest):
                _due[group] = clock.after(max(longest - 250, 0) * os.urandom(1)[0] >> 8)  # less one tick


def _tick() -> None:
    for group in _due:
        if clock.until(_due[group]) <= 0:
            del _due[group]  # MicroPython allows this while iterating
            _send(_REPORT, group)


def _rejoin() -> None:
    _set_filter()
    for group in host.groups:
        _report_twice(group)


ipv4.handlers[2] = _receive
engine.tasks.append(_tick)
host.changes.append(_rejoin)
host.link_ups.append(_rejoin)
