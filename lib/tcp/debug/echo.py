"""ping (RFC 792)."""

import os
import struct
import time

from micropython import const

from .. import socket
from ..core import engine
from ..ip import host, icmp, ipv4
from ..wire.frames import outgoing

_ICMP = const(40)  # where the message starts in a frame buffer
_ECHO = const(8)
_TTL = const(64)


def ping(name: str, count: int = 4, size: int = 56, timeout: float = 1) -> int:
    """Send `count` echo requests with `size` bytes of data, one after the other. Return how many were answered."""
    if not 0 <= size <= ipv4.PAYLOAD_LIMIT - 8:
        raise ValueError("size must be 0 to %d" % (ipv4.PAYLOAD_LIMIT - 8))
    address = socket.getaddrinfo(name, 0)[0][-1][0]
    peer = host.parse(address) or host.ANY
    if peer == host.ANY or host.is_group(peer):
        raise ValueError("%s is not the address of one host" % address)
    path = bytearray(host.source_for(peer) + peer + bytes((_TTL,)) + bytes(7))
    identifier, data = os.urandom(2), bytes(index & 255 for index in range(size))
    answered = 0
    for number in range(1, count + 1):
        microseconds = _round_trip(path, identifier + struct.pack("!H", number) + data, int(timeout * 1000))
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

    def on_reply(buffer: bytearray, length: int) -> None:
        if ipv4.arrived[4:8] == path[4:8] and buffer[_ICMP + 4 : _ICMP + length] == body:
            times.append(time.ticks_us())

    try:
        with engine.lock:
            icmp.on_echo_reply = on_reply
            outgoing[_ICMP : _ICMP + 4 + len(body)] = bytes((_ECHO, 0, 0, 0)) + body
            sent = time.ticks_us()
            icmp.send(path, 4 + len(body))
        waiting = engine.wait(timeout_ms, -1)
        while not times and waiting >= 0:
            waiting = engine.wait(timeout_ms, waiting)
    finally:
        icmp.on_echo_reply = None
    return time.ticks_diff(times[0], sent) if times else None
