"""The TCP header on the wire (RFC 9293 section 3.1), and the record of the segment that has just arrived."""

from array import array

import micropython
import uctypes
from micropython import const

from ..core.counters import count, throttled
from ..ip.ipv4 import arrived, pseudo_sum, send
from ..wire.checksum import checksum
from ..wire.frames import incoming, outgoing
from ..wire.sequence import assign

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Any

    from ..core.pointers import object, ptr8, ptr16, ptr32

FIN = const(0x01)
SYN = const(0x02)
RST = const(0x04)
ACK = const(0x10)
ECE = const(0x40)
CWR = const(0x80)
_URG = const(0x20)

SEG_SEQ = const(44)  # offsets in a frame buffer
SEG_ACK = const(48)
_TCP = const(6)

fields = array("H", (0,) * 10)
seg: "Any" = uctypes.struct(
    uctypes.addressof(fields),
    dict(  # type: ignore[arg-type, unused-ignore]
        flags=0 | uctypes.UINT16,
        length=2 | uctypes.UINT16,  # of data
        window=4 | uctypes.UINT16,
        data_at=6 | uctypes.UINT16,
        stamp_at=8 | uctypes.UINT16,  # where TSval is, or 0
        sack_at=10 | uctypes.UINT16,  # where the SACK blocks begin and end, or 0
        sack_end=12 | uctypes.UINT16,
        mss=14 | uctypes.UINT16,  # these three are read only from a SYN
        scale=16 | uctypes.UINT16,  # the shift plus one, or 0
        sack_permitted=18 | uctypes.UINT16,
    ),
)


@micropython.viper
def parse(length: int) -> bool:
    """Fill in `seg` and the ports of `arrived`. Return false to drop the segment."""
    frame = ptr8(incoming)
    record = ptr16(fields)
    header = (frame[52] >> 4) << 2
    if length < 20 or header < 20 or header > length:
        count("tcp_malformed")
        return False
    if int(checksum(frame, pseudo_sum(arrived, _TCP, length), 40, length)) != 0xFFFF:
        count("tcp_bad_checksum")
        return False
    ptr32(arrived)[3] = ptr32(frame)[10]
    record[0] = frame[53]
    record[1] = length - header
    record[2] = frame[54] << 8 | frame[55]
    record[3] = 40 + header
    record[4] = 0
    record[5] = 0
    if frame[53] & SYN == 0:
        if header == 20:
            return True
        if header == 32 and ptr32(frame)[15] == 0x0A080101:  # NOP, NOP, timestamps (RFC 7323 appendix A)
            record[4] = 64
            return True
    return bool(_parse_options(frame, record, 40 + header))


@micropython.viper
def _parse_options(frame: ptr8, record: ptr16, end: int) -> bool:
    record[7] = record[8] = record[9] = 0
    at = 60
    while at < end and frame[at]:
        size = 1 if frame[at] == 1 else frame[at + 1]
        option = frame[at] << 8 | size
        if option != 0x0101 and size < 2 or at + size > end:  # MUST-7
            count("tcp_bad_option")
            return False
        if option == 0x080A:  # timestamps
            record[4] = at + 2
        elif option & 0xFF07 == 0x0502:  # SACK
            record[5] = at + 2
            record[6] = at + size
        elif option == 0x0204:  # MSS
            record[7] = frame[at + 2] << 8 | frame[at + 3]
        elif option == 0x0303:  # window scale
            record[8] = 1 + (frame[at + 2] if frame[at + 2] < 14 else 14)
        elif option == 0x0402:  # SACK permitted
            record[9] = 1
        at += size
    return True


@micropython.viper
def seal(path: ptr16, flags: int, window: int, header: int, length: int) -> object:
    """Send the segment whose numbers, options and data are in `outgoing`. Above `flags` are IP's marks."""
    frame = ptr16(outgoing)
    frame[20] = path[7]
    frame[21] = path[6]
    frame[26] = header << 2 | flags << 8
    frame[27] = window >> 8 | window << 8
    frame[28] = 0
    if flags & _URG == 0:
        frame[29] = 0
    length += header
    ptr32(frame)[8] = ptr32(path)[0]  # the pseudo-header, where the IP header will be
    ptr32(frame)[9] = ptr32(path)[1]
    frame[28] = int(checksum(frame, (_TCP << 8) + (length >> 8) + ((length & 0xFF) << 8), 32, length + 8)) ^ 0xFFFF
    send(path, _TCP, length, flags >> 8)


def refuse() -> None:
    """Answer the segment with a reset (section 3.10.7.1)."""
    flags = seg.flags
    if flags & RST or throttled("tcp_reset_limited", 200):
        return
    count("tcp_resets_sent")
    outgoing[44:52] = bytes(8)
    if flags & ACK:
        assign(outgoing, incoming, SEG_SEQ, SEG_ACK, 0)
    else:
        assign(outgoing, incoming, SEG_ACK, SEG_SEQ, seg.length + (flags & FIN) + (flags >> 1 & 1))
    seal(arrived, RST if flags & ACK else RST | ACK, 0, 20, 0)
