"""IPv4 (RFC 791, RFC 1122 section 3.2.1) for a host with one interface.

Transports see addresses only as a path: a record that begins with the local address, the peer's,
the TTL and the Diffserv byte. Bytes 10 to 15 are the transport's, which keeps its ports there.
"""

from array import array

import micropython
from micropython import const

from ..core.counters import count
from ..link import ethernet
from ..link.ethernet import last, send_like_last
from ..wire.checksum import checksum
from ..wire.frames import incoming, outgoing
from . import arp, host

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

    from ..core.pointers import object, ptr8, ptr16, ptr32

PAYLOAD_LIMIT = const(1480)
# Marks for send(). The low two bits are the ECN field.
DONT_FRAGMENT = const(0x40)
DEFER = const(0x80)  # more packets follow at once, and then flush()

# The path of the packet being received, ready for a reply. Byte 10 is true if it must get
# none, since it was broadcast or multicast. Byte 11 is its ECN field.
arrived = bytearray(16)
arrived[8] = 64

# By protocol number. A handler is given a buffer laid out as `incoming`, and the payload's length.
handlers: "dict[int, Callable[[bytearray, int], Any]]" = {}
# By protocol number, for ICMP errors. A handler is given the path of the packet that failed, its
# first 8 bytes of payload, an errno, whether the error is hard, and a new payload limit or 0.
error_handlers: "dict[int, Callable[[bytearray, bytes, int, bool, int], Any]]" = {}
add_options: "Callable[[int], int] | None" = None  # may lengthen the packet in `outgoing`; returns its length
flush = ethernet.flush
_identification = array("H", (0,))


@micropython.viper
def pseudo_sum(path: ptr16, protocol: int, length: int) -> int:
    """Return the sum of the pseudo-header, to start checksum() with."""
    return path[0] + path[1] + path[2] + path[3] + (protocol << 8) + (length >> 8) + ((length & 0xFF) << 8)


@micropython.viper
def receive(length: int) -> object:
    frame = ptr8(incoming)
    words = ptr32(frame)
    header = (frame[20] & 15) << 2
    total = frame[22] << 8 | frame[23]  # what lies beyond it is padding
    if length < 20 or frame[20] >> 4 != 4 or header < 20 or total < header or total > length:
        count("ip_malformed")
        return
    if int(checksum(frame, 0, 20, header)) != 0xFFFF:
        count("ip_bad_checksum")
        return
    path = ptr32(arrived)
    path[0] = words[9]
    path[1] = words[8]
    ptr16(path)[5] = (frame[21] & 3) << 8 | frame[6] & 1
    own = ptr32(host.words)
    host_part = (words[8] | own[1]) + 1  # 0 in 32 bits for a subnet's broadcast address
    plain = words[9] == own[0] and own[0] != 0 and words[8] != own[0] and (host_part | host_part >> 16) & 0xFFFF != 0
    if (not plain or frame[32] == 0 or frame[32] == 127 or frame[32] >= 224) and not _accept():
        return
    if header > 20 or frame[26] & 0x3F or frame[27]:
        _receive_rare(header, total)
    else:
        deliver(incoming, frame[29], total - 20)


def _accept() -> bool:
    """Judge the addresses of a packet that is not plainly from a stranger to this host."""
    if incoming[18] == 0:  # looped back: a frame from the link has type 0x0800
        return True
    local, peer = bytes(arrived[:4]), bytes(arrived[4:8])
    if peer[0] == 127 or peer == host.address != host.ANY or host.is_group(peer):
        count("ip_bad_source")
        return False
    if local == host.address != host.ANY:
        arrived[10] |= peer[0] == 0
        return True
    arrived[10] = 1
    if 224 <= local[0] < 240:
        wanted = local in host.groups or local == b"\xe0\0\0\1"
    else:  # with no address yet, DHCP's answer may come to the address that it offers
        wanted = local[0] != 127 and (host.address == host.ANY or host.is_group(local))
    if not wanted:
        count("ip_not_ours")
    return wanted


def _receive_rare(header: int, total: int) -> None:
    if header > 20:
        from . import options

        if not options.strip(header, total):
            return
    if incoming[26] & 0x3F or incoming[27]:
        from . import fragments

        fragments.receive(total - header)
    else:
        deliver(incoming, incoming[29], total - header)


def deliver(buffer: bytearray, protocol: int, length: int) -> None:
    if handler := handlers.get(protocol):
        handler(buffer, length)
    elif arrived[10]:
        count("ip_unwanted_broadcast")
    else:
        from . import icmp

        icmp.unhandled(buffer, protocol, length)


@micropython.viper
def send(path: ptr32, protocol: int, length: int, marks: int) -> object:
    """Put a header before the `length` bytes at outgoing[40], and send them."""
    frame = ptr32(outgoing)
    length += 20
    frame[5] = 0x45 | (ptr8(path)[9] | marks & 3) << 8 | (length >> 8) << 16 | length << 24
    frame[6] = DONT_FRAGMENT << 16  # such a packet needs no identification (RFC 6864)
    if marks & DONT_FRAGMENT == 0:
        serial = ptr16(_identification)
        serial[0] += 1
        frame[6] = serial[0] >> 8 | (serial[0] & 0xFF) << 8
    frame[7] = ptr8(path)[8] | protocol << 8
    frame[8] = path[0]
    frame[9] = path[1]
    if add_options:
        length = int(add_options(length))
    elif frame[9] == ptr32(last)[0] and frame[9]:  # the way is known
        total = ptr16(frame)[10] + ptr16(frame)[11] + ptr16(frame)[12] + ptr16(frame)[13] + ptr16(frame)[14]
        total += ptr16(frame)[16] + ptr16(frame)[17] + ptr16(frame)[18] + ptr16(frame)[19]
        total = (total & 0xFFFF) + (total >> 16)
        ptr16(frame)[15] = (total + (total >> 16)) ^ 0xFFFF
        return send_like_last(length, marks & DEFER)
    route(length, marks)


@micropython.viper
def route(length: int, marks: int) -> object:
    """Fill in the header checksum of the packet in `outgoing`, which is 0 so far, and send it on its way."""
    frame = ptr32(outgoing)
    ptr16(frame)[15] = int(checksum(frame, 0, 20, (frame[5] & 15) << 2)) ^ 0xFFFF
    own = ptr32(host.words)
    host_part = (frame[9] | own[1]) + 1
    first = frame[9] & 0xFF
    if (frame[9] == own[0] or first == 127 or first >= 224 or (host_part | host_part >> 16) & 0xFFFF == 0) and (
        _route_rare(length)
    ):
        return
    if (frame[9] ^ own[0]) & own[1] == 0:
        arp.send(outgoing, 36, length, marks & DEFER)
    elif own[2]:
        arp.send(host.words, 8, length, marks & DEFER)
    else:
        count("ip_no_route")


def _route_rare(length: int) -> bool:
    peer = bytes(outgoing[36:40])
    if host.is_own(peer):
        from . import loopback

        loopback.send(length)
    elif 224 <= peer[0] < 240:  # RFC 1112 section 6.4
        ethernet.send(bytearray((1, 0, 0x5E, peer[1] & 0x7F, peer[2], peer[3])), 0x0800, length, False)
    elif host.is_group(peer):
        ethernet.send(bytearray(b"\xff" * 6), 0x0800, length, False)
    else:
        return False
    return True


def doubt(path: bytearray) -> None:
    """Negative advice from a transport (RFC 1122 section 3.3.1.4): the next hop may be gone."""
    peer = bytes(path[4:8])
    arp.doubt(peer if host.on_link(peer) else host.gateway)


def _unreachable(packet: bytes) -> None:
    from . import icmp

    icmp.report(packet, 113, True, 0)  # EHOSTUNREACH


ethernet.handlers[0x0800] = receive
arp.unreachable.append(_unreachable)
