"""Telling a transport what became of a packet that it sent (RFC 4443 section 3, RFC 8201)."""

import errno
import struct

from micropython import const

from ..core import clock, port_errors
from ..core.counters import count
from ..core.records import view
from ..ip import ipv4
from ..ip.paths import new_path
from . import handles, packet, state
from .address import LOOPBACK
from .packet import (
    ERROR_VALUE,
    ERROR_VALUE_BYTES,
    FRAGMENT,
    FRAGMENT_HEADER,
    FRAGMENT_HEADER_BYTES,
    FRAGMENT_OFFSET,
    HEADER_BYTES,
    NO_PORT,
    NO_ROUTE,
    PARAMETER_PROBLEM,
    TOO_BIG,
    UNKNOWN_HEADER,
    UNREACHABLE,
    Ipv6,
)
from .state import LEAST_MTU

_QUOTED = const(8)  # bytes of payload that a transport needs, which begin with the ports
_NARROW_PATHS = const(8)
_NARROW_SECONDS = const(600)  # RFC 8201 section 5.3


def _note_narrow_path(peer: bytes, mtu: int) -> None:
    paths = state.narrow_paths
    if mtu < state.path_mtu(peer):
        if peer not in paths and len(paths) >= _NARROW_PATHS:
            del paths[min(paths, key=lambda each: paths[each])]
        paths[peer] = clock.seconds + _NARROW_SECONDS, mtu


def report(failed: bytes, error: int, hard: bool, mtu: int) -> None:
    """`failed` is the start of a packet that this host is said to have sent. `mtu` is 0 unless it was too big."""
    if len(failed) < HEADER_BYTES + _QUOTED or view(Ipv6, failed).version != packet.VERSION:
        return count("icmp_malformed")
    local, peer = packet.ends(failed)
    if not (local == LOOPBACK or state.find(local)):
        return count("icmp_malformed")
    protocol, at, place = view(Ipv6, failed).next_header, HEADER_BYTES, 0
    if protocol == FRAGMENT:
        protocol, _, place, _ = struct.unpack_from(FRAGMENT_HEADER, failed, at)
        at += FRAGMENT_HEADER_BYTES
    if mtu and protocol != ipv4.TCP:  # TCP believes only what is about a segment in flight
        _note_narrow_path(peer, mtu)
    handler, quoted = ipv4.error_handlers.get(protocol), failed[at : at + _QUOTED]
    local, peer = handles.known(local), handles.known(peer)
    if handler and local and peer and len(quoted) == _QUOTED and not place & FRAGMENT_OFFSET:
        local_port, peer_port = struct.unpack_from("!HH", quoted)
        handler(new_path(local, local_port, peer, peer_port), quoted, error, hard, mtu and mtu - HEADER_BYTES)


def receive(kind: int, code: int, body: bytes) -> None:
    count("icmp_errors_received")
    failed = body[ERROR_VALUE_BYTES:]
    if kind == TOO_BIG and failed:
        mtu = struct.unpack_from(ERROR_VALUE, body)[0]
        if mtu < LEAST_MTU:  # RFC 8201 section 4
            return count("icmp_malformed")
        report(failed, port_errors.EMSGSIZE, False, min(mtu, state.ETHERNET_MTU))
    elif (kind, code) in ((UNREACHABLE, NO_PORT), (PARAMETER_PROBLEM, UNKNOWN_HEADER)):
        report(failed, errno.ECONNREFUSED, True, 0)
    elif kind == PARAMETER_PROBLEM:
        report(failed, port_errors.EPROTO, False, 0)
    else:
        report(
            failed, port_errors.ENETUNREACH if (kind, code) == (UNREACHABLE, NO_ROUTE) else errno.EHOSTUNREACH, False, 0
        )
