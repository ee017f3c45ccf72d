"""Stands in for DHCP and mDNS while they are idle, and runs each when its time or its datagram comes.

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
from .state import DHCP_PORT, FIRST_PHASE, client, drop_lease, responder

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from .state import Advert, Service, Terms

_RETRY_SECONDS = const(2)
_INBOX = const(4)  # datagrams
_LONGEST_MDNS = ipv4.PAYLOAD_LIMIT - datagrams.HEADER_BYTES


def _post(service: "Service", data: bytes) -> None:
    if len(service.inbox) >= _INBOX:
        return count("udp_queue_full")
    service.inbox.append((data, peer_address(arrived), port(arrived, PEER_PORT), local_address(arrived)))
    engine.wake_in(0)


def _hear_dhcp(data: bytes) -> None:
    if client.xid and client.xid in data:
        _post(client, data)


def hear_mdns(data: bytes) -> None:
    if len(data) <= _LONGEST_MDNS:
        lower = data.lower()
        for word in responder.own_words:
            if word in lower:
                return None if throttled("mdns_limited", 20) else _post(responder, data)


def _begins(service: "Service") -> bool:
    """Say whether its code is to run now. Until the caller clears `retry_at`, the run counts as failed."""
    if clock.seconds < service.retry_at:
        service.inbox.clear()  # the heap may be full, and the senders will ask again
        engine.wake_at(service.retry_at)
        return False
    if not service.inbox:
        if service.due is None:
            return False
        if (left := clock.until(service.due)) > 0:
            engine.wake_in(left)
            return False
    if features.loading and not features.resident:  # the program may be halfway through a module that this needs
        engine.wake_in(engine.TICK_MS)
        return False
    service.retry_at = clock.seconds + _RETRY_SECONDS
    return True


def _read_dhcp_replies() -> None:
    """This code and the client's take turns, since a short heap has no room for both."""
    try:
        from . import dhcp_reply

        client.replies = dhcp_reply.take_all()
    finally:
        _let_go("dhcp_reply")


def _run_dhcp() -> None:
    if client.inbox:
        _read_dhcp_replies()
    features.load("dhcp")
    from . import dhcp

    dhcp.work()
    client.retry_at = 0


def run_mdns(successor: "tuple[str, tuple[Advert, ...]] | None") -> None:
    """Do what is due, or say goodbye to what the `successor`, a name and adverts, leaves out."""
    responder.keep_until = responder.keep_until or 0
    features.load("mdns")
    from . import mdns

    if successor:
        return mdns.withdraw(*successor)
    mdns.work()
    responder.retry_at = 0


def _terms_moved_down(terms: "Terms") -> "Terms":
    return {code: moved_down(term) for code, term in terms.items()}


def _let_go(feature: str) -> None:
    """What a service has made lies above its code, and would split the heap once that has gone: move it down."""
    if features.release(feature, ended=True):
        heap.prepare_for_lasting()
        host.address, host.mask, host.gateway = map(moved_down, (host.address, host.mask, host.gateway))
        responder.held, responder.own_words = moved_down(responder.held), tuple(map(moved_down, responder.own_words))
        if client.lease:
            client.lease = _terms_moved_down(client.lease)
        for index, (xid, kind, terms) in enumerate(client.replies):
            client.replies[index] = moved_down(xid), kind, _terms_moved_down(terms)
        if host.dns is client.dns:
            host.dns = client.dns = tuple(map(moved_down, host.dns))


def tick() -> None:
    if client.lease and clock.seconds >= client.ends_at:  # here it needs neither DHCP's code nor any heap
        count("dhcp_expired")
        drop_lease()
    if _begins(client):
        try:
            _run_dhcp()
        except engine.SHORTAGES:
            client.due = clock.now  # it may have set its next step half a lease away, and then sent nothing
            raise
        finally:
            _let_go("dhcp")
    try:
        if _begins(responder):
            run_mdns(None)
    finally:  # what a full heap has let load must not stay in it
        if responder.keep_until is not None and responder.keep_until <= clock.seconds and not features.loading:
            responder.keep_until = None
            _let_go("mdns")
    if responder.keep_until is not None:
        engine.wake_at(responder.keep_until)
    if client.lease:
        engine.wake_at(client.ends_at)


def _start_over(service: "Service") -> None:
    service.phase = FIRST_PHASE
    service.due = clock.now
    engine.wake_in(0)


def probe_again() -> None:
    responder.held, responder.own_words, responder.due = b"", (), None
    if responder.hostname and (host.address != host.ANY or host.ipv6):
        _start_over(responder)


def link_up() -> None:
    if client.due is not None:
        _start_over(client)
    probe_again()


def start_dhcp() -> None:
    datagrams.services[DHCP_PORT] = _hear_dhcp
    drop_lease()
    client.retry_at = 0
    _start_over(client)
