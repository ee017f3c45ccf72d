"""ping (RFC 792)."""

import os
import struct
import time

from .. import socket
from ..core import engine
from ..core.records import view
from ..ip import host, icmp, ipv4
from ..ip.icmp_message import ECHO, ECHO_REPLY, HEADER_BYTES, Icmp
from ..ip.paths import arrived, new_path, peer_address
from ..wire.frames import TRANSPORT_AT, outgoing

_TAG = "!2sH"  # the identifier and the sequence number, which end the header
_BODY_AT = TRANSPORT_AT + HEADER_BYTES - struct.calcsize(_TAG)
_LARGEST = ipv4.PAYLOAD_LIMIT - HEADER_BYTES


def ping(name: str, count: int = 4, size: int = 56, timeout: float = 1) -> int:
    """Send `count` echo requests with `size` bytes of data, one after the other. Return how many were answered."""
    if not 0 <= size <= _LARGEST:
        raise ValueError("size must be 0 to %d" % _LARGEST)
    address = socket.getaddrinfo(name, 0)[0][-1][0]
    peer = host.parse(address) or host.ANY
    if peer == host.ANY or host.is_group(peer):
        raise ValueError("%s is not the address of one host" % address)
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


def _round_trip(path: bytearray, body: bytes, timeout_ms: int) -> "int | None":
    """`body` is what a reply repeats: the identifier, the sequence number and the data."""
    times = []

    def observe(buffer: bytearray, length: int) -> None:
        is_reply = view(Icmp, buffer, TRANSPORT_AT).kind == ECHO_REPLY and peer_address(arrived) == peer_address(path)
        if is_reply and buffer[_BODY_AT : TRANSPORT_AT + length] == body:
            times.append(time.ticks_us())

    end = _BODY_AT + len(body)
    try:
        with engine.lock:
            icmp.observers.append(observe)
            request = view(Icmp, outgoing, TRANSPORT_AT)
            request.kind, request.code = ECHO, 0
            outgoing[_BODY_AT:end] = body
            sent = time.ticks_us()
            icmp.send(path, outgoing, end - TRANSPORT_AT)
        for _ in engine.attempts(timeout_ms):
            if times:
                break
    finally:
        if observe in icmp.observers:
            icmp.observers.remove(observe)
    return time.ticks_diff(times[0], sent) if times else None
