"""Receiving IPv4 (RFC 1122 section 3.2.1): check a packet, and give it to its protocol."""

import errno

from micropython import const

from ..core import heap
from ..core.counters import count
from ..core.hot import hot
from ..link import ethernet
from ..link.ethernet import frame_in
from ..wire.checksum import checksum
from ..wire.frames import IP_AT, incoming
from ..wire.memory import copy_word, same_word
from . import arp, host, ipv4
from .ipv4 import DESTINATION, FRAGMENT_OFFSET, HEADER_BYTES, MORE_FRAGMENTS, PLAIN, SOURCE, ip_in
from .paths import ECN, LOCAL, PEER, TO_GROUP, arrived, local_address, peer_address

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from collections.abc import Callable

_FRAGMENTED = MORE_FRAGMENTS | FRAGMENT_OFFSET
_ALL_HOSTS = b"\xe0\0\0\1"

receive_tcp: "Callable[[int], object] | None" = None  # given the length of a segment in `incoming`, for this host alone


@hot
def _receive(length: int) -> None:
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
    if not (_is_from_stranger_to_host() or _accept()):
        return
    if ip_in.form != PLAIN or ip_in.fragment & _FRAGMENTED:
        _receive_irregular(header, total)
    elif ip_in.protocol == ipv4.TCP and receive_tcp and not arrived[TO_GROUP]:
        receive_tcp(total - HEADER_BYTES)
    else:
        deliver(incoming, ip_in.protocol, total - HEADER_BYTES)


@hot
def _is_from_stranger_to_host() -> bool:
    net = ip_in.source_net
    return (
        same_word(incoming, host.words, DESTINATION, host.OWN)
        and ip_in.destination_net != 0
        and 0 < net < host.MULTICAST_NET
        and net != host.LOOPBACK_NET
        and not same_word(incoming, host.words, SOURCE, host.OWN)
        and not same_word(incoming, host.words, SOURCE, host.SUBNET_BROADCAST)
    )


def _accept() -> bool:
    """Judge the addresses of any other packet."""
    if frame_in.kind == ethernet.LOOPED_BACK:
        return True
    local, peer = local_address(arrived), peer_address(arrived)
    if peer[0] == host.LOOPBACK_NET or peer == host.address != host.ANY or host.is_group(peer):
        count("ip_bad_source")
        return False
    if local == host.address != host.ANY:
        arrived[TO_GROUP] |= peer[0] == 0
        return True
    arrived[TO_GROUP] = True
    if host.is_multicast(local):
        wanted = local in host.groups or local == _ALL_HOSTS
    else:  # with no address yet, DHCP's answer may come to the address that it offers
        wanted = local[0] != host.LOOPBACK_NET and (host.address == host.ANY or host.is_group(local))
    if not wanted:
        count("ip_not_ours")
    return wanted


def _receive_irregular(header: int, total: int) -> None:
    if header > HEADER_BYTES:
        heap.load("ip.options")
        from . import options

        if not options.strip(header, total):
            return
    if not ip_in.fragment & _FRAGMENTED:
        return deliver(incoming, ip_in.protocol, total - header)
    heap.load("ip.reassembly")
    from . import reassembly

    protocol = ip_in.protocol
    if whole := reassembly.receive(total - header):
        deliver(whole[0], protocol, whole[1])


def deliver(buffer: bytearray, protocol: int, length: int) -> None:
    if protocol == ipv4.TCP and receive_tcp:
        if arrived[TO_GROUP] or buffer is not incoming:  # RFC 9293 MUST-57; and a segment past our MSS, reassembled
            count("tcp_not_acceptable")
        else:
            receive_tcp(length)
    elif handler := ipv4.handlers.get(protocol):
        handler(buffer, length)
    elif arrived[TO_GROUP]:
        count("ip_unwanted_broadcast")
    else:
        heap.load("ip.icmp")
        from . import icmp

        if protocol == ipv4.ICMP:
            icmp.receive(buffer, length)
        else:
            icmp.refuse(buffer, protocol, length)


def _unreachable(packet: bytes) -> None:
    heap.load("ip.icmp_errors")
    from . import icmp_errors

    icmp_errors.report(packet, errno.EHOSTUNREACH, True, 0)


ethernet.receive_ipv4 = _receive
arp.unreachable.append(_unreachable)
