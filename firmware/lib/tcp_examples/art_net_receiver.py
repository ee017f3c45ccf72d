"""Keep the latest DMX levels of each Art-Net universe, and report on them every second."""

import struct
import time

from micropython import const

import tcp
from tcp import socket

PORT = const(6454)
UNIVERSES = const(16)  # from 0 on
CHANNELS = const(512)
DMX_START = b"Art-Net\0\0\x50"  # the protocol's id, and the opcode of an ArtDmx packet
UNIVERSE_AT, LENGTH_AT, LEVELS_AT = 14, 16, 18

levels = [bytearray(CHANNELS) for _ in range(UNIVERSES)]
packet = bytearray(LEVELS_AT + CHANNELS)  # one for all, so that few collections interrupt a burst
packet_levels = memoryview(packet)[LEVELS_AT:]


def take(size: int) -> bool:
    """Put the packet's levels into their universe. Return false for any other packet."""
    if size < LEVELS_AT or not packet.startswith(DMX_START):
        return False
    (universe,) = struct.unpack_from("<H", packet, UNIVERSE_AT)
    (length,) = struct.unpack_from(">H", packet, LENGTH_AT)
    if universe >= UNIVERSES or length > size - LEVELS_AT:
        return False
    levels[universe][:length] = packet_levels if length == CHANNELS else packet_levels[:length]
    return True


nic = tcp.start()
with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as receiver:
    receiver.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 16384)  # a console sends all its universes at once
    receiver.bind(("0.0.0.0", PORT))
    print("Receiving Art-Net on %s" % nic.ifconfig()[0])
    taken, reported_at = 0, time.ticks_ms()
    while True:
        size, sender = receiver.recvfrom_into(packet)
        taken += take(size)
        if time.ticks_diff(time.ticks_ms(), reported_at) >= 1000:
            print("%d packets so far, the last from %s; channel 1:" % (taken, sender[0]), [each[0] for each in levels])
            reported_at = time.ticks_ms()
