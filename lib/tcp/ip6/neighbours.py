"""The neighbour cache (RFC 4861 sections 7.2 and 7.3): it is bounded, and checks the entries that are in use."""

import errno

from micropython import const

from ..core import clock, engine
from ..core.counters import count
from ..ip import waiting
from . import discovery_message, selection, state
from .address import solicited_node
from .discovery_message import NEIGHBOUR_SOLICITATION, RESERVED
from .packet import ends, transmit

_ENTRIES = const(16)
_MOST_ENTRIES = const(64)  # while all are in use
_TRIES = const(3)
_FIRST_PROBE_MS = const(5000)
_IN_USE_SECONDS = const(30)
_SILENT_SECONDS = const(60)


class Neighbour:
    """It is REACHABLE, or STALE, or with `due` in DELAY or PROBE. An INCOMPLETE one has only a _Queue."""

    mac = b""
    reachable_until = 0  # clock.seconds
    in_use_until = 0
    due: "int | None" = None  # clock.now, of the next solicitation
    tries = 0


class _Queue(waiting.Queue):
    most_tries = _TRIES
    counter = "nd_queue_full"

    def ask(self, hop: bytes) -> None:
        """The source is that of a waiting packet, so that the neighbour learns where to answer it (section 7.2.2)."""
        self.interval_ms = state.retransmit_ms
        source = ends(self.packets[0])[0]
        discovery_message.send(source, solicited_node(hop), NEIGHBOUR_SOLICITATION, RESERVED + hop)

    def give_up(self, hop: bytes) -> None:
        _note_absence(hop)
        from . import failures

        for packet in self.packets:
            source, destination = ends(packet)
            failures.report(packet, errno.EHOSTUNREACH, selection.next_hop(destination, source) in (hop, None), 0)


cache: "dict[bytes, Neighbour]" = {}


def _note_absence(hop: bytes) -> None:
    count("nd_unanswered")
    routers = state.routers.items
    if hop in routers:  # the next one gets its turn (section 6.3.6)
        routers.append(routers.pop(routers.index(hop)))
    if state.is_router(hop):
        state.silent[hop] = clock.seconds + _SILENT_SECONDS
        state.route_known = False


def ask_silent_routers() -> None:
    """No packet goes to one while another will do, so nothing else would find it back (RFC 4191 section 3.5)."""
    for router in state.silent:  # MicroPython allows deleting while iterating
        if not state.is_router(router):
            del state.silent[router]
        elif state.silent[router] <= clock.seconds:
            state.silent[router] = clock.seconds + _SILENT_SECONDS
            if source := selection.source_for(router):
                discovery_message.send(source, solicited_node(router), NEIGHBOUR_SOLICITATION, RESERVED + router)


def _make_room() -> None:
    """Entries in use go last, so a flood displaces only itself."""
    if len(cache) >= _ENTRIES:
        idlest = min(cache, key=lambda hop: cache[hop].in_use_until)
        if cache[idlest].in_use_until <= clock.seconds or len(cache) >= _MOST_ENTRIES:
            del cache[idlest]


def mac_for(hop: bytes, length: int) -> bytes:
    """Return a neighbour's MAC address. Or keep the packet in `outgoing` until that is known, and return b""."""
    if not (entry := cache.get(hop)):
        waiting.hold(hop, length, _Queue)
        return b""
    entry.in_use_until = clock.seconds + _IN_USE_SECONDS
    if entry.due is None and entry.reachable_until <= clock.seconds:
        entry.tries, entry.due = 0, clock.after(_FIRST_PROBE_MS)
    return entry.mac


def learn(hop: bytes, mac: bytes) -> Neighbour:
    """A message has named its sender's MAC address."""
    entry = cache.get(hop) or Neighbour()
    if mac != entry.mac:
        entry.mac, entry.reachable_until, entry.due = mac, 0, None
    if hop not in cache:
        _make_room()
        cache[hop] = entry
    for packet in waiting.take(hop):
        transmit(packet, mac)
        entry.in_use_until = clock.seconds + _IN_USE_SECONDS
    return entry


def advertised(hop: bytes, mac: bytes, solicited: bool, overrides: bool) -> None:
    """Section 7.2.5. `mac` may be empty."""
    entry = cache.get(hop)
    if not (entry or mac and hop in waiting.queues):
        return
    if entry and mac and mac != entry.mac and not overrides:
        entry.reachable_until = 0
        return
    entry = learn(hop, mac or cache[hop].mac)
    if solicited:
        entry.reachable_until, entry.due = clock.seconds + state.reachable_seconds, None


def doubt(peer: bytes) -> None:
    """Negative advice: make the next hop prove now that it is still there. Each source may have its own."""
    for own in state.own:
        entry = cache.get(selection.next_hop(peer, own.address) or b"")
        if entry and not (entry.due is not None and entry.tries):
            entry.reachable_until, entry.tries, entry.due = 0, 0, clock.now
            engine.wake_in(0)


def tick() -> None:
    for hop in cache:  # MicroPython allows deleting while iterating
        entry = cache[hop]
        if entry.due is None:
            continue
        if clock.until(entry.due) <= 0:
            if entry.tries >= _TRIES:
                del cache[hop]
                _note_absence(hop)
                continue
            entry.tries += 1
            entry.due = clock.after(state.retransmit_ms)
            if source := selection.source_for(hop):
                discovery_message.send(source, hop, NEIGHBOUR_SOLICITATION, RESERVED + hop, entry.mac)
        engine.wake_in(clock.until(entry.due))


def forget() -> None:
    for hop in waiting.queues:
        if isinstance(waiting.queues[hop], _Queue):
            del waiting.queues[hop]
    cache.clear()
    state.silent.clear()
