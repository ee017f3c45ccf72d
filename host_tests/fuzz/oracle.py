"""What must hold of every frame that the stack sends, whatever it was sent."""

import hashlib
import struct

from support import packets

POISON = b"\xa5"
_PATTERN = b"".join(hashlib.sha256(str(block).encode()).digest() for block in range(128)) * 10


def stream(position, size):
    """Both directions of every connection carry this, by sequence number."""
    return _PATTERN[position % 4096 : position % 4096 + size]


def check_frame(frame, poison_was_sent):
    assert 60 <= len(frame) <= 1514, "frame size"
    assert frame[6:12] == packets.BOARD_MAC, "source MAC"
    assert poison_was_sent or POISON * 5 not in frame, "bytes left over from an earlier frame"


def check_ipv4_or_arp(frame):
    if frame[12:14] == b"\x08\x06":
        assert not any(frame[42:]), "padding"
        assert frame[21] == 1 or not frame[0] & 1, "an ARP reply to a group"
        return
    size = frame[16] << 8 | frame[17]
    packet = frame[14 : 14 + size]
    assert len(frame) == max(14 + size, 60) and not any(frame[14 + size :]), "padding"
    assert packets.checksum(packet[: packets.header_size(packet)]) == 0, "IP checksum"
    assert packet[12] < 224 and 127 not in (packet[12], packet[16]), "an address that may not be on a wire"
    if packet[9] in (packets.TCP, packets.ICMP):
        assert not frame[0] & 1 and 0 < packet[16] < 224, "an answer to a group"
    if not packet[6] & 0x3F | packet[7]:
        if packet[9] == packets.TCP and packet[0] > 0x45:  # a source route: the checksum is for its end
            packet = packet[:16] + packet[16 + packet[21] : 20 + packet[21]] + packet[20:]
        assert packets.payload_checksum(packet) == 0, "checksum"
        if packet[9] == packets.TCP:
            check_segment(packet[packets.header_size(packet) :])


def check_segment(segment):
    data = segment[segment[12] >> 2 :]
    assert segment[13] & packets.URG or segment[18:20] == b"\0\0", "an urgent pointer without URG"
    assert data == stream(struct.unpack_from("!I", segment, 4)[0], len(data)), "sent data that was not written"
