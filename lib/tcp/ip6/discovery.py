"""Receiving neighbour solicitations and advertisements (RFC 4861 section 7, RFC 4862 section 5.4)."""

import struct

from micropython import const

from ..core.counters import count, throttled
from ..link import ethernet
from ..link.ethernet import MAC_BYTES
from ..wire.frames import incoming
from . import autoconf, discovery_message, neighbours, state
from .address import ALL_NODES, UNSPECIFIED, is_multicast, solicited_node
from .discovery_message import NEIGHBOUR_ADVERTISEMENT, SOURCE_MAC, TARGET_MAC
from .packet import Arrival

_BODY = "!B3s16s"  # an advertisement's flags, zeros, and the target
_BODY_BYTES = const(20)
_FROM_ROUTER = const(0x80)
_SOLICITED = const(0x40)
_OVERRIDES = const(0x20)


def receive(arrival: Arrival, kind: int, code: int, body: bytes) -> None:
    options = discovery_message.options(arrival, code, body, _BODY_BYTES)
    if options is None:
        return count("nd_malformed")
    flags, _, target = struct.unpack_from(_BODY, body)
    if is_multicast(target):
        count("nd_malformed")
    elif kind == NEIGHBOUR_ADVERTISEMENT:
        _advertised(arrival, flags, target, dict(options).get(TARGET_MAC, b""))
    else:
        _solicited(arrival, target, dict(options).get(SOURCE_MAC, b""))


def _sender_mac() -> bytes:
    return bytes(incoming[ethernet.SOURCE : ethernet.SOURCE + MAC_BYTES])


def _advertised(arrival: Arrival, flags: int, target: bytes, mac: bytes) -> None:
    if flags & _SOLICITED and is_multicast(arrival.destination):
        count("nd_malformed")
    elif own := state.find(target):
        if own.due is not None:
            autoconf.found_duplicate(own)
        else:
            count("ip6_duplicate_address")
    else:
        neighbours.advertised(target, mac, flags & _SOLICITED != 0, flags & _OVERRIDES != 0)
        if (state.silent.pop(target, 0) or target in neighbours.cache) and not flags & _FROM_ROUTER:
            state.forget_router(target)


def _solicited(arrival: Arrival, target: bytes, mac: bytes) -> None:
    is_probe = arrival.source == UNSPECIFIED
    own = state.find(target)
    if is_probe and (mac or arrival.destination != solicited_node(target)):
        count("nd_malformed")
    elif not own or _sender_mac() == ethernet.mac:  # some links echo what a host sends
        count("ip_not_ours")
    elif not own.usable:
        if is_probe and not own.duplicate:
            autoconf.found_duplicate(own)
    elif throttled("nd_reply_limited", 200):
        pass
    elif is_probe:
        discovery_message.send(target, ALL_NODES, NEIGHBOUR_ADVERTISEMENT, struct.pack(_BODY, _OVERRIDES, b"", target))
    else:
        body = struct.pack(_BODY, _SOLICITED | _OVERRIDES, b"", target)
        discovery_message.send(target, arrival.source, NEIGHBOUR_ADVERTISEMENT, body, mac or _sender_mac())
        if mac:
            neighbours.learn(arrival.source, mac)
