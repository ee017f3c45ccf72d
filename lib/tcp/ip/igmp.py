"""Multicast groups, and IGMP version 2 (RFC 2236), which routers of versions 1 and 3 understand too."""

import os

from micropython import const

from ..core import clock, engine
from ..core.counters import count
from ..core.records import header, u8, u16, view
from ..link import ethernet
from ..wire.checksum import checksum
from ..wire.frames import TRANSPORT_AT, outgoing
from . import host, ipv4
from .host import rejoining, reports_due
from .inbound import ALL_HOSTS
from .ipv4 import SOURCE, ip_out
from .paths import TO_GROUP, arrived

_QUERY = const(0x11)
_V1_REPORT = const(0x12)
_REPORT = const(0x16)
_LEAVE = const(0x17)
_REPEAT_MS = const(1000)
_BATCH = const(8)  # reports in one step, since a program may be in 64 groups
_V1_SECONDS = const(400)
_V1_DELAY = const(100)  # a version 1 query names none
_ALL_ROUTERS = b"\xe0\0\0\2"
_NETWORK_CONTROL = const(0xC0)  # a traffic class
_ROUTER_ALERT = b"\x94\4\0\0"  # an IP option (RFC 2113)


@header
class _Igmp:
    kind = u8(0)
    longest_delay = u8(1)  # in tenths of a second
    checksum = u16(2)


_GROUP = const(4)
_MESSAGE_BYTES = const(8)


def _send(kind: int, group: bytes) -> None:
    if host.address == host.ANY or group == ALL_HOSTS:
        return
    if clock.seconds < host.igmp_v1_until:
        if kind == _LEAVE:
            return
        kind = _V1_REPORT
    header_bytes = ipv4.HEADER_BYTES + len(_ROUTER_ALERT)
    ip_out.version, ip_out.header_words = 4, header_bytes // 4
    ip_out.traffic_class = _NETWORK_CONTROL
    ip_out.length = header_bytes + _MESSAGE_BYTES
    ip_out.identification = ip_out.fragment = 0  # no link needs to split so short a packet
    ip_out.ttl, ip_out.protocol = 1, ipv4.IGMP
    at = TRANSPORT_AT + len(_ROUTER_ALERT)
    outgoing[SOURCE:at] = host.address + (_ALL_ROUTERS if kind == _LEAVE else group) + _ROUTER_ALERT
    outgoing[at + _GROUP : at + _MESSAGE_BYTES] = group
    message = view(_Igmp, outgoing, at)
    message.kind = kind
    message.longest_delay = message.checksum = 0
    message.checksum = checksum(outgoing, 0, at, _MESSAGE_BYTES)
    ipv4.route(ip_out.length, False)


def _set_filter() -> None:
    if ethernet.link:
        ethernet.link.multicast(bool(host.groups))


def _report_twice(group: bytes) -> None:
    _send(_REPORT, group)
    reports_due[group] = clock.after(_REPEAT_MS)


def _tell(group: bytes) -> None:
    """The group has been joined or left. In a full heap the routers find out when they next ask."""
    try:
        _set_filter()
        if group in host.groups:
            _report_twice(group)
        else:
            _send(_LEAVE, group)
    except MemoryError:
        count("out_of_memory")


def join(group: bytes) -> None:
    host.groups.append(group)
    if host.groups.count(group) == 1:
        _tell(group)


def leave(group: bytes) -> None:
    host.groups.remove(group)
    if group not in host.groups:
        reports_due.pop(group, 0)
        _tell(group)


def receive(buffer: bytearray, length: int) -> None:
    if length < _MESSAGE_BYTES or checksum(buffer, 0, TRANSPORT_AT, length):
        return count("igmp_malformed")
    message = view(_Igmp, buffer, TRANSPORT_AT)
    asked = bytes(buffer[TRANSPORT_AT + _GROUP : TRANSPORT_AT + _MESSAGE_BYTES])
    if message.kind in (_REPORT, _V1_REPORT) and arrived[TO_GROUP]:
        reports_due.pop(asked, 0)  # another member has answered
    elif message.kind == _QUERY:
        if length == _MESSAGE_BYTES and not message.longest_delay:
            host.igmp_v1_until = clock.seconds + _V1_SECONDS
        longest_ms = (message.longest_delay or _V1_DELAY) * 100
        for group in host.groups:
            is_later = group not in reports_due or clock.until(reports_due[group]) > longest_ms
            if is_later and asked in (group, host.ANY):
                reports_due[group] = clock.after(max(longest_ms - engine.TICK_MS, 0) * os.urandom(1)[0] // 256)


def report() -> None:
    """Send some of what is due."""
    _set_filter()
    left = _BATCH
    while rejoining and left:
        group = rejoining.pop()
        if group in host.groups and group not in rejoining:
            _report_twice(group)
            left -= 1
    for group in reports_due:
        if left and clock.until(reports_due[group]) <= 0:
            _send(_REPORT, group)
            del reports_due[group]  # MicroPython allows this while iterating
            left -= 1
    if rejoining:
        engine.wake_in(0)
