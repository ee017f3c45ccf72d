"""ICMP (RFC 792, RFC 1122 section 3.2.2): echo, errors that come in, and errors that go out."""

import errno

from micropython import const

from ..core.counters import count, throttled
from ..wire.checksum import checksum
from ..wire.frames import outgoing
from ..wire.memory import copy
from . import host, ipv4

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from collections.abc import Callable

_ICMP = const(1)
_TCP = const(6)
_UDP = const(17)
_ECHO_REPLY = const(0)
_UNREACHABLE = const(3)
_ECHO = const(8)
_TIME_EXCEEDED = const(11)
_PARAMETER_PROBLEM = const(12)
_FRAGMENTATION_NEEDED = const(4)
_EPROTO = const(71)
_EMSGSIZE = const(90)
_ENETUNREACH = const(101)

on_echo_reply: "Callable[[bytearray, int], None] | None" = None  # given the buffer and the message's length


def send(path: bytearray, length: int) -> None:
    """Checksum and send the message at outgoing[40]."""
    outgoing[42] = outgoing[43] = 0
    outgoing[43], outgoing[42] = divmod(checksum(outgoing, 0, 40, length) ^ 0xFFFF, 256)
    ipv4.send(path, _ICMP, length, 0)


def send_error(buffer: bytearray, length: int, kind: int, code: int) -> None:
    """Answer the packet that has just arrived in `buffer`, with `length` bytes of payload."""
    if ipv4.arrived[10] or throttled("icmp_error_limited", 20):
        return
    quoted = 20 + min(length, 64)
    outgoing[40:48] = bytes((kind, code, 0, 0, 0, 0, 0, 0))
    copy(outgoing, buffer, 48, 20, quoted)
    send(ipv4.arrived, 8 + quoted)


def unhandled(buffer: bytearray, protocol: int, length: int) -> None:
    """A packet came to this host for a protocol that has no handler so far."""
    if protocol == _ICMP:
        _receive(buffer, length)
    elif protocol != _UDP:
        count("ip_unknown_protocol")
        send_error(buffer, length, _UNREACHABLE, 3 if protocol == _TCP else 2)  # TCP loads with the first socket
    elif length < 8 or (
        buffer[46] | buffer[47] and checksum(buffer, ipv4.pseudo_sum(ipv4.arrived, _UDP, length), 40, length) != 0xFFFF
    ):
        count("udp_bad_checksum")
    else:
        count("udp_no_port")
        send_error(buffer, length, _UNREACHABLE, 3)


def report(packet: bytes, error: int, hard: bool, payload_limit: int) -> None:
    """Tell the transport that sent `packet` what became of it."""
    header = (packet[0] & 15) * 4 if packet else 0
    if header < 20 or len(packet) < header + 8 or packet[0] >> 4 != 4:
        return count("icmp_malformed")
    handler = ipv4.error_handlers.get(packet[9])
    if handler and not (packet[6] & 0x1F or packet[7]) and host.is_own(packet[12:16]):
        handler(bytearray(packet[12:20] + bytes(8)), packet[header : header + 8], error, hard, payload_limit)


def _receive_error(buffer: bytearray, length: int) -> None:
    kind, code = buffer[40], buffer[41]
    packet = bytes(buffer[48 : 40 + min(length, 80)])
    count("icmp_errors_received")
    if kind == _PARAMETER_PROBLEM:
        report(packet, _EPROTO, False, 0)
    elif kind == _UNREACHABLE and code == _FRAGMENTATION_NEEDED:
        mtu = buffer[46] << 8 | buffer[47] or 576  # an old router names none (RFC 1191 section 5)
        report(packet, _EMSGSIZE, False, max(mtu - 20, 1))
    elif kind == _UNREACHABLE and code in (2, 3):
        report(packet, errno.ECONNREFUSED, True, 0)
    else:
        report(packet, _ENETUNREACH if kind == _UNREACHABLE and code == 0 else errno.EHOSTUNREACH, False, 0)


def _receive(buffer: bytearray, length: int) -> None:
    if length < 8 or checksum(buffer, 0, 40, length) != 0xFFFF:
        return count("icmp_bad_checksum")
    kind = buffer[40]
    if ipv4.arrived[10]:
        count("ip_unwanted_broadcast")
    elif kind == _ECHO:
        if not throttled("icmp_echo_limited", 500):
            _echo(buffer, length)
    elif kind == _ECHO_REPLY and on_echo_reply:
        on_echo_reply(buffer, length)
    elif kind in (_UNREACHABLE, _TIME_EXCEEDED, _PARAMETER_PROBLEM):
        _receive_error(buffer, length)
    else:
        count("icmp_ignored")  # source quench (RFC 6633) and redirects among them


def _echo(buffer: bytearray, length: int) -> None:
    if length > ipv4.PAYLOAD_LIMIT:
        from . import fragments

        reply = buffer[40 : 40 + length]
        reply[0] = reply[2] = reply[3] = 0
        reply[3], reply[2] = divmod(checksum(reply, 0, 0, length) ^ 0xFFFF, 256)
        fragments.send(ipv4.arrived, _ICMP, reply)
    else:
        copy(outgoing, buffer, 40, 40, length)
        outgoing[40] = _ECHO_REPLY
        send(ipv4.arrived, length)


ipv4.handlers[_ICMP] = _receive
