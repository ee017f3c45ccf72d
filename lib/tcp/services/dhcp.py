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
from .dhcp_options import (
    ACK,
    ADDRESS,
    DECLINE,
    DISCOVER,
    DNS,
    LEASE_TIME,
    MASK,
    NAK,
    OFFER,
    REBINDING_TIME,
    RENEWAL_TIME,
    REQUEST,
    ROUTER,
    SERVER,
)
from .dhcp_request import option
from .state import (
    BOUND,
    DHCP_PORT,
    EXTENDING,
    FIRST_PHASE,
    PROBING,
    REBOOTING,
    REQUESTING,
    SELECTING,
    client,
    drop_lease,
    watch_offer,
)

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from .state import Terms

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


def _seconds(lease: "Terms", code: int) -> int:
    return min(int.from_bytes(lease.get(code, b""), "big"), _FOR_EVER)


def _times(lease: "Terms") -> "tuple[int, int, int]":
    """Return the ages at which to renew, to rebind and to give up (RFC 2131 section 4.4.5)."""
    renew, rebind = _seconds(lease, RENEWAL_TIME), _seconds(lease, REBINDING_TIME)
    end = max(_seconds(lease, LEASE_TIME) or _UNSTATED_LEASE, _SHORTEST_LEASE)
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
    if phase == PROBING or arp.observer is watch_offer:
        client.contested = False
        arp.observer = watch_offer if phase == PROBING else None
    if phase not in (REQUESTING, PROBING):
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
    own = host.address if client.phase >= BOUND else host.ANY
    if kind != DECLINE:
        options += request.introduction()
    if kind == REQUEST:
        client.outdated = False
    # While another address is held, an answer that is sent to the new one would not be let in.
    data = request.build(kind, client.xid, clock.seconds - client.began, own, own != host.address, options)
    datagrams.send(new_path(own, DHCP_PORT, peer, _SERVER_PORT), data, len(data))


def _naming(terms: "Terms | None", *codes: int) -> bytes:
    options = b""
    for code in codes:
        if terms and code in terms:
            options += option(code, terms[code])
    return options


def _bind(terms: "Terms") -> None:
    if host.dns is client.dns or not host.dns:
        servers = terms.get(DNS, b"")
        host.dns = client.dns = tuple(servers[at : at + ADDRESS_BYTES] for at in range(0, len(servers), ADDRESS_BYTES))
    new = host.address != terms[ADDRESS]
    ends_at = client.asked_at + _times(terms)[-1]
    host.configure(terms[ADDRESS], terms[MASK], terms.get(ROUTER, host.ANY))  # which announces a new address
    client.lease, client.leased_at, client.ends_at = terms, client.asked_at, ends_at
    client.refusals = 0
    _enter(BOUND, _ANNOUNCE_MS if new and not client.outdated else 0)
    client.tries, client.offer = int(not new), None
    count("dhcp_leases")


def _probe(offer: "Terms") -> None:
    if client.contested:
        count("dhcp_conflicts")
        _send(DECLINE, host.BROADCAST, _naming(offer, ADDRESS, SERVER))
        _enter(SELECTING, _DECLINE_MS)
    elif client.tries > _TRIES:
        _bind(offer)
    else:
        _wait(_PROBE_MS)
        arp.request(offer[ADDRESS], host.ANY)


def _acquire() -> None:
    _wait(_back_off(client.tries))
    if client.phase == SELECTING:
        _send(DISCOVER, host.BROADCAST, _naming(client.lease, ADDRESS))
    elif client.tries > _TRIES:
        _enter(SELECTING)
    elif client.phase == REQUESTING:
        _send(REQUEST, host.BROADCAST, _naming(client.offer, ADDRESS, SERVER))
    else:
        _send(REQUEST, host.BROADCAST, _naming(client.lease, ADDRESS))
    if max(client.tries, client.refusals) >= _TRIES and host.address == host.ANY:
        features.load("link_local")
        from . import link_local

        link_local.start()


def _hold(lease: "Terms") -> None:
    renew, rebind, end = _times(lease)
    age = _age()
    if client.phase == BOUND:
        if client.tries == 1:  # the second announcement (RFC 5227 section 2.3)
            arp.request(host.address, host.address)
        if age < renew and not client.outdated:
            return _wait(1000 * min(renew - age, _LONGEST_WAIT))
        return _enter(EXTENDING)
    if age >= renew:
        left = (rebind if age < rebind else end) - age
        _wait(1000 * min(max(left // 2, 60), left, _LONGEST_WAIT))  # RFC 2131 section 4.4.5
    elif client.tries > _TRIES:  # an early one, to tell of a change. The usual one will do that too.
        return _enter(BOUND)
    else:
        _wait(_back_off(client.tries))
    _send(REQUEST, lease.get(SERVER, host.BROADCAST) if age < rebind else host.BROADCAST, b"")


def _step() -> None:
    if client.phase == FIRST_PHASE or client.phase >= REBOOTING and not client.lease:
        _enter(REBOOTING if client.lease else SELECTING)
    client.tries += 1
    if client.phase >= BOUND and client.lease:
        _hold(client.lease)
    elif client.phase == PROBING and client.offer:
        _probe(client.offer)
    else:
        _acquire()


def _receive(xid: bytes, kind: int, terms: "Terms") -> None:
    if xid != client.xid or not client.tries or client.phase not in (SELECTING, REQUESTING, REBOOTING, EXTENDING):
        return
    if kind == NAK and client.phase != SELECTING:
        count("dhcp_refused")
        if client.lease:
            drop_lease()
        _enter(SELECTING, _back_off(client.refusals) if client.refusals else 0)
        client.refusals += 1
    elif kind == (OFFER if client.phase == SELECTING else ACK):
        if not terms:
            return count("dhcp_malformed")
        if kind == ACK and terms[ADDRESS] == host.address:
            return _bind(terms)
        client.offer = terms
        _enter(REQUESTING if kind == OFFER else PROBING)


def work() -> None:
    while client.replies:
        _receive(*client.replies.pop(0))
    while client.due is not None and clock.until(client.due) <= 0:
        if client.lease and clock.seconds >= client.ends_at:  # a grant that came too late; standby.py ends it
            return engine.wake_in(0)
        _step()
