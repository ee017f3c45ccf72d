"""Frames from a neighbour, built without scapy, for tests that run on the Unix port."""

import struct

BOARD, PEER = bytes((192, 0, 2, 2)), bytes((192, 0, 2, 1))
BOARD_MAC, EVERYONE = b"\2\0" + BOARD, b"\xff" * 6
ICMP, IGMP, TCP, UDP = 1, 2, 6, 17
FIN, SYN, RST, PSH, ACK, URG, ECE, CWR = (1 << bit for bit in range(8))
MORE_FRAGMENTS = 0x2000
_CHECKSUM_AT = {ICMP: 2, IGMP: 2, TCP: 16, UDP: 6}


def checksum(data):
    data = bytes(data) + bytes(len(data) & 1)
    total = sum(struct.unpack(f"!{len(data) // 2}H", data))
    return -total % 0xFFFF if total else 0xFFFF


def header_size(packet):
    return (packet[0] & 15) * 4


def payload_checksum(packet):
    """Return 0 if the payload's checksum is right."""
    payload = packet[header_size(packet) :]
    pseudo = packet[12:20] + struct.pack("!HH", packet[9], len(payload)) if packet[9] in (TCP, UDP) else b""
    return checksum(pseudo + payload)


def repaired(packet, length=True):
    """Return an IP packet with its checksums, and perhaps its length, made right as far as they can be."""
    packet = bytearray(packet)
    if len(packet) < 20:
        return packet
    if length:
        struct.pack_into("!H", packet, 2, len(packet))
    at = header_size(packet) + _CHECKSUM_AT.get(packet[9], 0xFFFF)
    if at + 2 <= len(packet) and not packet[6] & 0x3F | packet[7]:
        packet[at : at + 2] = b"\0\0"
        struct.pack_into("!H", packet, at, payload_checksum(packet))
    packet[10:12] = b"\0\0"
    struct.pack_into("!H", packet, 10, checksum(packet[: header_size(packet)]))
    return packet


def ip(protocol, payload, source=PEER, target=BOARD, options=b"", place=0, identification=1, tos=0):
    header = struct.pack("!BBHHHBBH", 0x45 + len(options) // 4, tos, 0, identification, place, 64, protocol, 0)
    return repaired(header + source + target + options + payload)


def udp(source_port, port, data):
    return struct.pack("!4H", source_port, port, 8 + len(data), 0) + data


def segment(source_port, port, flags, seq=0, ack=0, window=8000, options=b"", urgent=0):
    numbers = source_port, port, seq & 0xFFFFFFFF, ack & 0xFFFFFFFF, 20 + len(options) << 2, flags, window, 0, urgent
    return struct.pack("!HHIIBBHHH", *numbers) + options


def framed(packet, mac=None):
    """Address the frame as a switch would deliver it."""
    group = len(packet) >= 20 and (packet[16] >= 224 or packet[19] == 255)
    return (EVERYONE if group else mac or BOARD_MAC) + b"\2\0" + PEER + b"\x08\0" + packet


def arp(operation, sender, target):
    mac = b"\2\0" + sender
    return EVERYONE + mac + b"\x08\x06\0\1\x08\0\6\4\0" + bytes((operation,)) + mac + sender + bytes(6) + target
