"""ICMP (RFC 1122 section 3.2.2): echo, and the errors that this host sends."""

from micropython import const

from ..core import heap
from ..core.counters import count, throttled
from ..core.records import view
from ..wire.checksum import checksum
from ..wire.frames import IP_AT, TRANSPORT_AT, outgoing
from ..wire.memory import copy
from . import host, ipv4, udp_message
from .icmp_message import (
    ECHO,
    ECHO_REPLY,
    HEADER_BYTES,
    NO_PORT,
    NO_PROTOCOL,
    PARAMETER_PROBLEM,
    TIME_EXCEEDED,
    UNREACHABLE,
    Icmp,
)
from .paths import IPV6_NET, LOCAL, TO_GROUP, arrived

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from collections.abc import Callable

_LONGEST_QUOTE = const(64)  # of payload

observers: "list[Callable[[bytearray, int], None]]" = []  # given each intact message's buffer and length


def send(path: bytearray, buffer: bytearray, length: int) -> None:
    """Checksum and send the message in `buffer`, which is laid out as `outgoing`."""
    message = view(Icmp, buffer, TRANSPORT_AT)
    message.checksum = 0
    message.checksum = checksum(buffer, 0, TRANSPORT_AT, length)
    if length > ipv4.PAYLOAD_LIMIT:
        heap.load("ip.fragmentation")
        from . import fragmentation

        return fragmentation.send(path, ipv4.ICMP, buffer, length)
    copy(outgoing, buffer, TRANSPORT_AT, TRANSPORT_AT, length)
    ipv4.send(path, ipv4.ICMP, length, 0)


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


def refuse(buffer: bytearray, protocol: int, length: int) -> None:
    """A packet came to this host for a protocol that has no handler."""
    if protocol != ipv4.UDP:
        count("ip_unknown_protocol")
    elif not udp_message.intact_length(buffer, length):
        return
    else:
        count("udp_no_port")
    code = NO_PORT if protocol in (ipv4.TCP, ipv4.UDP) else NO_PROTOCOL  # those load with their first socket
    send_error(buffer, length, UNREACHABLE, code)


def receive(buffer: bytearray, length: int) -> None:
    if length < HEADER_BYTES or checksum(buffer, 0, TRANSPORT_AT, length):
        return count("icmp_bad_checksum")
    if arrived[TO_GROUP]:
        return count("ip_unwanted_broadcast")
    for observer in observers:
        observer(buffer, length)
    message = view(Icmp, buffer, TRANSPORT_AT)
    if message.kind == ECHO:
        if not throttled("icmp_echo_limited", 500):
            message.kind = ECHO_REPLY
            send(arrived, buffer, length)
    elif message.kind in (UNREACHABLE, TIME_EXCEEDED, PARAMETER_PROBLEM):
        heap.load("ip.icmp_errors")
        from . import icmp_errors

        icmp_errors.receive(buffer, length)
    elif not (message.kind == ECHO_REPLY and observers):
        count("icmp_ignored")  # source quench (RFC 6633) and redirects among them


ipv4.handlers[ipv4.ICMP] = receive
