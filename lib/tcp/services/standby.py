"""Stands in for DHCP, mDNS and IGMP while they are idle, and runs each when its time or its message comes.

Their code runs from the engine's tasks, where the C stack is shallowest. If the heap or the stack is too short for it,
the engine counts that, and the work is tried again. Everything here runs under the engine's lock.
"""

from micropython import const

from ..allocator import heap
from ..allocator.heap import moved_down
from ..core import clock, engine, features
from ..core.counters import count, throttled
from ..ip import host, ipv4
from ..ip.paths import PEER_PORT, arrived, local_address, peer_address, port
from ..udp import datagrams
from .state import FIRST_PHASE, client, drop_lease, responder

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from .state import Claim, Service, Terms

_RETRY_SECONDS = const(2)
_INBOX = const(4)  # datagrams
_LONGEST_MDNS = ipv4.PAYLOAD_LIMIT - datagrams.HEADER_BYTES
_TURN_MS = const(30)  # the program's, at most, between two steps of the services

_turn_ends_at = 0  # clock.now


def _post(service: "Service", data: bytes) -> None:
    if len(service.inbox) >= _INBOX:
        return count("udp_queue_full")
    service.inbox.append((data, peer_address(arrived), port(arrived, PEER_PORT), local_address(arrived)))
    engine.wake_in(0)


def hear_dhcp(data: bytes) -> None:
    if client.xid and client.xid in data:
        _post(client, data)


def hear_mdns(data: bytes) -> None:
    if len(data) <= _LONGEST_MDNS:
        lower = data.lower()
        for word in responder.own_words:
            if word in lower:
                return None if throttled("mdns_limited", 20) else _post(responder, data)


def hear_igmp(buffer: bytearray, length: int) -> None:
    try:
        from ..ip import igmp

        igmp.receive(buffer, length)
    finally:
        _let_go("igmp")


def _give_turn() -> None:
    """After a step, the program gets as long as that took. Two steps in a row would add up to one pause."""
    global _turn_ends_at
    spent = clock.staleness()
    clock.update()
    _turn_ends_at = clock.after(min(spent, _TURN_MS))


def _is_programs_turn() -> bool:
    """If so, the tasks run again after it. While it is importing, it may be halfway through a module that they need."""
    left = _TURN_MS if features.loading and not features.resident else clock.until(_turn_ends_at)
    if 0 < left <= _TURN_MS:
        engine.wake_in(left)
        return True
    return False


def _begins(service: "Service", has_news: object) -> bool:
    """Say whether its code is to run now. Until the caller clears `retry_at`, the run counts as failed."""
    if clock.seconds < service.retry_at:
        service.inbox.clear()  # the heap may be full, and the senders will ask again
        engine.wake_at(service.retry_at)
        return False
    if not has_news:
        if service.due is None:
            return False
        if (left := clock.until(service.due)) > 0:
            engine.wake_in(left)
            return False
    if _is_programs_turn():
        return False
    service.retry_at = clock.seconds + _RETRY_SECONDS
    return True


def _read_dhcp_replies() -> None:
    """This code and the client's take turns, since a short heap has no room for both."""
    try:
        from . import dhcp_reply

        client.replies = dhcp_reply.take_all()
        client.retry_at = 0
    finally:
        _let_go("dhcp_reply")


def _run_dhcp() -> None:
    try:
        features.load("dhcp")
        from . import dhcp

        dhcp.work()
        client.retry_at = 0
    finally:
        _let_go("dhcp")


def run_mdns(leaving: "list[Claim] | None") -> None:
    """Do what is due, or say goodbye for the claims that are `leaving`."""
    responder.keep_until = responder.keep_until or 0
    features.load("mdns")
    from . import mdns

    if leaving:
        return mdns.withdraw(leaving)
    mdns.work()
    responder.retry_at = 0


def _terms_moved_down(terms: "Terms") -> "Terms":
    return {code: moved_down(term) for code, term in terms.items()}


def _let_go(feature: str) -> None:
    """What a service has made lies above its code, and would split the heap once that has gone: move it down."""
    if features.release(feature, ended=True):
        heap.prepare_for_lasting()
        host.address, host.mask, host.gateway = map(moved_down, (host.address, host.mask, host.gateway))
        responder.own_words = tuple(map(moved_down, responder.own_words))
        for claim in (responder,) + responder.adverts:
            claim.held = moved_down(claim.held)
        if client.lease:
            client.lease = _terms_moved_down(client.lease)
        for index, (xid, kind, terms) in enumerate(client.replies):
            client.replies[index] = moved_down(xid), kind, _terms_moved_down(terms)
        if host.dns is client.dns:
            host.dns = client.dns = tuple(map(moved_down, host.dns))
    _give_turn()


def tick() -> None:
    if client.lease and clock.seconds >= client.ends_at:  # here it needs neither DHCP's code nor any heap
        count("dhcp_expired")
        drop_lease()
    try:
        if client.inbox and not client.replies and _begins(client, True):
            _read_dhcp_replies()
        if _begins(client, client.replies):
            _run_dhcp()
        if client.inbox:
            engine.wake_in(_TURN_MS)
    except engine.SHORTAGES:
        client.due = clock.now  # it may have set its next step half a lease away, and then sent nothing
        raise
    try:
        if _begins(responder, responder.inbox):
            run_mdns(None)
            _give_turn()
    finally:  # what a full heap has let load must not stay in it
        if responder.keep_until is not None and responder.keep_until <= clock.seconds and not features.loading:
            responder.keep_until = None
            _let_go("mdns")
    if responder.keep_until is not None:
        engine.wake_at(responder.keep_until)
    if client.lease:
        engine.wake_at(client.ends_at)


def tick_igmp() -> None:
    is_due = bool(host.rejoining)
    for group in host.reports_due:
        is_due |= clock.until(host.reports_due[group]) <= 0
    if is_due:
        if _is_programs_turn():
            return
        try:
            from ..ip import igmp

            igmp.report()
        except MemoryError:
            host.reports_due.clear()  # the routers find out when they next ask
            raise
        finally:
            _let_go("igmp")
    for group in host.reports_due:
        engine.wake_in(clock.until(host.reports_due[group]))


def probe_again() -> None:
    """mDNS starts over, as soon as there is an address."""
    for claim in (responder,) + responder.adverts:
        claim.held, claim.phase = b"", FIRST_PHASE
    responder.own_words = ()
    responder.due = clock.now if responder.hostname and (host.address != host.ANY or host.ipv6) else None
    engine.wake_in(0)


def follow_address() -> None:
    probe_again()
    host.rejoining[:] = host.groups


def link_up() -> None:
    if client.due is not None:
        client.phase, client.due = FIRST_PHASE, clock.now
    follow_address()


def start_dhcp() -> None:
    drop_lease()
    client.phase, client.due, client.retry_at = FIRST_PHASE, clock.now, 0
    engine.wake_in(0)
