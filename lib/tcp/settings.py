"""nic.config() and nic.ipconfig()."""

import binascii
import errno

from micropython import const

from .core import clock, engine
from .ip import arp, host
from .link import ethernet

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Any

_LEASE_WAIT_MS = const(10_000)
_QUIET_SECONDS = const(120)  # one MSL (RFC 9293 section 3.4.3)


def _address(text: "Any") -> bytes:
    if address := isinstance(text, str) and host.parse(text.strip()):
        return address
    raise ValueError(f"not an IPv4 address: {text!r}")


def _address_and_mask(value: "Any") -> "tuple[bytes, bytes]":
    if not isinstance(value, str):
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


def _use_dhcp(nic: "Any", wanted: bool) -> None:
    with engine.lock:
        if wanted and not nic._wants_dhcp:
            host.configure(host.ANY, host.ANY, host.ANY)
            engine.wake_in(0)
        if not wanted:
            nic._stop_dhcp()
        nic._wants_dhcp = wanted


def wait_for_lease(nic: "Any") -> None:
    _use_dhcp(nic, True)
    began = -1
    while not nic.isconnected():
        if (began := engine.wait(_LEASE_WAIT_MS, began)) < 0:
            raise OSError(errno.ETIMEDOUT, "no DHCP lease" if nic.status() else "no link")


def _one_name(names: "tuple[str, ...]", values: "dict[str, Any]") -> bool:
    if len(names) > 1 or names and values:
        raise TypeError("give one name to read, or keywords to set")
    return bool(names)


def _pick(name: str, known: "dict[str, Any]") -> "Any":
    if name not in known:
        raise ValueError(f"unknown setting {name!r}: there are {', '.join(sorted(known))}")
    return known[name]


def ipconfig(nic: "Any", names: "tuple[str, ...]", values: "dict[str, Any]") -> "Any":
    address, mask, gateway, dns = nic.ifconfig()
    known = {"dhcp4": nic._wants_dhcp, "addr4": (address, mask), "gw4": gateway, "dns": dns}
    if _one_name(names, values):
        known["has_dhcp4"] = nic._wants_dhcp and host.address != host.ANY
        return _pick(names[0], known)
    for name in values:
        _pick(name, known)
    new_gateway = _address(values.get("gw4", gateway))
    new_dns = _address(values.get("dns", dns))
    if "addr4" in values:
        new_address, new_mask = _address_and_mask(values["addr4"])
        nic._set_address(new_address, new_mask, new_gateway)
    elif "gw4" in values:
        with engine.lock:
            host.configure(host.address, host.mask, new_gateway)
    if "dns" in values:
        host.dns = (new_dns,) if new_dns != host.ANY else ()
    if "dhcp4" in values:
        _use_dhcp(nic, bool(values["dhcp4"]))
    return None


def _set_mac(nic: "Any", value: "Any") -> None:
    try:
        if isinstance(value, str):
            value = binascii.unhexlify(value.strip().replace(":", "").replace("-", ""))
    except ValueError:
        value = b""
    if len(value) != 6 or value[0] & 1 or not any(value):
        raise ValueError("mac must be 6 bytes or like '02:00:00:12:34:56', with an even first byte")
    with engine.lock:
        ethernet.mac[:] = bytes(value)
        if nic.active():
            ethernet.link.start()
            arp.announce()


def _set_hostname(nic: "Any", value: "Any") -> None:
    valid = isinstance(value, str) and 0 < len(value) <= 63 and value[0] != "-" != value[-1]
    if not (valid and all(letter.isalpha() or letter.isdigit() or letter == "-" for letter in value)):
        raise ValueError("hostname must be 1-63 letters, digits and inner hyphens")
    nic.hostname = value


def _whole_number(name: str, value: "Any", least: int, most: int) -> int:
    if not (isinstance(value, int) and least <= value <= most):
        raise ValueError(f"{name} must be {least}-{most}")
    return value


def config(nic: "Any", names: "tuple[str, ...]", values: "dict[str, Any]") -> "Any":
    from .transport import opening, pool, table

    known = {
        "mac": bytes(ethernet.mac),
        "hostname": nic.hostname,
        "buffers": pool.state[0] * 1024,
        "max_connections": table.limit,
        "quiet_time": opening.quiet_until > clock.seconds,
        "timer": nic._timer,
    }
    if _one_name(names, values):
        return _pick(names[0], known)
    for name, value in values.items():
        _pick(name, known)
        if name == "mac":
            _set_mac(nic, value)
        elif name == "hostname":
            _set_hostname(nic, value)
        elif name == "buffers":
            with engine.lock:
                pool.resize(_whole_number(name, value, 4096, 1 << 20) >> 10)
        elif name == "max_connections":
            table.limit = _whole_number(name, value, 1, 10_000)
        elif name == "quiet_time":
            opening.quiet_until = clock.seconds + _QUIET_SECONDS if value else 0
        elif nic.active():
            raise OSError(errno.EINVAL, "choose the timer before active(True)")
        else:
            nic._timer = value
    return None
