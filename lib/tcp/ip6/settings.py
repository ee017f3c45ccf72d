"""The IPv6 part of nic.ipconfig(). It loads the rest of the layer only if a setting switches that on."""

from micropython import const

from ..core import clock, engine
from ..ip import host
from . import state, switch, text
from .address import ADDRESS_BYTES, PREFIX_BYTES, UNSPECIFIED, is_host
from .state import FOREVER, Own

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Any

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
            "gw6": text.show(state.routers.items[0]) if state.routers.items else "::",
            "prefer": 6 if state.preferred else 4,
        }
        if state.name_servers.items and not host.dns:
            known["dns"] = text.show(state.name_servers.items[0])
    return known


def _set_autoconf(wanted: bool) -> None:
    from . import autoconf

    with engine.lock:
        if wanted and not state.autoconf:
            autoconf.solicit_routers()
        state.autoconf = wanted
        for own in state.own[:]:
            if own.automatic and not wanted:
                autoconf.remove(own)


def _set_fixed(fixed: "tuple[bytes, int] | None") -> None:
    """Connections go on if the address is one that the host has already."""
    from . import autoconf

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


def _host_address(value: "Any") -> bytes:
    address = isinstance(value, str) and text.parse(value.strip())
    if not (address and is_host(address)):
        raise ValueError(f"not the IPv6 address of a host: {value!r}")
    return address


def _address_and_length(value: "Any") -> "tuple[bytes, int]":
    if not isinstance(value, str):
        raise ValueError("addr6 must be like '2001:db8::5/64', or None")
    start, _, length = value.partition("/")
    length = length.strip() or str(8 * PREFIX_BYTES)
    if not (length.isdigit() and 0 < int(length) <= 8 * ADDRESS_BYTES):
        raise ValueError(f"the prefix length must be 1-128: {value!r}")
    address = _host_address(start)
    if address.endswith(UNSPECIFIED[PREFIX_BYTES:]) and int(length) <= 8 * PREFIX_BYTES:  # RFC 4291 section 2.6.1
        raise ValueError(f"that is the network's address: {value!r}")
    return address, int(length)


def write(values: "dict[str, Any]") -> bytes:
    """Nothing changes unless all of these are right. Return the handle of `dns` if that is an IPv6 address."""
    fixed = None if values.get("addr6") is None else _address_and_length(values["addr6"])
    server = _host_address(values["dns"]) if ":" in str(values.get("dns")) else b""
    if values.get("prefer", 4) not in (4, 6):
        raise ValueError("prefer must be 4 or 6")
    if "prefer" in values:
        state.preferred = values["prefer"] == 6
    if "autoconf6" in values and not host.ipv6:
        state.autoconf = bool(values["autoconf6"])
    if fixed or server or values.get("autoconf6") or state.preferred:
        switch.on()
    if host.ipv6 and "autoconf6" in values:
        _set_autoconf(bool(values["autoconf6"]))
    if host.ipv6 and "addr6" in values:
        _set_fixed(fixed)
    if not server:
        return b""
    from .names import handle_of

    return handle_of(server)
