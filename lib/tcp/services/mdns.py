"""Answers for <hostname>.local (RFC 6762). Everything here runs under the engine's lock."""

import os

from micropython import const

from .. import services
from ..core import clock, engine
from ..core.counters import count, throttled
from ..ip import host, igmp
from ..ip.ipv4 import arrived
from ..transport import udp
from .dns_message import A, Message, encode, header, question, record

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Any

_PORT = const(5353)
_GROUP = b"\xe0\0\0\xfb"
_NSEC = const(47)
_ANY = const(255)
_UNIQUE = const(0x8001)  # class IN, with the bit that flushes caches, or in a question asks for unicast
_TTL = const(120)
_PROBES = const(3)
_SETTLED = const(5)  # steps: after the probes come two announcements

_nic: "Any" = None
_hostname = ""
_name = b""  # the name that is held, or probed for
_conflicts = 0
_step = 0
_due = 0
_multicast_at = clock.after(-2000)


def _send(message: bytes, peer: bytes = _GROUP, port: int = _PORT) -> None:
    if host.address != host.ANY:
        udp.send(udp.new_path(host.address, _PORT, peer, port, 255), message, len(message))


def _records(address_first: bool, group: int, ttl: int) -> bytes:
    """The address, and the record that says there is nothing else: without it, clients wait for IPv6."""
    address = record(_name, A, group, ttl, host.address)
    nothing_else = record(_name, _NSEC, group, ttl, _name + b"\0\1\x40")
    return address + nothing_else if address_first else nothing_else + address


def _response(address_first: bool, ttl: int = _TTL) -> bytes:
    return header(b"\0\0", 0x8400, 0, 1, 0, 1) + _records(address_first, _UNIQUE, ttl)


def _probe_again(delay_ms: int = 0) -> None:
    global _step, _due
    services.mdns_name = b""
    _step = 0
    _due = clock.after(delay_ms + os.urandom(1)[0])


def _tick() -> None:
    global _step, _due, _multicast_at
    if clock.since(_multicast_at) > 60_000:  # so that it never looks recent when the clock wraps
        _multicast_at = clock.after(-2000)
    if not _name or _step >= _SETTLED or host.address == host.ANY:
        return
    if (left := clock.until(_due)) > 0:
        return engine.wake_in(left)
    _step += 1
    _due = clock.after(250 if _step <= _PROBES else 1000)
    if _step <= _PROBES:  # section 8.1
        claim = record(_name, A, 1, _TTL, host.address)
        _send(header(b"\0\0", 0, 1, 0, 1, 0) + question(_name, _ANY, _UNIQUE) + claim)
    else:
        services.mdns_name = _name
        _send(_response(True))


def _conflict() -> None:
    """Section 9: a name that was held is probed for again, and one that is refused gets a number."""
    global _name, _conflicts
    count("mdns_conflicts")
    if not services.mdns_name:
        _conflicts += 1
        _name = encode(f"{_hostname[:52]}-{_conflicts + 1}.local")
    _probe_again(5000 if _conflicts >= 15 else 0)


def _answer(message: Message, identifier: bytes, peer: bytes, port: int) -> None:
    global _multicast_at
    asked = [each for each in message.questions if each[0] == _name and each[2] & 0x7FFF in (1, _ANY)]
    if not asked:
        return
    wants_address = any(each[1] in (A, _ANY) for each in asked)
    if port != _PORT:  # an ordinary resolver (section 6.7)
        start = header(identifier, 0x8400, 1, 1, 0, 1) + question(*asked[0])
        return _send(start + _records(wants_address, 1, 10), peer, port)
    for name, kind, ttl, data in message.records[: message.answers]:
        if wants_address and (name, kind, data) == (_name, A, host.address) and ttl >= _TTL // 2:
            return  # it knows the answer (section 7.1)
    probe = len(message.records) > message.answers
    if host.on_link(peer) and (asked[0][2] & 0x8000 or not arrived[10]):
        _send(_response(wants_address), peer)
        if not probe:
            return
    if clock.since(_multicast_at) >= (250 if probe else 1000):  # section 6
        _multicast_at = clock.now
        _send(_response(wants_address))


def _receive(data: bytes) -> None:
    # Most of a network's chatter is about other names, and parsing it would be slow.
    if len(data) > 1472 or _name[1:-7] not in data.lower() or host.address == host.ANY:
        return
    peer, port = bytes(arrived[4:8]), arrived[12] << 8 | arrived[13]
    if not (host.on_link(peer) or arrived[:4] == _GROUP and port == _PORT) or host.is_group(peer) or not peer[0]:
        return count("mdns_off_link")  # section 11
    if throttled("mdns_limited", 20):
        return
    try:
        message = Message(data)
    except ValueError:
        return count("mdns_malformed")
    if message.flags & 0x780F or not port:
        return
    claims = [data for name, kind, ttl, data in message.records if name == _name and kind == A and ttl]
    if message.flags & 0x8000:
        if claims and host.address not in claims and port == _PORT and _step:
            _conflict()
    elif services.mdns_name:
        _answer(message, data[:2], peer, port)
    elif claims and not message.answers and min(claims) > host.address:
        _probe_again(1000)  # both probe at once, and the later address wins (section 8.2)


def _say_goodbye() -> None:
    if services.mdns_name:
        _send(_response(True, 0))
    _probe_again()


def _link_up() -> None:
    if _hostname and not _nic.active():  # another interface has replaced the one that had this name
        stop()
    _probe_again()


def start(nic: "Any") -> None:
    global _nic, _hostname, _name, _conflicts
    _nic, hostname = nic, nic.hostname
    if hostname != _hostname:
        if not _hostname:
            igmp.join(_GROUP)
        _say_goodbye()
        _hostname, _name, _conflicts = hostname, encode(hostname + ".local"), 0
        udp.services[_PORT] = _receive


def stop() -> None:
    global _hostname, _name
    if _hostname:
        _say_goodbye()
        udp.services.pop(_PORT, None)
        _hostname, _name = "", b""
        igmp.leave(_GROUP)


engine.tasks.append(_tick)
engine.resets.append(_say_goodbye)
host.changes.append(_probe_again)
host.link_ups.append(_link_up)
