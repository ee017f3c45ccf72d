"""The life of this host's addresses (RFC 4862): looking for a duplicate, use and expiry. And asking for routers."""

import os

from micropython import const

from ..core import clock, engine
from ..core.counters import count
from ..ip import host
from ..link import ethernet
from . import discovery_message, handles, mld, state
from .address import ALL_ROUTERS, LINK_LOCAL_PREFIX, UNSPECIFIED, from_mac, solicited_node
from .discovery_message import NEIGHBOUR_SOLICITATION, RESERVED, ROUTER_SOLICITATION
from .state import Own

_FIRST_INTERVAL = const(4)  # seconds between solicitations, which go on until a router answers (RFC 7559)
_LONGEST_INTERVAL = const(3600)
_PROBING_SECONDS = const(3)
_STARTING_SECONDS = const(6)

_solicit_at: "int | None" = None  # clock.seconds
_interval = _FIRST_INTERVAL
_untold = False  # the layers above have yet to learn of a change
_told: "list[bytes]" = []  # the usable addresses, as they know them


def changed() -> None:
    """Work out all that follows from the addresses."""
    global _untold
    _untold = True
    state.route_known = False
    handles.review()
    mld.update()
    engine.wake_in(0)


def _start_probing(own: Own) -> None:
    """An address that was in use stays so meanwhile: a cable that was out for a moment stalls no connection."""
    own.duplicate = own.probed = False
    own.due = clock.after(os.urandom(1)[0])
    state.settling_until = max(state.settling_until, clock.seconds + _PROBING_SECONDS)


def add(own: Own) -> None:
    _start_probing(own)
    state.own.append(own)
    changed()


def remove(own: Own) -> None:
    state.own.remove(own)
    changed()


def found_duplicate(own: Own) -> None:
    """Section 5.4.5. It is tried again when the link next comes up."""
    count("ip6_duplicate_address")
    own.duplicate, own.usable, own.due = True, False, None
    changed()


def solicit_routers() -> None:
    global _solicit_at, _interval
    _solicit_at, _interval = clock.seconds, _FIRST_INTERVAL
    state.unconfirmed, state.settling_until = True, clock.seconds + _STARTING_SECONDS
    engine.wake_in(0)


def stop_soliciting() -> None:
    global _solicit_at
    _solicit_at = None


def restart() -> None:
    """The link has come up, or the MAC address has changed."""
    link_local = from_mac(LINK_LOCAL_PREFIX, ethernet.mac)
    if not (state.own and state.own[0].address == link_local):
        kept = [each for each in state.own[1:] if not each.automatic and each.address != link_local]
        state.own[:] = [Own(link_local)] + kept
    for own in state.own:
        _start_probing(own)
    changed()
    mld.update(True)
    solicit_routers()


def _probe(own: Own) -> None:
    if not own.probed:
        own.due, own.probed = clock.after(state.retransmit_ms), True
        discovery_message.send(UNSPECIFIED, solicited_node(own.address), NEIGHBOUR_SOLICITATION, RESERVED + own.address)
        return
    if not own.usable:
        own.usable = True
        changed()
        mld.update(own is state.own[0])  # the first reports had no source, which routers ignore
    own.due = None


def _solicit() -> None:
    global _solicit_at, _interval
    _solicit_at, _interval = clock.seconds + _interval, min(2 * _interval, _LONGEST_INTERVAL)
    link_local = state.own[0]
    source = link_local.address if link_local.usable else UNSPECIFIED
    discovery_message.send(source, ALL_ROUTERS, ROUTER_SOLICITATION, RESERVED)


def expire() -> None:
    for own in state.own:
        if own.valid_until <= clock.seconds:
            remove(own)  # which skips one address until the tick that it asks for


def tick() -> None:
    global _untold
    for own in state.own:
        if own.due is not None:
            if clock.until(own.due) <= 0:
                _probe(own)
            if own.due is not None:
                engine.wake_in(clock.until(own.due))
    if _solicit_at is not None and _solicit_at <= clock.seconds and state.own[0].due is None:
        _solicit()
    if _untold:
        _tell()
        _untold = False


def _tell() -> None:
    global _told
    usable = [each.address for each in state.own if each.usable]
    if usable != _told:
        host.note_change()
        _told = usable
