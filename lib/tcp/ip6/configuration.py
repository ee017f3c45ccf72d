"""Reading and changing the addresses for nic.ipconfig(), while IPv6 is on."""

from micropython import const

from ..core import clock, engine
from ..ip import host
from . import autoconf, selection, state, text
from .address import UNSPECIFIED
from .state import FOREVER, Own

# An address's state, as MicroPython documents it
_TENTATIVE = const(0x08)  # plus the count of probes
_DEPRECATED = const(0x10)
_PREFERRED = const(0x30)
_DUPLICATE = const(0x40)


def _seconds_left(own: Own, until: int) -> int:
    """As in lwIP, an address that does not come from a router has lifetimes of 0."""
    return 0 if not own.automatic else 0xFFFFFFFF if until == FOREVER else max(until - clock.seconds, 0)


def _row(own: Own) -> "tuple[str, int, int, int]":
    if own.usable:
        condition = _PREFERRED if own.is_preferred() else _DEPRECATED
    else:
        condition = _DUPLICATE if own.duplicate else _TENTATIVE + own.probed
    return (
        text.show(own.address),
        condition,
        _seconds_left(own, own.preferred_until),
        _seconds_left(own, own.valid_until),
    )


def read() -> "dict[str, object]":
    with engine.lock:
        known = {
            "autoconf6": state.autoconf,
            "has_autoconf6": any(each.automatic and each.usable for each in state.own),
            "addr6": [_row(each) for each in state.own],
            "gw6": text.show(selection.default_router() or UNSPECIFIED),
            "prefer": 6 if state.preferred else 4,
        }
        if state.name_servers.items and not host.dns:
            known["dns"] = text.show(state.name_servers.items[0])
    return known


def set_autoconf(wanted: bool) -> None:
    with engine.lock:
        if wanted and not state.autoconf:
            autoconf.solicit_routers()
        state.autoconf = wanted
        for own in state.own[:]:
            if own.automatic and not wanted:
                autoconf.remove(own)


def set_fixed(fixed: "tuple[bytes, int] | None") -> None:
    """Connections go on if the address is one that the host has already."""
    with engine.lock:
        address = fixed and fixed[0]
        for own in state.own[1:]:
            if own.address == address and not own.duplicate:
                own.automatic, own.preferred_until, own.valid_until = False, FOREVER, FOREVER
            elif own.address == address or not own.automatic:
                autoconf.remove(own)
        state.fixed = fixed
        if address and not state.find(address):
            autoconf.add(Own(address))
