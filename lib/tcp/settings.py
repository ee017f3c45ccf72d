"""The interface's rarer calls, such as config() and ipconfig(). This leaves RAM soon after each use."""

import binascii
import errno
import time

import machine
from micropython import const

from . import lifecycle
from .core import clock, engine, heap
from .ip import arp, host
from .link import ethernet

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Any

    from .interface import Interface

_LEASE_WAIT_MS = const(10_000)
_LARGEST_BUDGET = const(1 << 20)
_QUIET_SECONDS = const(120)  # one MSL (RFC 9293 section 3.4.3)


def _address(text: "Any") -> bytes:
    if address := isinstance(text, str) and host.parse(text.strip()):
        return address
    raise ValueError(f"not an IPv4 address: {text!r}")


def _address_and_mask(value: "Any") -> "tuple[bytes, bytes]":
    if not isinstance(value, str):
        if not isinstance(value, (tuple, list)) or len(value) != 2:
            raise ValueError("addr4 must be like '192.0.2.5/24', or (address, mask)")
        return _address(value[0]), _address(value[1])
    text, _, prefix = value.partition("/")
    if "." in prefix:
        return _address(text), _address(prefix)
    prefix = prefix.strip()
    if not prefix:
        return _address(text), host.mask if host.mask != host.ANY else b"\xff\xff\xff\0"
    if not prefix.isdigit() or int(prefix) > 32:
        raise ValueError(f"the prefix length must be 0-32: {value!r}")
    return _address(text), (0xFFFFFFFF << 32 - int(prefix) & 0xFFFFFFFF).to_bytes(4, "big")


def _use_dhcp(nic: "Interface", wanted: bool) -> None:
    with engine.lock:
        if wanted and not nic._wants_dhcp:
            host.configure(host.ANY, host.ANY, host.ANY)
            host.dns = ()
            engine.wake_in(0)
        if not wanted and nic._wants_dhcp:
            lifecycle.stop_dhcp(nic, keep_address=True)
            host.configure(host.ANY, host.ANY, host.ANY)
        nic._wants_dhcp = wanted


def wait_for_lease(nic: "Interface") -> None:
    _use_dhcp(nic, True)
    for _ in engine.attempts(_LEASE_WAIT_MS):
        if nic.isconnected():
            return
    raise OSError(errno.ETIMEDOUT, "no DHCP lease" if nic.status() else "no link")


def _one_name(names: "tuple[str, ...]", values: "dict[str, Any]") -> bool:
    if len(names) > 1 or names and values:
        raise TypeError("give one name to read, or keywords to set")
    if values:
        heap.unload("settings")  # a program may poll what it reads, but it sets a thing once
    return bool(names)


def _pick(name: str, known: "dict[str, Any]") -> "Any":
    if name not in known:
        raise ValueError(f"unknown setting {name!r}: there are {', '.join(sorted(known))}")
    return known[name]


def ipconfig(nic: "Interface", names: "tuple[str, ...]", values: "dict[str, Any]") -> "Any":
    address, mask, gateway, dns = nic.ifconfig() or ()
    known = {"dhcp4": nic._wants_dhcp, "addr4": (address, mask), "gw4": gateway, "dns": dns}
    known.update({"autoconf6": False, "addr6": [], "prefer": 4})
    if _one_name(names, values):
        known.update({"has_dhcp4": nic._wants_dhcp and nic._has_address(), "has_autoconf6": False, "gw6": "::"})
        if host.ipv6:
            heap.load("ip6.configuration")
            from .ip6.configuration import read

            known.update(read())
        return _pick(names[0], known)
    for name in values:
        _pick(name, known)
    new_gateway = _address(values.get("gw4", gateway))
    dns_over_ipv6 = ":" in str(values.get("dns"))
    new_dns = _address(values["dns"]) if "dns" in values and not dns_over_ipv6 else host.ANY
    if "addr4" in values and values.get("dhcp4"):
        raise ValueError("give addr4 or dhcp4=True, not both")
    if "autoconf6" in values or "addr6" in values or "prefer" in values or dns_over_ipv6:
        heap.load("ip6.settings")
        from .ip6.settings import write

        new_dns = write(values) or new_dns
    if "dhcp4" in values and "addr4" not in values:
        _use_dhcp(nic, bool(values["dhcp4"]))
    if "addr4" in values:
        new_address, new_mask = _address_and_mask(values["addr4"])
        host_bits = int.from_bytes(new_mask, "big") ^ 0xFFFFFFFF
        if (
            host_bits > 1
            and new_address != host.ANY
            and int.from_bytes(new_address, "big") & host_bits in (0, host_bits)
        ):
            raise ValueError(f"that is the network's or its broadcast address: {values['addr4']!r}")
        lifecycle.set_address(nic, new_address, new_mask, new_gateway)
    elif "gw4" in values:
        with engine.lock:
            host.configure(host.address, host.mask, new_gateway)
    if "dns" in values:
        host.dns = (new_dns,) if new_dns != host.ANY else ()
    return None


def _mac(value: "Any") -> bytes:
    if not isinstance(value, str):
        return b"" if isinstance(value, int) else bytes(value)
    groups = value.strip().replace("-", ":").replace(".", ":").replace(" ", ":").split(":")
    width = 12 // len(groups)
    digits = "".join("0" * (width == 2 and len(group) == 1) + group for group in groups)
    return binascii.unhexlify(digits) if all(len(group) <= width for group in groups) else b""


def _set_mac(nic: "Interface", value: "Any") -> None:
    try:
        value = _mac(value)
    except (ValueError, TypeError):
        value = b""
    if len(value) != ethernet.MAC_BYTES or value[0] & 1 or not any(value):
        raise ValueError("mac must be 6 bytes or like '02:00:00:12:34:56', with an even first byte")
    with engine.lock:
        ethernet.mac[:] = bytes(value)
        ethernet.forget_address()
        if nic.active():
            nic._link.start()
            lifecycle.stop_dhcp(nic)  # the lease was the old address's; the next tick starts again
            arp.announce()


def checked_hostname(value: "Any") -> str:
    if isinstance(value, str):
        value = value.strip()
        if value.lower().endswith(".local"):
            value = value[:-6]
    valid = isinstance(value, str) and 0 < len(value) <= 63 and value[0] != "-" != value[-1]
    if not (valid and all(letter.isalpha() or letter.isdigit() or letter in "-_" for letter in value)):
        raise ValueError("hostname must be 1-63 letters, digits, underscores and inner hyphens")
    return str(value)


def _update_mdns(nic: "Interface") -> None:
    """A program that names the board, or asks for its name, means it to be found by that name."""
    nic._named = True
    if nic.active():
        with engine.lock:
            lifecycle.publish(nic)


def advertise(
    nic: "Interface",
    service: str,
    port: "int | None",
    name: "str | None" = None,
    txt: "dict[str, object] | None" = None,
) -> None:
    """Make a service such as "_http._tcp" known by DNS-SD. With a port of None, withdraw it."""
    try:
        heap.load("services.adverts")
        from .services.adverts import changed

        adverts = changed(nic._adverts, service, port, name, txt)
    finally:
        heap.unload("settings")
        heap.unload("services.adverts")
        heap.unload("services.dns_message")
    if port is not None and not nic._wants_mdns:
        raise OSError(errno.EINVAL, "advertising needs nic.config(mdns=True)")
    nic._adverts = adverts
    _update_mdns(nic)


def lightsleep(nic: "Interface", milliseconds: int) -> None:
    """machine.lightsleep() for the whole time. By itself that ends at the first tick of background work."""
    end = time.ticks_add(time.ticks_ms(), milliseconds)
    try:
        lifecycle.stop_background(nic)
        with engine.lock:
            engine.release_bus()  # a transfer by DMA must not be running when the clocks stop
        while (left := time.ticks_diff(end, time.ticks_ms())) > 0:
            getattr(machine, "lightsleep", time.sleep_ms)(left)  # any interrupt ends it
    finally:
        if nic.active():
            nic.active(True)


def regs(nic: "Interface") -> None:
    if nic._bus:
        heap.load("link.w5500_dump")
        from .link.w5500_dump import show

        heap.unload("link.w5500_dump")
        show()


def method(nic: "Interface", name: str) -> "Any":
    methods = {"advertise": advertise, "lightsleep": lightsleep, "regs": regs, "_wait_for_lease": wait_for_lease}
    if name not in methods:
        raise AttributeError(f"'Interface' object has no attribute '{name}'")
    function: "Any" = methods[name]
    return lambda *arguments, **keywords: function(nic, *arguments, **keywords)


def _whole_number(name: str, value: "Any", least: int, most: int) -> int:
    if not (isinstance(value, int) and least <= value <= most):
        raise ValueError(f"{name} must be {least}-{most}")
    return value


def config(nic: "Interface", names: "tuple[str, ...]", values: "dict[str, Any]") -> "Any":
    from .transport import budget, opening, table
    from .transport.rings import CHUNK_BYTES

    known = {
        "mac": bytes(ethernet.mac),
        "hostname": nic.hostname,
        "mdns": nic._wants_mdns,
        "buffers": budget.state.configured * CHUNK_BYTES,
        "max_connections": table.limit,
        "quiet_time": opening.quiet_until > clock.seconds,
        "timer": nic._timer,
    }
    if _one_name(names, values):
        if names[0] == "hostname":
            _update_mdns(nic)
        return _pick(names[0], known)
    for name in values:
        _pick(name, known)
    for name, value in values.items():
        if name == "mac":
            _set_mac(nic, value)
        elif name == "hostname":
            nic.hostname = checked_hostname(value)
        elif name == "mdns":
            nic._wants_mdns = bool(value)
        elif name == "buffers":
            with engine.lock:
                size = _whole_number(name, value, budget.LEAST_CHUNKS * CHUNK_BYTES, _LARGEST_BUDGET)
                budget.configure(size // CHUNK_BYTES)
        elif name == "max_connections":
            table.limit = _whole_number(name, value, 1, 10_000)
        elif name == "quiet_time":
            opening.quiet_until = clock.seconds + _QUIET_SECONDS if value else 0
        elif nic.active():
            raise OSError(errno.EINVAL, "choose the timer before active(True)")
        else:
            nic._timer = value
    if "hostname" in values or "mdns" in values:
        _update_mdns(nic)
    return None


lifecycle.leave_ram()  # it then goes when this module does
