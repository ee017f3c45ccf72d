"""ping (RFC 792, RFC 4443)."""

import os
import struct
import time

from ..core import engine
from ..core.records import view
from ..ip import host, icmp, ipv4
from ..ip.icmp import ECHO, ECHO_REPLY, HEADER_BYTES, Icmp
from ..ip.paths import IPV6_NET, PEER, arrived, new_path, peer_address
from ..sockets import addresses
from ..wire.frames import TRANSPORT_AT, outgoing

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

_TAG = "!2sH"  # the identifier and the sequence number, which end the header
_BODY_AT = TRANSPORT_AT + HEADER_BYTES - struct.calcsize(_TAG)
_LARGEST = ipv4.PAYLOAD_LIMIT - HEADER_BYTES


def ping(name: str, count: int = 4, size: int = 56, timeout: float = 1) -> int:
    """Send `count` echo requests with `size` bytes of data, one after the other. Return how many were answered."""
    if not 0 <= size <= _LARGEST:
        raise ValueError("size must be 0 to %d" % _LARGEST)
    peer = addresses.resolve(name)
    address = host.show(peer)
    if not peer[0] or host.is_group(peer) and not (host.ipv6 and peer[0] == IPV6_NET):
        raise ValueError("%s is not the address of one host" % address)
    with engine.lock:
        path = new_path(host.source_for(peer), 0, peer, 0)
    identifier, data = os.urandom(2), bytes(index & 255 for index in range(size))
    answered = 0
    for number in range(1, count + 1):
        microseconds = _round_trip(path, struct.pack(_TAG, identifier, number) + data, int(timeout * 1000))
        if microseconds is None:
            print("%s: no reply to request %d" % (address, number))
        else:
            answered += 1
            print("%s: reply %d, %d bytes, %.1f ms" % (address, number, size, microseconds / 1000))
    print("%d of %d answered" % (answered, count))
    return answered


def _send_echo(path: bytearray, body: bytes) -> None:
    end = _BODY_AT + len(body)
    request = view(Icmp, outgoing, TRANSPORT_AT)
    request.kind, request.code = ECHO, 0
    outgoing[_BODY_AT:end] = body
    icmp.send(path, outgoing, end - TRANSPORT_AT)


def _reply_observer(path: bytearray, body: bytes, heard: "Callable[[], object]") -> "tuple[list[Any], object]":
    def observe(buffer: bytearray, length: int) -> None:
        is_reply = view(Icmp, buffer, TRANSPORT_AT).kind == ECHO_REPLY and peer_address(arrived) == peer_address(path)
        if is_reply and buffer[_BODY_AT : TRANSPORT_AT + length] == body:
            heard()

    return icmp.observers, observe


def _round_trip(path: bytearray, body: bytes, timeout_ms: int) -> "int | None":
    """`body` is what a reply repeats: the identifier, the sequence number and the data."""
    times: "list[Any]" = []
    if path[PEER] == IPV6_NET:
        from .over_ipv6 import reply_observer, send_echo
    else:
        reply_observer, send_echo = _reply_observer, _send_echo
    observers, observe = reply_observer(path, body, lambda: times.append(time.ticks_us()))
    try:
        with engine.lock:
            observers.append(observe)
            sent = time.ticks_us()
            send_echo(path, body)
        for _ in engine.attempts(timeout_ms):
            if times:
                break
    finally:
        if observe in observers:
            observers.remove(observe)
    return time.ticks_diff(times[0], sent) if times else None
