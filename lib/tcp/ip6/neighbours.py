"""The neighbour cache (RFC 4861 sections 7.2 and 7.3): it is bounded, and checks the entries that are in use."""

import errno

from micropython import const

from ..core import clock, engine
from ..core.counters import count
from ..wire.frames import IP_AT, outgoing
from . import discovery_message, state
from .address import solicited_node
from .discovery_message import NEIGHBOUR_SOLICITATION, RESERVED
from .packet import ends, transmit

_ENTRIES = const(16)
_WAITING = const(8)  # packets
_TRIES = const(3)
_FIRST_PROBE_MS = const(5000)
_IN_USE_SECONDS = const(30)


class Neighbour:
    """It is INCOMPLETE with no `mac`, and else REACHABLE, or STALE, or with `due` in DELAY or PROBE."""

    mac = b""
    reachable_until = 0  # clock.seconds
    in_use_until = 0
    due: "int | None" = None  # clock.now, of the next solicitation
    tries = 0


cache: "dict[bytes, Neighbour]" = {}
waiting: "list[tuple[bytes, bytes]]" = []  # next hop and packet


def _worth(hop: bytes) -> "tuple[bool, int]":
    """Entries in use go last, so a flood displaces only itself."""
    entry = cache[hop]
    return bool(entry.mac) and entry.in_use_until > clock.seconds, entry.in_use_until


def _entry(hop: bytes) -> Neighbour:
    if hop not in cache:
        if len(cache) >= _ENTRIES:
            evicted = min(cache, key=_worth)
            while _take_waiting(evicted):
                count("nd_queue_full")
            del cache[evicted]
        cache[hop] = Neighbour()
    return cache[hop]


def _take_waiting(hop: bytes) -> bytes:
    for item in waiting:
        if item[0] == hop:
            waiting.remove(item)
            return item[1]
    return b""


def mac_for(hop: bytes, length: int) -> bytes:
    """Return a neighbour's MAC address. Or keep the packet in `outgoing` until that is known, and return b""."""
    entry = _entry(hop)
    entry.in_use_until = clock.seconds + _IN_USE_SECONDS
    if entry.due is None and entry.reachable_until <= clock.seconds:
        delay = _FIRST_PROBE_MS if entry.mac else 0  # in a tick even so: this is the deep end of the C stack
        entry.tries, entry.due = 0, clock.after(delay)
        engine.wake_in(delay)
    if not entry.mac:
        if len(waiting) >= _WAITING:
            waiting.pop(0)
            count("nd_queue_full")
        waiting.append((hop, bytes(memoryview(outgoing)[IP_AT : IP_AT + length])))
    return entry.mac


def _set_mac(hop: bytes, entry: Neighbour, mac: bytes) -> None:
    if mac != entry.mac:
        entry.mac, entry.reachable_until, entry.due = mac, 0, None
    while packet := _take_waiting(hop):
        transmit(packet, mac)


def learn(hop: bytes, mac: bytes) -> None:
    """A solicitation or a router has named its sender's MAC address."""
    _set_mac(hop, _entry(hop), mac)


def advertised(hop: bytes, mac: bytes, solicited: bool, overrides: bool) -> None:
    """Section 7.2.5. `mac` may be empty."""
    entry = cache.get(hop)
    if not (entry and (mac or entry.mac)):
        return
    if entry.mac and mac and mac != entry.mac and not overrides:
        entry.reachable_until = 0
        return
    _set_mac(hop, entry, mac or entry.mac)
    if solicited:
        entry.reachable_until, entry.due = clock.seconds + state.reachable_seconds, None


def doubt(peer: bytes) -> None:
    """Negative advice: make the next hop prove now that it is still there."""
    entry = cache.get(state.next_hop(peer) or b"")
    if entry and not (entry.due is not None and entry.tries):
        entry.reachable_until, entry.tries, entry.due = 0, 0, clock.now
        engine.wake_in(0)


def _solicit(hop: bytes, mac: bytes) -> None:
    """The source is that of a packet that waits, so that the neighbour learns where to answer it (section 7.2.2)."""
    sources = [ends(packet)[0] for to, packet in waiting if to == hop]
    if source := sources[0] if sources else state.source_for(hop):
        discovery_message.send(source, hop if mac else solicited_node(hop), NEIGHBOUR_SOLICITATION, RESERVED + hop, mac)


def _give_up(hop: bytes) -> None:
    count("nd_unanswered")
    del cache[hop]
    routers = state.routers.items
    if hop in routers:  # the next one gets its turn (section 6.3.6)
        routers.append(routers.pop(routers.index(hop)))
    while packet := _take_waiting(hop):
        from . import failures

        failures.report(packet, errno.EHOSTUNREACH, len(routers) < 2 or hop not in routers, 0)


def tick() -> None:
    for hop in cache:  # MicroPython allows deleting while iterating
        entry = cache[hop]
        if entry.due is None:
            continue
        if clock.until(entry.due) <= 0:
            if entry.tries >= _TRIES:
                _give_up(hop)
                continue
            entry.tries += 1
            entry.due = clock.after(state.retransmit_ms)
            _solicit(hop, entry.mac)
        engine.wake_in(clock.until(entry.due))


def forget() -> None:
    waiting.clear()
    cache.clear()
