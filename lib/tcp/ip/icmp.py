"""ICMP (RFC 792, RFC 1122 section 3.2.2): echo, and errors in both directions."""

import errno

from micropython import const

from ..core import port_errors
from ..core.counters import count, throttled
from ..core.records import header, u8, u16, view
from ..wire.checksum import checksum
from ..wire.frames import IP_AT, TRANSPORT_AT, outgoing
from ..wire.memory import copy
from . import failures, fragmentation, host, ipv4
from .paths import IPV6_NET, LOCAL, TO_GROUP, arrived

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from collections.abc import Callable

HEADER_BYTES = const(8)

ECHO_REPLY = const(0)
UNREACHABLE = const(3)
ECHO = const(8)
TIME_EXCEEDED = const(11)
PARAMETER_PROBLEM = const(12)

# The codes of UNREACHABLE, and one of TIME_EXCEEDED
NO_NET = const(0)
NO_PROTOCOL = const(2)
NO_PORT = const(3)
FRAGMENTATION_NEEDED = const(4)
IN_REASSEMBLY = const(1)


@header
class Icmp:
    kind = u8(0)
    code = u8(1)
    checksum = u16(2)
    unused = u16(4)
    next_hop_mtu = u16(6)  # RFC 1191 section 4


_LONGEST_QUOTE = const(64)  # of payload
_LONGEST_HEADER = const(60)  # of IP
_OLD_MTU = const(576)  # an old router names none (RFC 1191 section 5)

observers: "list[Callable[[bytearray, int], None]]" = []  # given each intact message's buffer and length


def send(path: bytearray, buffer: bytearray, length: int) -> None:
    """Checksum and send the message in `buffer`, which is laid out as `outgoing`."""
    message = view(Icmp, buffer, TRANSPORT_AT)
    message.checksum = 0
    message.checksum = checksum(buffer, 0, TRANSPORT_AT, length)
    fragmentation.send(path, ipv4.ICMP, buffer, length)


def send_error(buffer: bytearray, length: int, kind: int, code: int) -> None:
    """Answer the packet that has just arrived in `buffer`, with `length` bytes of payload."""
    if arrived[TO_GROUP] or throttled("icmp_error_limited", 20):
        return
    if host.ipv6 and arrived[LOCAL] == IPV6_NET:
        return host.ipv6.send_error(buffer, length, kind)
    quoted = ipv4.HEADER_BYTES + min(length, _LONGEST_QUOTE)
    message = view(Icmp, outgoing, TRANSPORT_AT)
    message.kind, message.code = kind, code
    message.unused = message.next_hop_mtu = 0
    copy(outgoing, buffer, TRANSPORT_AT + HEADER_BYTES, IP_AT, quoted)
    send(arrived, outgoing, HEADER_BYTES + quoted)


def arrive(buffer: bytearray, protocol: int, length: int) -> None:
    """Take a packet for this host that no transport has taken."""
    if protocol == ipv4.ICMP:
        _receive(buffer, length)
    elif protocol == ipv4.UDP:
        send_error(buffer, length, UNREACHABLE, NO_PORT)
    else:
        count("ip_unknown_protocol")
        send_error(buffer, length, UNREACHABLE, NO_PROTOCOL)


def _receive(buffer: bytearray, length: int) -> None:
    if length < HEADER_BYTES or checksum(buffer, 0, TRANSPORT_AT, length):
        return count("icmp_bad_checksum")
    for observer in observers:
        observer(buffer, length)
    message = view(Icmp, buffer, TRANSPORT_AT)
    if message.kind == ECHO:
        if not host.answers_pings:
            count("access_denied")
        elif not throttled("icmp_echo_limited", 500):
            message.kind = ECHO_REPLY
            send(arrived, buffer, length)
    elif message.kind in (UNREACHABLE, TIME_EXCEEDED, PARAMETER_PROBLEM):
        _receive_error(buffer, length)
    elif not (message.kind == ECHO_REPLY and observers):
        count("icmp_ignored")  # source quench (RFC 6633) and redirects among them


def _receive_error(buffer: bytearray, length: int) -> None:
    message = view(Icmp, buffer, TRANSPORT_AT)
    end = TRANSPORT_AT + min(length, HEADER_BYTES + _LONGEST_HEADER + failures.QUOTED)
    packet = bytes(buffer[TRANSPORT_AT + HEADER_BYTES : end])
    unreachable = message.code if message.kind == UNREACHABLE else None
    count("icmp_errors_received")
    if message.kind == PARAMETER_PROBLEM:
        failures.report(packet, port_errors.EPROTO, False)
    elif unreachable == FRAGMENTATION_NEEDED:
        payload_limit = max((message.next_hop_mtu or _OLD_MTU) - ipv4.HEADER_BYTES, 1)
        failures.report(packet, port_errors.EMSGSIZE, False, payload_limit)
    elif unreachable in (NO_PROTOCOL, NO_PORT):
        failures.report(packet, errno.ECONNREFUSED, True)
    else:
        failures.report(packet, port_errors.ENETUNREACH if unreachable == NO_NET else errno.EHOSTUNREACH, False)
