"""The DHCP client (RFC 2131 section 4.4). standby.py calls work(), under the engine's lock, and ends leases.

The address is held until its lease ends, whatever the phase. So after a replug the board stays
reachable while it looks for a server, and takes another network's address only when one is granted.
"""

import os

from micropython import const

from ..core import clock, engine, features
from ..core.counters import count
from ..ip import arp, host
from ..ip.paths import ADDRESS_BYTES, new_path
from ..udp import datagrams
from . import dhcp_request as request
from .dhcp_options import ADDRESS, DNS, LEASE_TIME, MASK, REBINDING_TIME, RENEWAL_TIME, ROUTER, SERVER
from .dhcp_request import option
from .state import DHCP_PORT, FIRST_PHASE, client, drop_lease, watch_offer

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from .state import Terms

# Phases. From _BOUND on, messages come from the leased address.
_SELECTING = const(1)
_REQUESTING = const(2)
_PROBING = const(3)
_REBOOTING = const(4)
_BOUND = const(5)
_EXTENDING = const(6)  # RENEWING, and after T2 REBINDING

_DISCOVER = const(1)
_OFFER = const(2)
_REQUEST = const(3)
_DECLINE = const(4)
_ACK = const(5)
_NAK = const(6)

_SERVER_PORT = const(67)
_TRIES = const(3)  # of a request, of the probe for a conflict, and before a link-local address is taken
_PROBE_MS = const(200)  # RFC 5227's own timing would add about seven seconds to every start-up
_ANNOUNCE_MS = const(2000)
_DECLINE_MS = const(10_000)
# In seconds:
_LONGEST_WAIT = const(86400)  # well within what the clock can tell
_SHORTEST_LEASE = const(4)
_UNSTATED_LEASE = const(3600)
_FOR_EVER = const(0x1FFFFFFF)  # 17 years, and a small int when added to the clock


def _times(lease: "Terms") -> "tuple[int, int, int]":
    """Return the ages at which to renew, to rebind and to give up (RFC 2131 section 4.4.5)."""
    renew, rebind, end = (
        min(int.from_bytes(lease.get(code, b""), "big"), _FOR_EVER)
        for code in (RENEWAL_TIME, REBINDING_TIME, LEASE_TIME)
    )
    end = max(end or _UNSTATED_LEASE, _SHORTEST_LEASE)
    rebind = rebind if 0 < rebind < end else end - end // 8
    return renew if 0 < renew <= rebind else min((end + 1) // 2, rebind), rebind, end


def _age() -> int:
    return clock.seconds - client.leased_at


def _wait(milliseconds: int) -> None:
    if client.lease:
        milliseconds = min(milliseconds, 1000 * min(client.ends_at - clock.seconds, _LONGEST_WAIT))
    client.due = clock.after(milliseconds)
    engine.wake_in(milliseconds)


def _enter(phase: int, delay_ms: int = 0) -> None:
    if phase == _PROBING or arp.observer is watch_offer:
        client.contested = False
        arp.observer = watch_offer if phase == _PROBING else None
    if phase not in (_REQUESTING, _PROBING):
        client.xid = b""
    _wait(delay_ms)
    client.phase, client.tries = phase, 0


def _back_off(tries: int) -> int:
    """2, 4, 8 and so on up to 64 seconds, each give or take half a second."""
    return (1000 << min(tries, 6)) - 512 + 4 * os.urandom(1)[0]


def _send(kind: int, peer: bytes, options: bytes) -> None:
    if not client.xid:
        client.xid, client.began = os.urandom(4), clock.seconds
    client.asked_at = clock.seconds  # a lease is dated from the last request before its grant (section 4.4.1)
    own = host.address if client.phase >= _BOUND else host.ANY
    if kind != _DECLINE:
        options += request.introduction()
    if kind == _REQUEST:
        client.outdated = False
    # While another address is held, an answer that is sent to the new one would not be let in.
    data = request.build(kind, client.xid, clock.seconds - client.began, own, own != host.address, options)
    datagrams.send(new_path(own, DHCP_PORT, peer, _SERVER_PORT), data, len(data))


def _naming(terms: "Terms | None", *codes: int) -> bytes:
    return b"".join(option(code, terms[code]) for code in codes if code in terms) if terms else b""


def _bind(terms: "Terms") -> None:
    if host.dns is client.dns or not host.dns:
        servers = terms.get(DNS, b"")
        host.dns = client.dns = tuple(servers[at : at + ADDRESS_BYTES] for at in range(0, len(servers), ADDRESS_BYTES))
    new = host.address != terms[ADDRESS]
    ends_at = client.asked_at + _times(terms)[-1]
    host.configure(terms[ADDRESS], terms[MASK], terms.get(ROUTER, host.ANY))  # which announces a new address
    client.lease, client.leased_at, client.ends_at = terms, client.asked_at, ends_at
    client.refusals = 0
    _enter(_BOUND, _ANNOUNCE_MS if new and not client.outdated else 0)
    client.tries, client.offer = int(not new), None
    count("dhcp_leases")


def _probe(offer: "Terms") -> None:
    if client.contested:
        count("dhcp_conflicts")
        _send(_DECLINE, host.BROADCAST, _naming(offer, ADDRESS, SERVER))
        _enter(_SELECTING, _DECLINE_MS)
    elif client.tries > _TRIES:
        _bind(offer)
    else:
        _wait(_PROBE_MS)
        arp.request(offer[ADDRESS], host.ANY)


def _acquire() -> None:
    _wait(_back_off(client.tries))
    if client.phase == _SELECTING:
        _send(_DISCOVER, host.BROADCAST, _naming(client.lease, ADDRESS))
    elif client.tries > _TRIES:
        _enter(_SELECTING)
    elif client.phase == _REQUESTING:
        _send(_REQUEST, host.BROADCAST, _naming(client.offer, ADDRESS, SERVER))
    else:
        _send(_REQUEST, host.BROADCAST, _naming(client.lease, ADDRESS))
    if max(client.tries, client.refusals) >= _TRIES and host.address == host.ANY:
        features.load("link_local")
        from . import link_local

        link_local.start()


def _hold(lease: "Terms") -> None:
    renew, rebind, end = _times(lease)
    age = _age()
    if client.phase == _BOUND:
        if client.tries == 1:  # the second announcement (RFC 5227 section 2.3)
            arp.request(host.address, host.address)
        if age < renew and not client.outdated:
            return _wait(1000 * min(renew - age, _LONGEST_WAIT))
        return _enter(_EXTENDING)
    if age >= renew:
        left = (rebind if age < rebind else end) - age
        _wait(1000 * min(max(left // 2, 60), left, _LONGEST_WAIT))  # RFC 2131 section 4.4.5
    elif client.tries > _TRIES:  # an early one, to tell of a change. The usual one will do that too.
        return _enter(_BOUND)
    else:
        _wait(_back_off(client.tries))
    _send(_REQUEST, lease.get(SERVER, host.BROADCAST) if age < rebind else host.BROADCAST, b"")


def _step() -> None:
    if client.phase == FIRST_PHASE or client.phase >= _REBOOTING and not client.lease:
        _enter(_REBOOTING if client.lease else _SELECTING)
    client.tries += 1
    if client.phase >= _BOUND and client.lease:
        _hold(client.lease)
    elif client.phase == _PROBING and client.offer:
        _probe(client.offer)
    else:
        _acquire()


def _completed(terms: "Terms", sender: bytes) -> "Terms | None":
    """What a reply leaves out is as the offer or the lease had it. Return None if it gives no host an address."""
    earlier = client.offer if client.phase == _REQUESTING else None if client.phase == _SELECTING else client.lease
    if earlier and terms.get(ADDRESS, earlier[ADDRESS]) == earlier[ADDRESS]:
        stale = (RENEWAL_TIME, REBINDING_TIME) if LEASE_TIME in terms else ()
        for code in earlier:
            if code not in terms and code not in stale:
                terms[code] = earlier[code]
    if not (address := terms.get(ADDRESS)):
        return None
    if SERVER not in terms and sender:
        terms[SERVER] = sender
    if MASK not in terms:  # that of its class
        terms[MASK] = bytes((255, 255 if address[0] >= 128 else 0, 255 if address[0] >= 192 else 0, 0))
    all_ones = int.from_bytes(terms[MASK], "big") ^ 0xFFFFFFFF
    return terms if all_ones <= 1 or 0 < int.from_bytes(address, "big") & all_ones < all_ones else None


def _receive(xid: bytes, kind: int, stated: "Terms", sender: bytes) -> None:
    if xid != client.xid or not client.tries or client.phase not in (_SELECTING, _REQUESTING, _REBOOTING, _EXTENDING):
        return
    if client.phase == _REQUESTING and client.offer and stated.get(SERVER) not in (None, client.offer.get(SERVER)):
        if kind != _ACK or stated.get(ADDRESS) != client.offer[ADDRESS]:  # a failover partner may grant it
            return
    if kind == _NAK and client.phase != _SELECTING:
        count("dhcp_refused")
        if client.lease:
            drop_lease()
        _enter(_SELECTING, _back_off(client.refusals) if client.refusals else 0)
        client.refusals += 1
    elif kind == (_OFFER if client.phase == _SELECTING else _ACK):
        if not (terms := _completed(stated, sender)):
            return count("dhcp_malformed")
        if kind == _ACK and terms[ADDRESS] == host.address:
            return _bind(terms)
        client.offer = terms
        _enter(_REQUESTING if kind == _OFFER else _PROBING)


def work() -> None:
    while client.replies:
        _receive(*client.replies.pop(0))
    while client.due is not None and clock.until(client.due) <= 0:
        if client.lease and clock.seconds >= client.ends_at:  # a grant that came too late; standby.py ends it
            return engine.wake_in(0)
        _step()
