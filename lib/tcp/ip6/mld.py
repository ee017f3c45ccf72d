"""Multicast listener discovery, version 2 (RFC 3810) and version 1 (RFC 2710), so that switches pass our groups."""

import os
import struct

from micropython import const

from ..core import clock, engine
from ..core.counters import count
from . import state
from .address import (
    ADDRESS_BYTES,
    ALL_NODES,
    ALL_ROUTERS,
    LINK_SCOPE,
    UNSPECIFIED,
    is_link_local,
    link_group,
    scope,
    solicited_node,
)
from .packet import HOP_BY_HOP, Arrival, group_mac, icmp_message, new_header, transmit

QUERY = const(130)
V1_REPORT = const(131)
_V1_DONE = const(132)
_REPORT = const(143)

_V1_BODY = "!HH16s"  # the longest delay in ms, 0, and the group. A version 2 query begins the same.
_V1_BODY_BYTES = 4 + ADDRESS_BYTES
_V2_QUERY_BYTES = _V1_BODY_BYTES + 4
_ONE_RECORD = "!HHBBH16s"  # 0, the count of records, and a record: its kind, two counts of 0, and the group
_LISTENING = const(2)  # kinds of record
_LEFT = const(3)
_JOINED = const(4)

_ROUTER_ALERT = b"\x3a\0\5\2\0\0\1\0"  # a hop-by-hop header before ICMPv6 (RFC 2711)
_V2_ROUTERS = link_group(b"\x16")
_ROBUSTNESS = const(2)  # how often a change is told
_REPEAT_MS = const(1000)
_V1_SECONDS = const(260)
_BATCH = const(4)  # reports in one tick, since a program may be in 64 groups

# Beside the groups that the addresses call for:
for_services: "list[bytes]" = []  # call update() after a change
joined: "list[bytes]" = []  # the program's, each as often as it was joined; call follow_joined()
_due: "dict[bytes, tuple[int, int]]" = {}  # by group: when to report it, and how often to tell it as a change
_v1_until = 0


def _send(group: bytes, changed: bool) -> None:
    listening = group in state.groups
    if clock.seconds < _v1_until:
        kind, destination = (V1_REPORT, group) if listening else (_V1_DONE, ALL_ROUTERS)
        body = struct.pack(_V1_BODY, 0, 0, group)
    else:
        kind, destination = _REPORT, _V2_ROUTERS
        record = _LEFT if not listening else _JOINED if changed else _LISTENING
        body = struct.pack(_ONE_RECORD, 0, 1, record, 0, 0, group)
    source = state.own[0].address if state.own[0].usable else UNSPECIFIED  # RFC 3590
    payload = _ROUTER_ALERT + icmp_message(source, destination, kind, 0, body)
    transmit(new_header(source, destination, HOP_BY_HOP, len(payload), 1) + payload, group_mac(destination))


def stacks_groups() -> "list[bytes]":
    return [ALL_NODES] + for_services + [solicited_node(each.address) for each in state.own if not each.duplicate]


def _is_reported(group: bytes) -> bool:
    """RFC 3810 section 6."""
    return group != ALL_NODES and scope(group) >= LINK_SCOPE


def update(tell_all: bool = False) -> None:
    """Work out the groups, and report those that have changed."""
    groups = set(stacks_groups() + joined)
    for group in groups | state.groups if tell_all else groups ^ state.groups:
        if _is_reported(group):
            _due[group] = clock.now, _ROBUSTNESS
            engine.wake_in(0)
    state.groups = groups


def follow_joined() -> None:
    """If the heap is too full for this, the repairs do it."""
    engine.attempt(update)


def receive(arrival: Arrival, kind: int, body: bytes) -> None:
    global _v1_until
    is_v1 = len(body) == _V1_BODY_BYTES
    if arrival.hop_limit != 1 or not is_link_local(arrival.source) or not (is_v1 or len(body) >= _V2_QUERY_BYTES):
        return count("mld_malformed")
    longest_ms, _, asked = struct.unpack_from(_V1_BODY, body)  # a longer delay, in floating point, reads as over 32 s
    if kind == V1_REPORT:
        if clock.seconds < _v1_until and asked in _due and not _due[asked][1]:
            del _due[asked]  # another member has answered
        return
    if is_v1:
        _v1_until = clock.seconds + _V1_SECONDS
    for group in state.groups:
        if asked in (group, UNSPECIFIED) and _is_reported(group):
            moment, changes = _due.get(group, (None, 0))
            if moment is None or clock.until(moment) > longest_ms:
                delay = max(min(longest_ms, 0x7FFF) - engine.TICK_MS, 0) * os.urandom(1)[0] // 256
                _due[group] = clock.after(delay), changes
                engine.wake_in(delay)


def tick() -> None:
    left = _BATCH
    for group in _due:  # MicroPython allows deleting while iterating
        moment, changes = _due[group]
        if left and clock.until(moment) <= 0:
            left -= 1
            if changes > 1:
                _due[group] = clock.after(_REPEAT_MS), changes - 1
            else:
                del _due[group]
            _send(group, changes > 0)
        else:
            engine.wake_in(clock.until(moment))
