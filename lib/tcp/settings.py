"""The values that nic.config(), ifconfig() and ipconfig() take: checking each, and putting it in force."""

import binascii
import errno

from micropython import const

from .activation import check_current, prepare, stop_dhcp
from .configuration import Configuration
from .core import clock, engine, features
from .ip import arp, host
from .link import ethernet
from .services.adverts import changed
from .services.naming import checked_hostname
from .transport import budget, opening, table
from .transport.rings import CHUNK_BYTES

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from collections.abc import Sequence

    from .core.pointers import Buffer

_LARGEST_BUDGET = const(1 << 20)
_LEASE_WAIT_MS = const(10_000)
_QUIET_SECONDS = const(120)  # one MSL (RFC 9293 section 3.4.3)


def _address(text: object) -> bytes:
    if address := isinstance(text, str) and host.parse(text.strip()):
        return address
    raise ValueError(f"not an IPv4 address: {text!r}")


def _address_and_mask(value: object) -> "tuple[bytes, bytes]":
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


def _host_bits(mask: bytes) -> int:
    return int.from_bytes(mask, "big") ^ 0xFFFFFFFF


def _mac(value: "Buffer") -> bytes:
    if not isinstance(value, str):
        return b"" if isinstance(value, int) else bytes(value)
    groups = value.strip().replace("-", ":").replace(".", ":").replace(" ", ":").split(":")
    width = 12 // len(groups)
    digits = "".join("0" * (width == 2 and len(group) == 1) + group for group in groups)
    return binascii.unhexlify(digits) if all(len(group) <= width for group in groups) else b""


def _whole_number(name: str, value: object, least: int, most: int) -> int:
    if not (isinstance(value, int) and least <= value <= most):
        raise ValueError(f"{name} must be {least}-{most}")
    return value


def _check_names(names: "tuple[str, ...]", values: "dict[str, object]", known: "dict[str, object]") -> None:
    if len(names) > 1 or names and values:
        raise TypeError("give one name to read, or keywords to set")
    for name in names or values:
        if name not in known:
            raise ValueError(f"unknown setting {name!r}: there are {', '.join(sorted(known))}")


class Settings:
    def __init__(self, configuration: Configuration) -> None:
        self.configuration = configuration

    def _apply(self) -> None:
        if self.configuration.active:
            with engine.lock:
                prepare(self.configuration)
                self.configuration.publish()

    def _use_dhcp(self, wanted: bool) -> None:
        configuration = self.configuration
        with engine.lock:
            if wanted != configuration.wants_dhcp:
                stop_dhcp(configuration, keep_address=True)
                host.configure(host.ANY, host.ANY, host.ANY)
                if wanted:
                    host.dns = ()
                    configuration.dhcp_at = clock.now
                    engine.wake_in(0)
                configuration.wants_dhcp = wanted
            if configuration.active:
                prepare(configuration)

    def _set_address(self, address: bytes, mask: bytes, gateway: bytes) -> None:
        host_bits = _host_bits(mask)
        if host_bits & (host_bits + 1) or address[0] >= host.MULTICAST_NET or address[0] == host.LOOPBACK_NET:
            raise ValueError("not a host's address and a subnet mask")
        check_current(self.configuration)
        with engine.lock:
            stop_dhcp(self.configuration, keep_address=True)
            self.configuration.wants_dhcp = False
            host.configure(address, mask, gateway)

    def _wait_for_lease(self) -> None:
        self._use_dhcp(True)
        for _ in engine.attempts(_LEASE_WAIT_MS):
            if self.configuration.cable and self.configuration.has_address():
                return
        raise OSError(errno.ETIMEDOUT, "no DHCP lease" if self.configuration.cable else "no link")

    def ifconfig(self, settings: "Sequence[str]") -> None:
        if settings == "dhcp":
            return self._wait_for_lease()
        addresses = [isinstance(text, str) and host.parse(text) or b"" for text in settings]
        if len(addresses) != 4 or not all(addresses):
            raise ValueError("expected (address, mask, gateway, dns), each like '192.0.2.1'")
        address, mask, gateway, dns = addresses
        self._set_address(address, mask, gateway)
        host.dns = (dns,) if dns != host.ANY else ()

    def ipconfig(self, names: "tuple[str, ...]", values: "dict[str, object]") -> object:
        wants_dhcp = self.configuration.wants_dhcp
        known: "dict[str, object]" = {
            "dhcp4": wants_dhcp,
            "addr4": (host.show(host.address), host.show(host.mask)),
            "gw4": host.show(host.gateway),
            "dns": host.show(host.dns[0] if host.dns else host.ANY),
            "autoconf6": False,
            "addr6": [],
            "prefer": 4,
        }
        if not names:
            _check_names(names, values, known)
            self._set_addresses(values)
            return None
        known.update(
            {"has_dhcp4": wants_dhcp and self.configuration.has_address(), "has_autoconf6": False, "gw6": "::"}
        )
        _check_names(names, values, known)
        if host.ipv6:
            from .ip6.configuration import read

            known.update(read())
        return known[names[0]]

    def _set_addresses(self, values: "dict[str, object]") -> None:
        gateway = _address(values["gw4"]) if "gw4" in values else host.gateway
        dns_over_ipv6 = ":" in str(values.get("dns"))
        dns = _address(values["dns"]) if "dns" in values and not dns_over_ipv6 else host.ANY
        if "addr4" in values and values.get("dhcp4"):
            raise ValueError("give addr4 or dhcp4=True, not both")
        if "autoconf6" in values or "addr6" in values or "prefer" in values or dns_over_ipv6:
            from .ip6.settings import write

            dns = write(values) or dns
        if "dhcp4" in values and "addr4" not in values:
            self._use_dhcp(bool(values["dhcp4"]))
        if "addr4" in values:
            address, mask = _address_and_mask(values["addr4"])
            host_bits = _host_bits(mask)
            if host_bits > 1 and address != host.ANY and int.from_bytes(address, "big") & host_bits in (0, host_bits):
                raise ValueError(f"that is the network's or its broadcast address: {values['addr4']!r}")
            self._set_address(address, mask, gateway)
        elif "gw4" in values:
            with engine.lock:
                host.configure(host.address, host.mask, gateway)
        if "dns" in values:
            host.dns = (dns,) if dns != host.ANY else ()

    def _set_mac(self, value: object) -> None:
        try:
            mac = _mac(value)
        except (ValueError, TypeError):
            mac = b""
        if len(mac) != ethernet.MAC_BYTES or mac[0] & 1 or not any(mac):
            raise ValueError("mac must be 6 bytes or like '02:00:00:12:34:56', with an even first byte")
        with engine.lock:
            ethernet.mac[:] = mac
            ethernet.forget_address()
            if self.configuration.active and ethernet.link:
                ethernet.link.start()
                stop_dhcp(self.configuration, keep_address=False)  # the lease was the old address's
                arp.announce()

    def advertise(self, service: str, port: "int | None", name: "str | None", txt: "dict[str, object] | None") -> None:
        adverts = changed(self.configuration.adverts, service, port, name, txt)
        if port is not None and not self.configuration.wants_mdns:
            raise OSError(errno.EINVAL, "advertising needs nic.config(mdns=True)")
        self.configuration.adverts, self.configuration.named = adverts, True
        self._apply()

    def config(self, names: "tuple[str, ...]", values: "dict[str, object]") -> object:
        configuration = self.configuration
        known: "dict[str, object]" = {
            "mac": bytes(ethernet.mac),
            "hostname": configuration.hostname,
            "mdns": configuration.wants_mdns,
            "buffers": budget.state.configured * CHUNK_BYTES,
            "max_connections": table.limit,
            "quiet_time": opening.quiet_until > clock.seconds,
            "resident": features.resident,
            "timer": configuration.timer,
        }
        _check_names(names, values, known)
        for name, value in values.items():
            self._set(name, value)
        if "hostname" in (names or values) or "mdns" in values:  # such a program means the board to be found by name
            configuration.named = True
            self._apply()
        return known[names[0]] if names else None

    def _set(self, name: str, value: object) -> None:
        configuration = self.configuration
        if name == "mac":
            self._set_mac(value)
        elif name == "hostname":
            configuration.hostname = checked_hostname(value)
        elif name == "mdns":
            configuration.wants_mdns = bool(value)
        elif name == "buffers":
            with engine.lock:
                size = _whole_number(name, value, budget.LEAST_CHUNKS * CHUNK_BYTES, _LARGEST_BUDGET)
                budget.configure(size // CHUNK_BYTES)
        elif name == "max_connections":
            table.limit = _whole_number(name, value, 1, 10_000)
        elif name == "quiet_time":
            opening.quiet_until = clock.seconds + _QUIET_SECONDS if value else 0
        elif name == "resident":
            if value not in (True, False):
                raise ValueError("resident must be True or False")
            with engine.lock:  # background work must not meet a module that is half made
                features.set_resident(bool(value))
                if configuration.active:
                    prepare(configuration)
        elif configuration.active:
            raise OSError(errno.EINVAL, "choose the timer before active(True)")
        else:
            configuration.timer = value  # type: ignore[assignment]
