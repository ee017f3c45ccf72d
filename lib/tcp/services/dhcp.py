"""The DHCP client (RFC 2131 section 4.4). Everything here runs under the engine's lock.

The address is held until its lease ends, whatever the state. So after a replug the board stays
reachable while it looks for a server, and takes another network's address only when one is granted.
"""

import os

from micropython import const

from .. import services
from ..core import clock, engine
from ..core.counters import count
from ..ip import arp, host
from ..ip.ipv4 import arrived
from ..link import ethernet
from ..transport import udp
from ..wire.frames import incoming
from .dhcp_message import FOR_EVER, Reply, build, option

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Any

# States. From _BOUND on, messages come from the leased address.
_STOPPED = const(0)
_SELECTING = const(1)
_PROBING = const(2)
_REQUESTING = const(3)
_REBOOTING = const(4)
_BOUND = const(5)
_EXTENDING = const(6)  # RENEWING, and after T2 REBINDING

_DISCOVER = const(1)
_OFFER = const(2)
_REQUEST = const(3)
_DECLINE = const(4)
_ACK = const(5)
_NAK = const(6)

_TRIES = const(3)  # of a request, and of the probe for a conflict
_PROBE_MS = const(200)  # RFC 5227's own timing would add about seven seconds to every start-up
_ANNOUNCE_MS = const(2000)
_DECLINE_MS = const(10_000)
_WISHES = b"\x37\6\1\3\6\x33\x3a\x3b\x39\2\5\xdc"  # mask, router, DNS and the times, in up to 1500 bytes

_nic: "Any" = None
_state = _STOPPED
_xid = b""
_tries = 0
_refusals = 0  # NAKs in a row
_due = 0  # clock.now, of the next step
_began = 0  # clock.seconds, like the next two
_asked_at = 0
_leased_at = 0
_offer: "Any" = None
_lease: "Any" = None
_dns: "tuple[bytes, ...]" = ()  # as last set from here: servers that the program chose are left alone


def _enter(state: int, delay_ms: int = 0) -> None:
    global _state, _tries, _xid, _began
    if state in (_SELECTING, _REBOOTING, _EXTENDING):
        _xid = os.urandom(4)
        _began = clock.seconds
    arp.observer = _watch_arp if state == _PROBING else None
    _tries = 0
    _wait(delay_ms)
    _state = state


def _wait(milliseconds: int) -> None:
    global _due
    _due = clock.after(milliseconds)
    engine.wake_in(milliseconds)


def _back_off(tries: int) -> int:
    """2, 4, 8 and so on up to 64 seconds, each give or take half a second."""
    return (1000 << min(tries, 6)) - 512 + 4 * os.urandom(1)[0]


def _send(kind: int, peer: bytes, options: bytes) -> None:
    client = host.address if _state >= _BOUND else host.ANY
    if kind != _DECLINE:
        options += _WISHES + option(12, _nic.hostname.encode())
    # While an old address is held, an answer that is sent to a new one would not be let in.
    message = build(kind, _xid, clock.seconds - _began, client, client != host.address, options)
    udp.send(udp.new_path(client, 68, peer, 67), message, len(message))


def _naming(offer: Reply) -> bytes:
    return option(50, offer.address) + option(54, offer.server)


def _drop_lease() -> None:
    global _lease
    host.configure(host.ANY, host.ANY, host.ANY)
    if host.dns is _dns:
        host.dns = ()
    _lease = None


def _bind() -> None:
    global _lease, _leased_at, _dns, _refusals
    _lease, _leased_at = _offer, _asked_at
    if host.dns is _dns or not host.dns:
        host.dns = _dns = _lease.dns
    new = host.address != _lease.address
    host.configure(_lease.address, _lease.mask, _lease.gateway)  # which announces a new address
    _enter(_BOUND, _ANNOUNCE_MS * new)
    _refusals = 0
    count("dhcp_leases")


def _watch_arp() -> None:
    """Another host has the address, or probes for it too (RFC 5227 section 2.1.1)."""
    claimed = incoming[44:48] if incoming[34:38] == host.ANY else incoming[34:38]
    if claimed == _offer.address and incoming[28:34] != ethernet.mac:
        count("dhcp_conflicts")
        _send(_DECLINE, host.BROADCAST, _naming(_offer))
        _enter(_SELECTING, _DECLINE_MS)


def _probe() -> None:
    if _tries > _TRIES:
        return _bind()
    _wait(_PROBE_MS)
    if services.mdns_wanted:  # now, since a W5500 loses frames as it lets multicast in
        from . import mdns

        mdns.start(_nic)
        _wait(_PROBE_MS)
    arp.request(_offer.address, host.ANY)


def _acquire() -> None:
    global _asked_at
    _wait(_back_off(_tries))
    if _state == _SELECTING:
        _send(_DISCOVER, host.BROADCAST, option(50, _lease.address) if _lease else b"")
    elif _tries > _TRIES:
        _enter(_SELECTING)
    else:
        if _tries == 1:
            _asked_at = clock.seconds
        _send(_REQUEST, host.BROADCAST, _naming(_offer) if _state == _REQUESTING else option(50, _lease.address))


def _extend(age: int) -> None:
    global _asked_at
    if _tries == 1:
        _asked_at = clock.seconds
    renewing = age < _lease.rebind
    left = (_lease.rebind if renewing else _lease.lease) - age
    _wait(1000 * min(max(left // 2, 60), left, 86400))  # RFC 2131 section 4.4.5
    _send(_REQUEST, _lease.server if renewing else host.BROADCAST, b"")


def _tick() -> None:
    global _tries
    if _state == _STOPPED:
        return
    if _state >= _REBOOTING and not _lease:  # Ctrl-C came just as the lease was dropped
        _enter(_SELECTING)
    age = clock.seconds - _leased_at
    if _lease and _lease.lease < FOR_EVER:
        if age >= _lease.lease:
            count("dhcp_expired")
            _drop_lease()
            if _state >= _REBOOTING:
                _enter(_SELECTING)
        elif _state == _BOUND and age >= _lease.renew:
            _enter(_EXTENDING)
    if (left := clock.until(_due)) > 0:
        return engine.wake_in(left)
    if _state == _BOUND:
        if not _tries:  # the second announcement (RFC 5227 section 2.3)
            arp.request(host.address, host.address)
        _tries = 1
        return _wait(86_400_000)
    _tries += 1
    if _state == _PROBING:
        _probe()
    elif _state == _EXTENDING:
        _extend(age)
    else:
        _acquire()


def _receive(message: bytes) -> None:
    global _offer, _refusals
    if message[4:8] != _xid or message[28:34] != ethernet.mac or arrived[12:14] != b"\0\x43" or not _tries:
        return
    try:
        reply = Reply(message)
    except ValueError:
        return count("dhcp_malformed")
    if _state in (_PROBING, _BOUND) or _state == _REQUESTING and reply.server not in (_offer.server, b""):
        return
    if _state != _SELECTING and reply.kind == _NAK:
        count("dhcp_refused")
        _drop_lease()
        _enter(_SELECTING, _back_off(_refusals) if _refusals else 0)
        _refusals += 1
    elif reply.kind == (_OFFER if _state == _SELECTING else _ACK):
        if not reply.server and _state >= _REBOOTING:
            reply.server = _lease.server
        if not reply.offers_address() or reply.kind == _ACK and reply.lease < 4:
            return count("dhcp_malformed")
        _offer = reply
        if _state == _SELECTING:
            _enter(_REQUESTING)
        elif reply.address == host.address:
            _bind()
        else:
            _enter(_PROBING)


def _link_up() -> None:
    if _state != _STOPPED:
        _enter(_REBOOTING if _lease else _SELECTING)


def _reset() -> None:
    if _state != _STOPPED:
        stop()
        _drop_lease()


def start(nic: "Any") -> None:
    global _nic
    _nic = nic
    _drop_lease()
    udp.services[68] = _receive
    _enter(_SELECTING)


def stop() -> None:
    """The address stays, so that a program can make it a static one without losing its connections."""
    _enter(_STOPPED)
    udp.services.pop(68, None)


engine.tasks.append(_tick)
engine.resets.insert(0, _reset)  # the last to run: others say goodbye from the address
host.link_ups.append(_link_up)
