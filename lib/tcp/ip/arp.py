"""ARP (RFC 826, RFC 1122 section 2.3.2): a bounded cache that ages, and packets that wait for it."""

import micropython
from micropython import const

from ..core import clock, engine
from ..core.counters import count, throttled
from ..link import ethernet
from ..wire.frames import incoming, outgoing
from . import host

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from collections.abc import Callable

    from ..core.pointers import object, ptr8, ptr32

_ENTRIES = const(16)
_WAITING = const(8)
_LIFETIME = const(120)  # seconds
_REFRESH = const(5)  # an entry in use is asked for again during its last seconds
_TRIES = const(4)  # a second apart
_USED = const(6)
_LEFT = const(7)
_IPV4_OVER_ETHERNET = b"\0\1\x08\0\6\4\0"
_EVERYONE = b"\xff\xff\xff\xff\xff\xff"

# An entry is the MAC address (6 bytes), whether it was used, its seconds left, and the IP address.
# Its key is 30 bits of the address, which is a small int.
cache: "dict[int, bytearray]" = {}
_waiting: "list[tuple[bytes, bytes]]" = []  # next hop and packet
_asked: "dict[bytes, int]" = {}  # next hop, and how many requests went out
_second = 0
unreachable: "list[Callable[[bytes], None]]" = []  # given each packet that ARP gave up on
observer: "Callable[[], None] | None" = None  # sees each valid ARP packet in `incoming`


@micropython.viper
def _key(buffer: ptr8, at: int) -> int:
    return (buffer[at] & 63) << 24 | buffer[at + 1] << 16 | buffer[at + 2] << 8 | buffer[at + 3]


@micropython.viper
def send(hop: object, at: int, length: int, defer: object) -> object:
    """Send the IP packet in `outgoing` to the neighbour whose address is in `hop` at `at`."""
    entry = cache.get(_key(hop, at))
    if entry and ptr32(entry)[2] == ptr32(hop)[at >> 2]:
        ptr8(entry)[_USED] = 1
        ethernet.send(entry, 0x0800, length, defer)
    else:
        _hold(hop, at, length)


def _hold(buffer: bytearray, at: int, length: int) -> None:
    hop = bytes(buffer[at : at + 4])
    if len(_waiting) >= _WAITING:
        _waiting.pop(0)
        count("arp_queue_full")
    _waiting.append((hop, bytes(memoryview(outgoing)[20 : 20 + length])))
    if hop not in _asked and len(_asked) < _ENTRIES:
        _asked[hop] = -1  # the next tick asks: this is already the deep end of the C stack
        engine.wake_in(0)


def _transmit(destination: "bytes | bytearray", operation: bytes, sender: bytes, target: "bytes | bytearray") -> None:
    outgoing[20:48] = _IPV4_OVER_ETHERNET + operation + ethernet.mac + sender + target
    ethernet.send(bytearray(destination), 0x0806, 28, False)


def request(target: bytes, sender: bytes) -> None:
    """Ask who has `target`. A sender of 0.0.0.0 makes it a probe, and `target` itself an announcement."""
    _transmit(_EVERYONE, b"\1", sender, bytes(6) + target)


def _learn(sender: bytes, addressed: bool) -> None:
    key = _key(sender, 0)
    if key not in cache:
        if not addressed and sender not in _asked:
            return
        if len(cache) >= _ENTRIES:  # entries in use go last, so a flood of requests displaces only itself
            del cache[min(cache, key=lambda key: cache[key][_USED] << 8 | cache[key][_LEFT])]
    used = key in cache and cache[key][_USED]
    cache[key] = incoming[28:34] + bytes((used, _LIFETIME)) + sender
    if _asked.pop(sender, 0):
        for packet in _take_waiting(sender):
            outgoing[20 : 20 + len(packet)] = packet
            send(cache[key], 8, len(packet), False)


def _take_waiting(hop: bytes) -> "list[bytes]":
    packets = [item[1] for item in _waiting if item[0] == hop]
    _waiting[:] = [item for item in _waiting if item[0] != hop]
    return packets


def _receive(length: int) -> None:
    if length < 28 or incoming[20:27] != _IPV4_OVER_ETHERNET or incoming[28] & 1 or not 0 < incoming[27] < 3:
        return count("arp_malformed")
    if observer:
        observer()
    sender = bytes(incoming[34:38])
    if sender == host.address != host.ANY:
        return count("arp_conflict")
    addressed = incoming[44:48] == host.address != host.ANY
    if not addressed and _key(sender, 0) not in cache and sender not in _asked:
        return
    if sender[0] == 127 or host.is_group(sender):
        return count("arp_malformed")
    if sender != host.ANY:
        _learn(sender, addressed)
    if addressed and incoming[27] == 1 and not throttled("arp_reply_limited", 200):
        _transmit(incoming[28:34], b"\2", host.address, incoming[28:38])


def doubt(hop: bytes) -> None:
    """Negative advice: make the neighbour prove soon that it is still there."""
    if entry := cache.get(_key(hop, 0)):
        entry[_LEFT] = min(entry[_LEFT], _REFRESH)


def _tick() -> None:
    global _second
    for hop in _asked:
        if _asked[hop] < 0:
            _asked[hop] = 1
            request(hop, host.address)
    elapsed = clock.seconds - _second
    if elapsed:
        _second = clock.seconds
        if cache:
            _age(elapsed)
        if _asked or _waiting:
            _ask_again()


def _age(seconds: int) -> None:
    for key in cache:
        entry = cache[key]
        entry[_LEFT] = max(entry[_LEFT] - seconds, 0)
        if not entry[_LEFT]:
            del cache[key]  # MicroPython allows this while iterating
        elif entry[_LEFT] == 3 * _REFRESH:
            entry[_USED] = 0
        elif entry[_LEFT] <= _REFRESH and entry[_USED]:
            request(bytes(entry[8:]), host.address)


def _ask_again() -> None:
    for hop in set(_asked) | {item[0] for item in _waiting}:
        _asked[hop] = _asked.get(hop, 0) + 1
        if _asked[hop] > _TRIES + 1:
            del _asked[hop]
            count("arp_unanswered")
            for packet in _take_waiting(hop):
                for report in unreachable:
                    report(packet)
        elif _asked[hop] > 2:  # the first second was only part of one
            request(hop, host.address)


def announce() -> None:
    """Forget the neighbours, and tell them this host's address (RFC 5227 section 2.3)."""
    cache.clear()
    for hop in _asked:
        _asked[hop] = -1  # earlier requests may have gone into a dead cable
    if host.address != host.ANY:
        request(host.address, host.address)


def _reset() -> None:
    cache.clear()
    _asked.clear()
    _waiting.clear()


ethernet.handlers[0x0806] = _receive
engine.tasks.append(_tick)
engine.resets.append(_reset)
host.changes.append(announce)
