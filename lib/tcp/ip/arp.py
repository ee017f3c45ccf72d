"""ARP (RFC 826, RFC 1122 section 2.3.2): a bounded cache that ages."""

from micropython import const

from ..core import clock, engine
from ..core.counters import count, throttled
from ..core.records import header, u16, view
from ..link import ethernet
from ..link.ethernet import MAC_BYTES
from ..wire.frames import IP_AT, incoming, outgoing
from ..wire.memory import copy
from . import host, waiting
from .paths import ADDRESS_BYTES

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from collections.abc import Callable

_LIFETIME = const(120)  # seconds
_ANY_LIFETIME = const(255)
_REFRESH = const(5)  # an entry in use is asked for again during its last seconds
_WATCHED = const(15)  # it is in use if a packet needs it after this many were left
_DEFEND_SECONDS = const(10)

_IPV4_OVER_ETHERNET = b"\0\1\x08\0\6\4"
_UNKNOWN_MAC = b"\0\0\0\0\0\0"
_REQUEST = const(1)
_REPLY = const(2)
_PACKET_BYTES = const(28)


@header
class _Arp:
    operation = u16(6)


_SENDER_MAC = IP_AT + 8
_SENDER = _SENDER_MAC + MAC_BYTES
_TARGET_MAC = _SENDER + ADDRESS_BYTES
_TARGET = _TARGET_MAC + MAC_BYTES
_arp_in = view(_Arp, incoming, IP_AT)
_arp_out = view(_Arp, outgoing, IP_AT)

# An entry of the cache begins with the IP address.
ENTRY_MAC = const(4)
_USED = const(10)
SECONDS_LEFT = const(11)  # 0 in a free entry
ENTRY_BYTES = const(12)
_FIRST_BYTES = const(16 * ENTRY_BYTES)
_MOST_BYTES = const(64 * ENTRY_BYTES)

cache = bytearray(_FIRST_BYTES)  # it grows while all of its entries are in use
_second = 0  # clock.seconds, from which the entries count what they have left
_due = 0

unreachable: "Callable[[bytes], object]" = len  # given each packet that ARP gave up on
observer: "Callable[[], None] | None" = None  # sees each valid ARP packet in `incoming`
check_address: "Callable[[], None] | None" = None  # for a fixed address: probes for it, and then announces it
rival = b""  # the MAC address of another host that has this one's IP address
_defend_from = 0  # clock.seconds


class _Queue(waiting.Queue):
    most_tries = 4
    counter = "arp_queue_full"

    def ask(self, hop: bytes) -> None:
        request(hop, host.address)

    def give_up(self, hop: bytes) -> None:
        count("arp_unanswered")
        for packet in self.packets:
            unreachable(packet)


def _find(hop: "bytes | bytearray") -> int:
    """Return where the neighbour's entry is, or -1."""
    at = cache.find(hop)
    while at >= 0 and (at % ENTRY_BYTES or not cache[at + SECONDS_LEFT]):
        at = cache.find(hop, at + 1)
    return at


def address_to(hop: "bytes | bytearray", length: int) -> bool:
    """Address the IP packet in `outgoing` to a neighbour. Or keep it until that is known, and return false."""
    at = _find(hop)
    if at >= 0:
        cache[at + _USED] = 1
        ethernet.address(cache, at + ENTRY_MAC, ethernet.IPV4)
        return True
    waiting.hold(bytes(hop), length, _Queue)
    return False


def _transmit(operation: int, sender: bytes, target: "bytes | bytearray", target_at: int) -> None:
    """The target's MAC address is in place. This allocates nothing, so that a full heap stops no probe."""
    copy(outgoing, _IPV4_OVER_ETHERNET, IP_AT, 0, len(_IPV4_OVER_ETHERNET))
    _arp_out.operation = operation
    copy(outgoing, ethernet.mac, _SENDER_MAC, 0, MAC_BYTES)
    copy(outgoing, sender, _SENDER, 0, ADDRESS_BYTES)
    copy(outgoing, target, _TARGET, target_at, ADDRESS_BYTES)
    ethernet.send(_PACKET_BYTES, False)


def request(target: "bytes | bytearray", sender: bytes, target_at: int = 0) -> None:
    """Ask who has `target`. A sender of 0.0.0.0 makes it a probe, and `target` itself an announcement."""
    copy(outgoing, _UNKNOWN_MAC, _TARGET_MAC, 0, MAC_BYTES)
    ethernet.address(ethernet.EVERYONE, 0, ethernet.ARP)
    _transmit(_REQUEST, sender, target, target_at)


def _reply() -> None:
    copy(outgoing, incoming, _TARGET_MAC, _SENDER_MAC, MAC_BYTES)
    if host.address.startswith(host.LINK_LOCAL_PREFIX):  # so that a host with the same hears it (RFC 3927 section 2.5)
        ethernet.address(ethernet.EVERYONE, 0, ethernet.ARP)
    else:
        ethernet.address(incoming, _SENDER_MAC, ethernet.ARP)
    _transmit(_REPLY, host.address, incoming, _SENDER)


def contests(address: bytes) -> bool:
    """Say whether the packet that has arrived is from another host that has the address, or also probes for it.

    RFC 5227 section 2.1.1, and RFC 3927 section 2.2.1.
    """
    rival_probe = incoming.startswith(host.ANY, _SENDER) and incoming.startswith(address, _TARGET)
    claimed = incoming.startswith(address, _SENDER) or rival_probe and address != host.address
    for at in range(MAC_BYTES):
        if incoming[_SENDER_MAC + at] != ethernet.mac[at]:
            return claimed
    return False


def _worth(at: int) -> "tuple[int, int]":
    """Entries in use go last, so a flood of requests displaces only itself."""
    return cache[at + _USED], cache[at + SECONDS_LEFT]


def _new_entry() -> int:
    global cache
    at = min(range(0, len(cache), ENTRY_BYTES), key=_worth)
    if cache[at + _USED] and len(cache) < _MOST_BYTES:
        at, cache = len(cache), cache + bytes(_FIRST_BYTES)
    cache[at + _USED] = 0
    return at


def _learn(sender: bytes, at: int) -> None:
    if at < 0:
        at = _new_entry()
    ethernet.forget_address()
    copy(cache, sender, at, 0, ADDRESS_BYTES)
    copy(cache, incoming, at + ENTRY_MAC, _SENDER_MAC, MAC_BYTES)
    cache[at + SECONDS_LEFT] = _LIFETIME + min(clock.seconds - _second, engine.LONGEST_REST_SECONDS)
    for packet in waiting.take(sender):
        copy(outgoing, packet, IP_AT, 0, len(packet))
        address_to(sender, len(packet))
        ethernet.send(len(packet), False)


def _defend() -> None:
    """RFC 5227 section 2.4 (c). An observer is still probing, or has a defence of its own."""
    global rival, _defend_from
    if contests(host.address):
        count("arp_conflict")
        if not observer and clock.seconds >= _defend_from:
            _defend_from = clock.seconds + _DEFEND_SECONDS + 1  # the second under way may be nearly over
            request(host.address, host.address)
        rival = bytes(incoming[_SENDER_MAC:_SENDER])


def receive(length: int) -> None:
    operation = _arp_in.operation
    is_ours = length >= _PACKET_BYTES and incoming.startswith(_IPV4_OVER_ETHERNET, IP_AT)
    if not is_ours or incoming[_SENDER_MAC] & 1 or not _REQUEST <= operation <= _REPLY:  # an odd MAC is a group's
        return count("arp_malformed")
    if observer:
        observer()
    sender = bytes(incoming[_SENDER:_TARGET_MAC])
    if sender == host.address != host.ANY:
        return _defend()
    addressed = host.address != host.ANY and incoming.startswith(host.address, _TARGET)
    at = _find(sender)
    if not (addressed or at >= 0 or sender in waiting.queues):
        return
    if sender[0] == host.LOOPBACK_NET or host.is_group(sender):
        return count("arp_malformed")
    if sender != host.ANY:
        _learn(sender, at)
    if addressed and operation == _REQUEST and not throttled("arp_reply_limited", 200):
        _reply()


def doubt(peer: bytes) -> None:
    """Negative advice (RFC 1122 section 3.3.1.4): make the next hop prove soon that it is still there."""
    global _due
    at = _find(peer if host.on_link(peer) else host.gateway)
    if at >= 0:
        _due = 0
        cache[at + SECONDS_LEFT] = min(cache[at + SECONDS_LEFT], _REFRESH)


def tick() -> None:
    global _second
    if elapsed := clock.seconds - _second:
        _second = clock.seconds
        _age(elapsed)
    engine.wake_at(_due)


def _age(seconds: int) -> None:
    global _due
    ethernet.forget_address()  # so that an entry in use is seen to be
    rest = _LIFETIME - _WATCHED
    for at in range(0, len(cache), ENTRY_BYTES):
        if cache[at + SECONDS_LEFT]:
            cache[at + SECONDS_LEFT] = left = max(cache[at + SECONDS_LEFT] - seconds, 0)
            rest = min(max(left - _WATCHED, 1), rest)
            if left in (0, _WATCHED):
                cache[at + _USED] = 0
            elif left <= _REFRESH and cache[at + _USED]:
                request(cache, host.address, at)
    _due = clock.seconds + rest


def announce() -> None:
    """Forget the neighbours, and tell them this host's address (RFC 5227 section 2.3)."""
    global rival
    rival = b""
    _age(_ANY_LIFETIME)
    for hop in waiting.queues:
        waiting.queues[hop].tries = 0  # earlier requests may have gone into a dead cable
    if check_address:
        check_address()
    elif host.address != host.ANY:
        request(host.address, host.address)


def reset() -> None:
    _age(_ANY_LIFETIME)
    waiting.queues.clear()
