"""Ethernet framing over whichever link is attached."""

from micropython import const

from ..core.counters import count, count_received, count_sent
from ..core.hot import hot
from ..core.records import fixed, flag, header, u16, view
from ..wire.frames import FRAME_AT, IP_AT, LONGEST_FRAME, SHORTEST_FRAME, incoming, outgoing
from ..wire.memory import copy, copy_word, same_word

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from collections.abc import Callable

    from .device import Link

IPV4 = const(0x0800)
ARP = const(0x0806)
IPV6 = const(0x86DD)
LOOPED_BACK = const(0)  # the type of a packet that did not come from the link
VLAN = const(0x8100)
VLAN_ID_MASK = const(0xFFF)
TAG_BYTES = const(4)
MAC_BYTES = const(6)
HEADER_BYTES = const(14)
EVERYONE = b"\xff\xff\xff\xff\xff\xff"


@header
class Ethernet:
    destination_start = u16(0)
    to_group = flag(0, 0)
    from_group = flag(6, 0)
    kind = u16(12)
    tag = u16(14)  # these two if the kind is VLAN
    tagged_kind = u16(16)


SOURCE = FRAME_AT + MAC_BYTES
_DESTINATION_END = FRAME_AT + 2  # its last four bytes, which are aligned
KIND = SOURCE + MAC_BYTES
_FIRST_WORD = FRAME_AT - 2

frame_in = view(Ethernet, incoming, FRAME_AT)
mac = fixed(MAC_BYTES)
link: "Link | None" = None
_send: "Callable[[int, bool], object]" = min  # the link's members, each one lookup away
flush: "Callable[[], object]" = int
# Each of these is given the payload's length.
receive_ipv4: "Callable[[int], object]" = int
handlers: "dict[int, Callable[[int], object]]" = {}  # the others, by EtherType
vlan = 0  # its id, or 0 for none
add_tag: "Callable[[int], int] | None" = None  # see vlan.py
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
    count_received(length)
    if observer:
        observer(incoming, length)
    is_plain = HEADER_BYTES <= length <= LONGEST_FRAME and not vlan
    if is_plain and not frame_in.from_group and (frame_in.to_group or _is_own()):
        handler = receive_ipv4 if frame_in.kind == IPV4 else handlers.get(frame_in.kind)
        if handler:
            handler(length - HEADER_BYTES)
            return
    _receive_other(length)


def _receive_other(length: int) -> None:
    """A tag with the id 0 gives only a priority (IEEE 802.1Q section 9.6)."""
    is_tagged = frame_in.kind == VLAN and frame_in.tag & VLAN_ID_MASK == vlan
    if is_tagged:
        length -= TAG_BYTES
        frame_in.kind = frame_in.tagged_kind
        copy(incoming, incoming, IP_AT, IP_AT + TAG_BYTES, length - HEADER_BYTES)
    if length < HEADER_BYTES or frame_in.from_group:
        count("ethernet_malformed")
    elif vlan and not is_tagged or not (frame_in.to_group or _is_own()):
        count("ethernet_not_ours")
    elif length > LONGEST_FRAME:
        count("ethernet_too_long")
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
        if add_tag:
            length = add_tag(length)
        count_sent(length)
        if observer:
            observer(outgoing, length)
        _send(length, defer)
