"""Ethernet framing over whichever link is attached."""

from micropython import const

from ..core.counters import COUNT_MASK, LAP_BYTES, count, traffic
from ..core.hot import hot
from ..core.records import fixed, flag, header, u16, view
from ..wire.frames import FRAME_AT, IP_AT, SHORTEST_FRAME, incoming, outgoing
from ..wire.memory import copy, copy_word, same_word

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from collections.abc import Callable

    from .device import Link

IPV4 = const(0x0800)
ARP = const(0x0806)
IPV6 = const(0x86DD)
LOOPED_BACK = const(0)  # the type of a packet that did not come from the link
_VLAN = const(0x8100)
_VLAN_ID_MASK = const(0xFFF)
_TAG_BYTES = const(4)
MAC_BYTES = const(6)
HEADER_BYTES = const(14)
EVERYONE = b"\xff\xff\xff\xff\xff\xff"


@header
class Ethernet:
    destination_start = u16(0)
    to_group = flag(0, 0)
    from_group = flag(6, 0)
    kind = u16(12)
    tag = u16(14)  # if the kind is _VLAN


SOURCE = FRAME_AT + MAC_BYTES
_DESTINATION_END = FRAME_AT + 2  # its last four bytes, which are aligned
_KIND = SOURCE + MAC_BYTES
_FIRST_WORD = FRAME_AT - 2

frame_in = view(Ethernet, incoming, FRAME_AT)
mac = fixed(MAC_BYTES)
link: "Link | None" = None
_send: "Callable[[int, bool], object]" = min  # the link's members, each one lookup away
flush: "Callable[[], object]" = int
# Each of these is given the payload's length.
receive_ipv4: "Callable[[int], object]" = int
handlers: "dict[int, Callable[[int], object]]" = {}  # the others, by EtherType
observer: "Callable[[bytearray, int], object] | None" = None  # sees each frame: its buffer, and its length

_own = fixed(IP_AT)  # the header of a frame to this host, laid out as `incoming`
_own_header = view(Ethernet, _own, FRAME_AT)
next_frame = fixed(IP_AT)  # the header that address() has made, laid out as `outgoing`
next_header = view(Ethernet, next_frame, FRAME_AT)
addressed_for_ip = False  # IP has noted whom that header reaches, and may use it again


def attach(device: "Link | None") -> None:
    global link, _send, flush
    link, _send, flush = (device, device.send, device.flush) if device else (None, min, int)


@hot
def _is_own() -> bool:
    return frame_in.destination_start == _own_header.destination_start and same_word(
        incoming, _own, _DESTINATION_END, _DESTINATION_END
    )


@hot
def receive(length: int) -> None:
    traffic.received = (traffic.received + 1) & COUNT_MASK
    if not traffic.received:
        traffic.received_laps += 1
    traffic.bytes_in += length
    if traffic.bytes_in >= LAP_BYTES:
        traffic.bytes_in -= LAP_BYTES
        traffic.bytes_in_laps += 1
    if observer:
        observer(incoming, length)
    if length >= HEADER_BYTES and not frame_in.from_group and (frame_in.to_group or _is_own()):
        handler = receive_ipv4 if frame_in.kind == IPV4 else handlers.get(frame_in.kind)
        if handler:
            handler(length - HEADER_BYTES)
            return
    _receive_other(length)


def _receive_other(length: int) -> None:
    if frame_in.kind == _VLAN and not frame_in.tag & _VLAN_ID_MASK:  # only a priority (IEEE 802.1Q section 9.6)
        length -= _TAG_BYTES
        copy(incoming, incoming, _KIND, _KIND + _TAG_BYTES, length - 2 * MAC_BYTES)
    if length < HEADER_BYTES or frame_in.from_group:
        count("ethernet_malformed")
    elif not (frame_in.to_group or _is_own()):
        count("ethernet_not_ours")
    elif handler := receive_ipv4 if frame_in.kind == IPV4 else handlers.get(frame_in.kind):
        handler(length - HEADER_BYTES)
    else:
        count("ethernet_unknown_type")


def address(destination: "bytes | bytearray", at: int, kind: int) -> None:
    """Choose where send() sends: to the MAC address at destination[at]."""
    forget_address()
    copy(next_frame, destination, FRAME_AT, at, MAC_BYTES)
    copy(next_frame, mac, SOURCE, 0, MAC_BYTES)
    next_header.kind = kind


def forget_address() -> None:
    """The way to a peer, or this host's MAC address, may have changed."""
    global addressed_for_ip
    addressed_for_ip = False
    copy(_own, mac, FRAME_AT, 0, MAC_BYTES)


@hot
def send(length: int, defer: bool) -> None:
    """Send the `length` bytes of payload in `outgoing`."""
    copy_word(outgoing, next_frame, _FIRST_WORD, _FIRST_WORD)
    copy_word(outgoing, next_frame, _FIRST_WORD + 4, _FIRST_WORD + 4)
    copy_word(outgoing, next_frame, _FIRST_WORD + 8, _FIRST_WORD + 8)
    copy_word(outgoing, next_frame, _FIRST_WORD + 12, _FIRST_WORD + 12)
    length += HEADER_BYTES
    while length < SHORTEST_FRAME:  # or the padding would show an earlier frame
        outgoing[FRAME_AT + length] = 0
        length += 1
    if link:
        traffic.sent = (traffic.sent + 1) & COUNT_MASK
        if not traffic.sent:
            traffic.sent_laps += 1
        traffic.bytes_out += length
        if traffic.bytes_out >= LAP_BYTES:
            traffic.bytes_out -= LAP_BYTES
            traffic.bytes_out_laps += 1
        if observer:
            observer(outgoing, length)
        _send(length, defer)
