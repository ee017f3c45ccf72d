"""The TCP header on the wire (RFC 9293 section 3.1), and the record of the segment that has just arrived."""

from micropython import const

from ..core import clock
from ..core.counters import count, throttled
from ..core.hot import hot, warm
from ..core.records import bits, header, new, record, u8, u16, view
from ..ip import ipv4
from ..ip.ipv4 import DESTINATION, SOURCE, TCP
from ..ip.paths import ADDRESSES_BYTES, LOCAL, LOCAL_PORT, PEER, PEER_PORT, PORTS, arrived
from ..wire.checksum import checksum
from ..wire.frames import TRANSPORT_AT, incoming, outgoing
from ..wire.memory import copy_word
from ..wire.sequence import assign

FIN = const(0x01)
SYN = const(0x02)
RST = const(0x04)
PSH = const(0x08)
ACK = const(0x10)
URG = const(0x20)
ECE = const(0x40)
CWR = const(0x80)


@header
class Tcp:
    source_port = u16(0)
    destination_port = u16(2)
    size = u8(12)  # header_words, above the reserved bits
    header_words = bits(12, 4, 4)
    flags = u8(13)
    window = u16(14)
    checksum = u16(16)
    urgent_pointer = u16(18)
    padding = u16(20)  # these two begin the timestamps in their usual layout (RFC 7323 appendix A)
    option_head = u16(22)


SEG_SEQ = TRANSPORT_AT + 4
SEG_ACK = TRANSPORT_AT + 8
HEADER_BYTES = const(20)
LONGEST_HEADER = const(60)
OPTIONS_AT = TRANSPORT_AT + HEADER_BYTES

DEFAULT_MSS = const(536)
DEFAULT_IPV6_MSS = const(1220)
LARGEST_MSS = ipv4.PAYLOAD_LIMIT - HEADER_BYTES

_END = const(0)
NO_OPERATION = const(1)
_MSS = const(2)
_WINDOW_SCALE = const(3)
_SACK_PERMITTED = const(4)
SACK = const(5)
_TIMESTAMPS = const(8)
_LARGEST_SCALE = const(14)

own_mss_option = b"\2\4\x05\xb4"  # nic.config(mtu=) replaces it
_PADDING = const(NO_OPERATION << 8 | NO_OPERATION)
_STAMPS_HEAD = const(_TIMESTAMPS << 8 | 10)
STAMPS_BYTES = const(12)
_TSVAL = OPTIONS_AT + 4
_TSECR = OPTIONS_AT + 8


@record
class _Segment:
    length = u16(0)  # of data
    data_at = u8(2)
    stamp_at = u8(3)  # where TSval is, or 0
    sack_at = u8(4)  # where the SACK blocks begin and end, or 0
    sack_end = u8(5)
    mss = u16(6)  # the rest is read only from a SYN
    scaling = u8(8)
    scale = u8(9)
    sack_permitted = u8(10)


seg = new(_Segment)
tcp_in = view(Tcp, incoming, TRANSPORT_AT)
tcp_out = view(Tcp, outgoing, TRANSPORT_AT)


@hot
def _checksum(frame: bytearray, length: int) -> int:
    """The addresses end the IP header and begin the pseudo-header, so one sum runs on from them."""
    return checksum(frame, TCP + length, SOURCE, ADDRESSES_BYTES + length)


@hot
def parse(length: int) -> bool:
    """Fill in `seg` and the ports of `arrived`. Return false to drop the segment."""
    size = tcp_in.header_words << 2
    if not HEADER_BYTES <= size <= length:
        count("tcp_malformed")
        return False
    if _checksum(incoming, length):
        count("tcp_bad_checksum")
        return False
    copy_word(arrived, incoming, PORTS, TRANSPORT_AT)
    seg.length = length - size
    seg.data_at = TRANSPORT_AT + size
    seg.stamp_at = seg.sack_at = 0
    if not tcp_in.flags & SYN:
        if size == HEADER_BYTES:
            return True
        if size == HEADER_BYTES + STAMPS_BYTES and tcp_in.padding == _PADDING and tcp_in.option_head == _STAMPS_HEAD:
            seg.stamp_at = _TSVAL
            return True
    return _parse_options(TRANSPORT_AT + size)


@hot
def _parse_options(end: int) -> bool:
    seg.mss = seg.scaling = seg.sack_permitted = 0
    at = OPTIONS_AT
    while at < end and incoming[at] != _END:
        kind = incoming[at]
        size = 1
        if kind != NO_OPERATION:
            size = incoming[at + 1]
            if size < 2 or at + size > end:  # MUST-7
                count("tcp_bad_option")
                return False
            if kind == _TIMESTAMPS and size == 10:
                seg.stamp_at = at + 2
            elif kind == SACK and size & 7 == 2:
                seg.sack_at = at + 2
                seg.sack_end = at + size
            else:
                _parse_syn_option(kind, size, at + 2)
        at += size
    return True


@warm
def _parse_syn_option(kind: int, size: int, at: int) -> None:
    if kind == _MSS and size == 4:
        seg.mss = incoming[at] << 8 | incoming[at + 1]
    elif kind == _WINDOW_SCALE and size == 3:
        seg.scaling, seg.scale = True, min(incoming[at], _LARGEST_SCALE)
    elif kind == _SACK_PERMITTED and size == 2:
        seg.sack_permitted = True


def sequence_length() -> int:
    """SEG.LEN, which counts SYN and FIN."""
    return seg.length + bool(tcp_in.flags & SYN) + bool(tcp_in.flags & FIN)


@hot
def begin(flags: int) -> None:
    """Start a segment in `outgoing`. Its numbers, options and data come next, and then seal()."""
    tcp_out.flags = flags
    tcp_out.urgent_pointer = 0


@hot
def write_stamps(recent: bytearray, at: int) -> None:
    tcp_out.padding = _PADDING
    tcp_out.option_head = _STAMPS_HEAD
    assign(outgoing, clock.origin, _TSVAL, 0, clock.now)
    copy_word(outgoing, recent, _TSECR, at)


@hot
def seal(path: bytearray, window: int, size: int, length: int, marks: int) -> None:
    """Send the segment, which has `size` bytes of header and `length` of data. `marks` are for ipv4.send()."""
    tcp_out.source_port = path[LOCAL_PORT] << 8 | path[LOCAL_PORT + 1]
    tcp_out.destination_port = path[PEER_PORT] << 8 | path[PEER_PORT + 1]
    tcp_out.size = size << 2
    tcp_out.window = window
    tcp_out.checksum = 0
    copy_word(outgoing, path, SOURCE, LOCAL)
    copy_word(outgoing, path, DESTINATION, PEER)
    tcp_out.checksum = _checksum(outgoing, size + length)
    ipv4.send(path, TCP, size + length, marks)


def refuse() -> None:
    """Answer the segment with a reset (section 3.10.7.1)."""
    flags = tcp_in.flags
    if flags & RST or throttled("tcp_reset_limited", 200):
        return
    count("tcp_resets_sent")
    outgoing[SEG_SEQ : SEG_ACK + 4] = bytes(8)
    if flags & ACK:
        begin(RST)
        copy_word(outgoing, incoming, SEG_SEQ, SEG_ACK)
    else:
        begin(RST | ACK)
        assign(outgoing, incoming, SEG_ACK, SEG_SEQ, sequence_length())
    seal(arrived, 0, HEADER_BYTES, 0, 0)
