"""Receiving IPv4 (RFC 1122 section 3.2.1): check a packet, and give it to its protocol."""

from micropython import const

from ..core import features
from ..core.counters import count
from ..core.hot import frequent, hot
from ..core.records import part
from ..link import ethernet
from ..link.ethernet import frame_in
from ..wire.checksum import checksum
from ..wire.frames import IP_AT, incoming
from ..wire.memory import copy_word, same_word
from . import host, ipv4
from .ipv4 import DESTINATION, FRAGMENT_OFFSET, HEADER_BYTES, MORE_FRAGMENTS, PLAIN, SOURCE, ip_in
from .paths import ADDRESS_BYTES, ECN, LOCAL, PEER, TO_GROUP, arrived

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from collections.abc import Callable

_FRAGMENTED = MORE_FRAGMENTS | FRAGMENT_OFFSET
FRAGMENT = const(44)  # for ipv4.gate: the number that IPv6 gives its fragments
ALL_HOSTS = b"\xe0\0\0\1"
_local, _peer = part(arrived, LOCAL, ADDRESS_BYTES), part(arrived, PEER, ADDRESS_BYTES)

receive_tcp: "Callable[[int], object]" = int  # given the length of a segment in `incoming`, for this host alone


@hot
def receive(length: int) -> None:
    """Take the packet in `incoming`, which padding may have stretched to `length` bytes."""
    header = ip_in.header_words << 2
    total = ip_in.length
    if ip_in.version != 4 or not HEADER_BYTES <= header <= total <= length:
        count("ip_malformed")
        return
    if checksum(incoming, 0, IP_AT, header):
        count("ip_bad_checksum")
        return
    copy_word(arrived, incoming, LOCAL, DESTINATION)
    copy_word(arrived, incoming, PEER, SOURCE)
    arrived[TO_GROUP] = frame_in.to_group
    arrived[ECN] = ip_in.ecn
    if not (_is_from_stranger() and (_is_to_host() or _is_broadcast()) or _accept()):
        return
    if ip_in.form != PLAIN or ip_in.fragment & _FRAGMENTED:
        _receive_irregular(header, total)
    elif ip_in.protocol == ipv4.TCP and not arrived[TO_GROUP]:
        receive_tcp(total - HEADER_BYTES)
    else:
        deliver(incoming, ip_in.protocol, total - HEADER_BYTES)


@hot
def _is_from_stranger() -> bool:
    net = ip_in.source_net
    return (
        0 < net < host.MULTICAST_NET
        and net != host.LOOPBACK_NET
        and not same_word(incoming, host.words, SOURCE, host.OWN)
        and not same_word(incoming, host.words, SOURCE, host.SUBNET_BROADCAST)
    )


@hot
def _is_to_host() -> bool:
    return same_word(incoming, host.words, DESTINATION, host.OWN) and ip_in.destination_net != 0


@hot
def _is_broadcast() -> bool:
    """Say whether this is the subnet's broadcast, and note that in `arrived`. _accept() would take longer."""
    if not same_word(incoming, host.words, DESTINATION, host.SUBNET_BROADCAST):
        return False
    arrived[TO_GROUP] = True
    return True


def _accept() -> bool:
    """Judge the addresses of any other packet."""
    if frame_in.kind == ethernet.LOOPED_BACK:
        return True
    own = host.address != host.ANY
    if _peer[0] == host.LOOPBACK_NET or own and _peer == host.address or host.is_group(_peer):
        count("ip_bad_source")
        return False
    if own and _local == host.address:
        arrived[TO_GROUP] |= _peer[0] == 0
        return True
    arrived[TO_GROUP] = True
    if host.is_multicast(_local):
        wanted = _local == ALL_HOSTS or _local in host.groups
    else:  # with no address yet, DHCP's answer may come to the address that it offers
        wanted = _local[0] != host.LOOPBACK_NET and (not own or host.is_group(_local))
    if not wanted:
        count("ip_not_ours")
    return wanted


def _receive_irregular(header: int, total: int) -> None:
    if header > HEADER_BYTES:
        from . import options

        if not options.strip(header, total):
            return
    protocol = ip_in.protocol
    if not ip_in.fragment & _FRAGMENTED:
        deliver(incoming, protocol, total - header)
    elif whole := reassemble(total - header, b""):
        deliver(whole[0], protocol, whole[1])


def reassemble(length: int, identification: bytes) -> "tuple[bytearray, int] | None":
    if ipv4.gate and not ipv4.gate(FRAGMENT, identification):
        return None
    features.load("fragments")
    from . import reassembly

    return reassembly.receive(length, identification)


@frequent
def deliver(buffer: bytearray, protocol: int, length: int) -> None:
    if protocol == ipv4.TCP:
        if arrived[TO_GROUP] or buffer is not incoming:  # RFC 9293 MUST-57; and a segment past our MSS, reassembled
            count("tcp_not_acceptable")
        else:
            receive_tcp(length)
    elif handler := ipv4.handlers.get(protocol):
        handler(buffer, length)
    elif arrived[TO_GROUP]:
        count("ip_unwanted_broadcast")
    else:
        pass_to_icmp(buffer, protocol, length)


def pass_to_icmp(buffer: bytearray, protocol: int, length: int) -> None:
    """The packet is ICMP's own, or nothing takes it."""
    features.load("icmp")
    from . import icmp

    icmp.arrive(buffer, protocol, length)


def note_unreachable(packet: bytes) -> None:
    from . import failures

    failures.report(packet)
