"""Stands in for DHCP and mDNS while they are idle, and loads each when its time or its datagram comes.

Each leaves RAM again before the program goes on, so that nothing of the program's lands above it in the heap.
Their code runs only from the engine's tasks, where the C stack is shallowest. If the heap or the stack is too
short for it, the engine counts that, and the work is tried again. Everything here runs under the engine's lock.
"""

import sys

from micropython import const

from ..core import clock, engine, heap
from ..core.counters import count, throttled
from ..ip import arp, host, ipv4, udp_message
from ..ip.paths import PEER_PORT, arrived, local_address, peer_address, port
from ..udp import datagrams
from .state import DHCP_PORT, FIRST_PHASE, MDNS_GROUP, MDNS_PORT, client, drop_lease, responder

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from .state import Advert, Service

_RETRY_SECONDS = const(2)
_INBOX = const(4)  # datagrams
_LONGEST_MDNS = ipv4.PAYLOAD_LIMIT - udp_message.HEADER_BYTES


def _post(service: "Service", data: bytes) -> None:
    if len(service.inbox) >= _INBOX:
        return count("udp_queue_full")
    service.inbox.append((data, peer_address(arrived), port(arrived, PEER_PORT), local_address(arrived)))
    engine.wake_in(0)


def _hear_dhcp(data: bytes) -> None:
    if client.xid and client.xid in data:
        _post(client, data)


def _hear_mdns(data: bytes) -> None:
    if len(data) <= _LONGEST_MDNS:
        lower = data.lower()
        for word in responder.own_words:
            if word in lower:
                return None if throttled("mdns_limited", 20) else _post(responder, data)


def _begins(service: "Service") -> bool:
    """Say whether its code is to run now. Until the caller clears `retry_at`, the run counts as failed."""
    if clock.seconds < service.retry_at:
        service.inbox.clear()  # the heap may be full, and the senders will ask again
        return False
    if not service.inbox:
        if service.due is None:
            return False
        if (left := clock.until(service.due)) > 0:
            engine.wake_in(left)
            return False
    if heap.loading:  # the program may be halfway through a module that this one needs
        return False
    service.retry_at = clock.seconds + _RETRY_SECONDS
    return True


# Modules are imported from the bottom up, since each nested import takes a tenth of an RP2040's C stack.


def _run_dhcp() -> None:
    with heap.packed():
        from . import dhcp_message, probing  # noqa: F401, I001
        from . import dhcp

        dhcp.work()
    client.retry_at = 0


def _run_mdns() -> None:
    with heap.packed():
        from . import dns_message, mdns_records  # noqa: F401, I001
        from . import mdns

        mdns.work()
    responder.retry_at = 0


def _copy(value: bytes) -> bytes:
    return bytes(bytearray(value))


def _settle() -> None:
    """Collect the code that has left. What it made lies above its place, and would split the heap: move that down."""
    heap.pack()
    host.address, host.mask, host.gateway = map(_copy, (host.address, host.mask, host.gateway))
    responder.held, responder.own_words = _copy(responder.held), tuple(map(_copy, responder.own_words))
    if client.lease:
        client.lease = {code: _copy(term) for code, term in client.lease.items()}
    if host.dns is client.dns:
        host.dns = client.dns = tuple(map(_copy, host.dns))


def _attend() -> None:
    if _begins(client):
        try:
            _run_dhcp()
        finally:
            heap.unload("services.dhcp", True)
            heap.unload("services.dhcp_message", True)
            heap.unload("services.probing")
        _settle()
    if _begins(responder):
        responder.keep_until = 0
        _run_mdns()
    if responder.keep_until is not None and responder.keep_until <= clock.seconds:
        responder.keep_until = None
        heap.unload("services.mdns", True)
        heap.unload("services.mdns_records", True)
        heap.unload("services.dns_message")
        _settle()


def _start_over(service: "Service") -> None:
    service.phase = FIRST_PHASE
    service.due = clock.now
    engine.wake_in(0)


def _probe_again() -> None:
    responder.held, responder.own_words, responder.due = b"", (), None
    if responder.hostname and (host.address != host.ANY or host.ipv6):
        _start_over(responder)


def _link_up() -> None:
    if client.due is not None:
        _start_over(client)
    _probe_again()


def start_dhcp() -> None:
    drop_lease()
    client.retry_at = 0
    _start_over(client)


def has_lease() -> bool:
    return client.lease is not None


def stop_dhcp(keep_address: bool) -> None:
    """A program can make the address a fixed one without losing its connections."""
    if not keep_address:
        drop_lease()
    client.due = client.lease = client.offer = arp.observer = None
    client.xid = b""
    client.inbox.clear()


def publish(hostname: str, answered: bool, adverts: "tuple[Advert, ...]") -> None:
    """Tell the DHCP server this name. If it is to be `answered`, hold it and the adverts by mDNS."""
    client.hostname = hostname
    if not answered:
        hostname, adverts = "", ()
    if hostname == responder.hostname and adverts == responder.adverts:
        return
    with heap.packed():
        from ..ip import igmp

        if responder.held:
            responder.keep_until = responder.keep_until or 0
            try:
                from . import mdns

                mdns.withdraw(hostname, adverts)
            except (MemoryError, RuntimeError):
                count("mdns_no_goodbye")
    if hostname and not responder.hostname:
        igmp.join(MDNS_GROUP)
        datagrams.services[MDNS_PORT] = _hear_mdns
    if hostname != responder.hostname:
        responder.host_conflicts = responder.advert_conflicts = 0
    responder.inbox.clear()
    responder.hostname, responder.adverts, responder.retry_at = hostname, adverts, 0
    _probe_again()
    if not hostname:
        datagrams.services.pop(MDNS_PORT, None)
        igmp.leave(MDNS_GROUP)


# The table of modules grows now, and not while one that will leave again lies below it.
sys.modules.update(dict.fromkeys("abcde", sys))
for _name in "abcde":
    del sys.modules[_name]
datagrams.services[DHCP_PORT] = _hear_dhcp
engine.tasks.append(_attend)
host.changes.append(_probe_again)
host.link_ups.append(_link_up)
