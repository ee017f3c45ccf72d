"""Putting in force what nic.config(), ifconfig(), ipconfig() and advertise() are given.

A call that raises changes nothing. It checks all of its values, then tries what needs code or heap, then does the rest.
"""

import errno

from micropython import const

from .activation import check_current, prepare, publish, stop_dhcp
from .configuration import Configuration
from .core import clock, engine, features
from .ip import arp, host, ipv4
from .ip.paths import ADDRESS_BYTES
from .link import ethernet
from .services.adverts import changed, names_held
from .services.dhcp_options import AS_SENT, NTP
from .services.state import client
from .setting_values import (
    check_host,
    check_names,
    read_addr4,
    read_address,
    read_config,
    read_domains,
    read_rule,
    read_servers,
)
from .transport import budget, opening, segment, table
from .transport.deadlines import R2_SYN_MS
from .transport.rings import CHUNK_BYTES

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from collections.abc import Sequence

    from .interface import Interface
    from .link.device import Link
    from .transport.tcb import Connection
    from .watching import Callback

_LEASE_WAIT_MS = const(10_000)
_QUIET_SECONDS = const(120)  # one MSL (RFC 9293 section 3.4.3)


class _Trial:
    """Under the lock: a context for the choices that switch features on. They are taken back if they cannot be met."""

    def __init__(self, configuration: Configuration) -> None:
        self.configuration = configuration
        self.naming = configuration.hostname, configuration.named, configuration.wants_mdns, configuration.adverts
        self.others = configuration.wants_dhcp, features.resident, opening.defaults

    def __enter__(self) -> None:
        pass

    def __exit__(self, kind: object, _error: object, _trace: object) -> None:
        configuration = self.configuration
        failed = True
        try:
            if not kind and configuration.active:
                prepare(configuration)
                publish(configuration)
            failed = bool(kind)
        finally:
            if failed:
                configuration.hostname, configuration.named, configuration.wants_mdns, configuration.adverts = (
                    self.naming
                )
                configuration.wants_dhcp, features.resident, opening.defaults = self.others


def _tell_server() -> None:
    """What a DHCP request says has changed. A lease is renewed early for that (RFC 2131 section 4.4.5)."""
    client.outdated = True
    if client.lease:
        client.due = clock.now
        engine.wake_in(0)


def _fit_segments(connection: "Connection") -> None:
    connection.tcb.mss = min(connection.tcb.mss, opening.effective_mss(connection, segment.LARGEST_MSS))


def _payload_limit(wanted: "int | None", vlan: int) -> int:
    """A W5500 sends no longer frame for a tag (datasheet 1.1, Sn_MSSR), so that takes from the payload."""
    if not wanted:
        is_most = ipv4.payload_limit == ipv4.PAYLOAD_LIMIT - (ethernet.TAG_BYTES if ethernet.vlan else 0)
        wanted = ipv4.PAYLOAD_LIMIT if is_most else ipv4.payload_limit
    return min(wanted, ipv4.PAYLOAD_LIMIT - ethernet.TAG_BYTES) if vlan else wanted


def _limit_payload(limit: int) -> None:
    """Under the lock."""
    segment.own_mss_option = segment.own_mss_option[:2] + (limit - segment.HEADER_BYTES).to_bytes(2, "big")
    ipv4.payload_limit = limit
    table.for_each(_fit_segments)
    if host.ipv6:
        from .ip6 import state

        state.route_known = False


class Settings:
    def __init__(self, configuration: Configuration) -> None:
        self.configuration = configuration

    def _use_dhcp(self, wanted: bool) -> None:
        configuration = self.configuration
        with engine.lock:
            if wanted != configuration.wants_dhcp:
                stop_dhcp(configuration, keep_address=True)
                with _Trial(configuration):
                    configuration.wants_dhcp = wanted
                arp.check_address = arp.observer = None
                host.configure(host.ANY, host.ANY, host.ANY)
                if wanted:
                    host.dns = ()
                    configuration.dhcp_at = clock.now
                    engine.wake_in(0)

    def _set_address(self, address: bytes, mask: bytes, gateway: bytes) -> None:
        check_current(self.configuration)
        with features.importing():
            from .services import address_check

        with engine.lock:
            address_check.switch_on()
            stop_dhcp(self.configuration, keep_address=True)
            self.configuration.wants_dhcp = False
            publish(self.configuration)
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
        check_host(address, mask)
        self._set_address(address, mask, gateway)
        host.dns = (dns,) if dns != host.ANY else ()

    def ipconfig(self, names: "tuple[str, ...]", values: "dict[str, object]") -> object:
        wants_dhcp = self.configuration.wants_dhcp
        known: "dict[str, object]" = {
            "dhcp4": wants_dhcp,
            "addr4": (host.show(host.address), host.show(host.mask)),
            "gw4": host.show(host.gateway),
            "dns": host.show(host.dns[0] if host.dns else host.ANY),
            "search": host.domains,
            "autoconf6": False,
            "addr6": [],
            "prefer": 4,
        }
        if not names:
            check_names(names, values, known)
            self._set_addresses(values)
            return None
        with engine.lock:  # which reads the clock
            lease = client.lease or {}
        ntp = lease.get(NTP, b"")
        known.update(
            {
                "has_dhcp4": wants_dhcp and self.configuration.has_address(),
                "lease": max(client.ends_at - clock.seconds, 0) if lease else None,
                "dns_servers": tuple(map(host.show, host.dns)),
                "ntp": tuple(host.show(ntp[at : at + ADDRESS_BYTES]) for at in range(0, len(ntp), ADDRESS_BYTES)),
                "dhcp_options": {code: lease[AS_SENT + code] for code in client.asked if AS_SENT + code in lease},
                "has_autoconf6": False,
                "gw6": "::",
            }
        )
        check_names(names, values, known)
        if host.ipv6:
            with features.importing():
                from .ip6 import configuration

            known.update(configuration.read())
        return known[names[0]]

    def _set_addresses(self, values: "dict[str, object]") -> None:
        gateway = read_address(values["gw4"]) if "gw4" in values else host.gateway
        servers = read_servers(values.get("dns", ()))
        over_ipv6 = [text for text in servers if ":" in text]
        domains = read_domains(values["search"]) if "search" in values else host.domains
        if "addr4" in values and values.get("dhcp4"):
            raise ValueError("give addr4 or dhcp4=True, not both")
        fixed = read_addr4(values["addr4"]) if "addr4" in values else None
        handles: "dict[str, bytes]" = {}
        if "autoconf6" in values or "addr6" in values or "prefer" in values or over_ipv6:
            with features.importing():
                from .ip6.settings import write

            handles = write(values, over_ipv6)
        if fixed:
            self._set_address(fixed[0], fixed[1], gateway)
        else:
            if "dhcp4" in values:
                self._use_dhcp(bool(values["dhcp4"]))
            if "gw4" in values:
                with engine.lock:
                    host.configure(host.address, host.mask, gateway)
        if "dns" in values:
            host.dns = tuple(handles.get(text) or read_address(text) for text in servers)
        host.domains = domains

    def allow(self, networks: object, port: object) -> None:
        rule = read_rule(networks, port)
        with features.importing():
            from .services import access

        access.set_rule(*rule)

    def on_change(self, nic: "Interface", callback: "Callback | None") -> None:
        with features.importing():
            from .watching import watch

        watch(nic, self.configuration, callback)

    def status(self, link: "Link") -> "dict[str, object]":
        speed, full = link.mode() if self.configuration.cable else (0, False)
        return dict(names_held(), speed=speed, duplex=("full" if full else "half") if speed else None)

    def advertise(self, service: str, port: "int | None", name: "str | None", txt: "dict[str, object] | None") -> None:
        configuration = self.configuration
        adverts = changed(configuration.adverts, service, port, name, txt)
        if port is not None and not configuration.wants_mdns:
            raise OSError(errno.EINVAL, "advertising needs nic.config(mdns=True)")
        with engine.lock, _Trial(configuration):
            configuration.adverts, configuration.named = adverts, True

    def config(self, names: "tuple[str, ...]", values: "dict[str, object]") -> object:
        configuration = self.configuration
        known: "dict[str, object]" = {
            "mac": bytes(ethernet.mac),
            "hostname": configuration.hostname,
            "vendor_class": client.vendor.decode(),
            "dhcp_options": tuple(client.asked),
            "mdns": configuration.wants_mdns,
            "ping": host.answers_pings,
            "mtu": ipv4.HEADER_BYTES + ipv4.payload_limit,
            "vlan": ethernet.vlan or None,
            "buffers": budget.state.configured * CHUNK_BYTES,
            "max_connections": table.limit,
            "connect_timeout": opening.defaults.get("connect_timeout", R2_SYN_MS) / 1000,
            "keepalive": opening.defaults.get("keep_alive", False),
            "quiet_time": opening.quiet_until > clock.seconds,
            "resident": features.resident,
            "timer": configuration.timer,
        }
        if "trace" in values:  # lwIP's, which cannot be read
            known["trace"] = None
        check_names(names, values, known)
        if values or names == ("hostname",):  # a program that asks for the name means the board to be found by it
            self._configure(values or {"hostname": configuration.hostname})
        return known[names[0]] if names else None

    def _configure(self, values: "dict[str, object]") -> None:
        configuration = self.configuration
        new = {name: read_config(name, value) for name, value in values.items()}
        if "timer" in new and configuration.active:
            raise OSError(errno.EINVAL, "choose the timer before active(True)")
        if "trace" in new:
            features.module("debug").trace(new["trace"])
        if "vlan" in new:
            with features.importing():
                from .link import vlan
        with engine.lock:
            told = client.hostname, client.vendor, client.asked
            with _Trial(configuration):
                configuration.hostname = new.get("hostname", configuration.hostname)
                configuration.wants_mdns = new.get("mdns", configuration.wants_mdns)
                configuration.named |= "hostname" in new or "mdns" in new
                for name in "connect_timeout", "keepalive":
                    opening.defaults = dict(opening.defaults, **new.get(name, {}))
                if "resident" in new:
                    features.set_resident(new["resident"])
            configuration.timer = new.get("timer", configuration.timer)
            table.limit = new.get("max_connections", table.limit)
            if "quiet_time" in new:
                opening.quiet_until = clock.seconds + _QUIET_SECONDS if new["quiet_time"] else 0
            host.answers_pings = new.get("ping", host.answers_pings)
            if "mtu" in new or "vlan" in new:
                _limit_payload(_payload_limit(new.get("mtu"), new.get("vlan", ethernet.vlan)))
            if new.get("vlan", ethernet.vlan) != ethernet.vlan:
                vlan.choose(new["vlan"])
                cable, configuration.cable = configuration.cable, False  # it is another network, as after a replug
                configuration.follow_cable(cable)
            if "buffers" in new:
                budget.configure(new["buffers"])
            client.vendor = new.get("vendor_class", client.vendor)
            client.asked = new.get("dhcp_options", client.asked)
            if told != (client.hostname, client.vendor, client.asked):
                _tell_server()
            if "mac" in new:
                self._set_mac(new["mac"])

    def _set_mac(self, mac: bytes) -> None:
        ethernet.mac[:] = mac
        ethernet.forget_address()
        if self.configuration.active and ethernet.link:
            ethernet.link.start()
            stop_dhcp(self.configuration, keep_address=False)  # the lease was the old address's
            arp.announce()
