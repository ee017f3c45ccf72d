"""A board's own settings: its name, MAC, address and residency. They outlast a new flash unless it changes them."""

import dataclasses
import ipaddress
from dataclasses import dataclass

from . import identity
from .boards import Board, Ifconfig
from .errors import ToolError

NONE = "0.0.0.0"
_OWN = ("hostname", "mac", "ifconfig", "resident")
_EXAMPLE = "For example: --hostname logger-1 --mac 02:00:00:12:34:56 --address 192.168.1.50/24 --gateway 192.168.1.1"


@dataclass(frozen=True)
class Changes:
    """None leaves a setting as it is, and "" removes it."""

    hostname: str | None = None
    mac: str | None = None
    address: str | None = None  # with its prefix length
    gateway: str | None = None
    dns: str | None = None
    resident: bool | None = None

    @classmethod
    def read(cls, resident: bool | None = None, **typed: str | None) -> "Changes":
        """Check each value as it was typed. Raise ValueError for one that no board can have."""
        readers = {"hostname": identity.hostname, "mac": identity.mac, "address": _interface}
        values = {
            name: "" if _removes(name, text) else readers.get(name, _host)(text)
            for name, text in typed.items()
            if text is not None
        }
        changes = cls(resident=resident, **values)
        if changes.address is not None:
            changes.ifconfig(None)
        return changes

    def ifconfig(self, earlier: Ifconfig | None) -> Ifconfig | None:
        """Raise ValueError if the address, the gateway and the DNS server do not go together."""
        address, mask, gateway, dns = earlier or (NONE,) * 4
        if self.address == "" or not (self.address or earlier):
            if self.gateway or self.dns:
                raise ValueError("a gateway or a DNS server needs a fixed address, since DHCP brings its own")
            return None
        own = ipaddress.IPv4Interface(self.address or f"{address}/{mask}")
        router = gateway
        if self.gateway is not None:
            router = self.gateway or NONE
            if self.gateway and not _is_neighbour(router, own):
                raise ValueError(f"the gateway {router} must be another host in {own.network}")
        elif self.address and not _is_neighbour(router, own):
            router = NONE
        if self.dns is not None:
            dns = self.dns or NONE
        elif dns == gateway:  # it was never chosen apart
            dns = router
        return str(own.ip), str(own.netmask), router, dns

    def applied(self, board: Board) -> Board:
        try:
            ifconfig = self.ifconfig(board.ifconfig)
        except ValueError as error:
            raise refusal(error) from None
        return dataclasses.replace(
            board,
            hostname=board.hostname if self.hostname is None else self.hostname or None,
            mac=board.mac if self.mac is None else self.mac or None,
            ifconfig=ifconfig,
            resident=board.resident if self.resident is None else self.resident,
        )


def refusal(error: ValueError) -> ToolError:
    return ToolError(f"That cannot be set: {error}.", _EXAMPLE)


def _removes(name: str, text: str) -> bool:
    return text.strip().lower() in ("", "none", "dhcp" if name == "address" else "")


def _host(text: str) -> str:
    try:
        host = ipaddress.IPv4Address(text.strip())
    except ValueError:
        raise ValueError(f"{text!r} is not an IPv4 address") from None
    if host.is_multicast or host.is_loopback or host.is_unspecified or host.is_reserved:
        raise ValueError(f"a host cannot have the address {host}")
    return str(host)


def _interface(text: str) -> str:
    address, _, prefix = text.partition("/")
    host = _host(address)
    try:
        own = ipaddress.IPv4Interface(f"{host}/{prefix.strip()}")
    except ValueError:
        raise ValueError(f"the address {host} needs a prefix length, such as /24") from None
    if own.network.prefixlen < 31 and own.ip in (own.network.network_address, own.network.broadcast_address):
        raise ValueError(f"a host cannot have the address {own}")
    return str(own)


def _is_neighbour(address: str, own: ipaddress.IPv4Interface) -> bool:
    host = ipaddress.IPv4Address(address)
    return host in own.network and host != own.ip


def kept(board: Board, earlier: Board) -> Board:
    """Return `board` with those of the earlier settings of which its file says nothing."""
    return dataclasses.replace(board, **{name: getattr(earlier, name) for name in _OWN if name not in board.stated})


def shown(board: Board | None) -> dict[str, str]:
    """Return the settings that the board has, as `flash` takes them."""
    if not board:
        return {}
    values = {"hostname": board.hostname, "MAC": board.mac}
    if board.ifconfig:
        address, mask, gateway, dns = board.ifconfig
        values |= {"address": str(ipaddress.IPv4Interface(f"{address}/{mask}")), "gateway": gateway, "DNS": dns}
    values["resident"] = None if board.resident is None else "yes" if board.resident else "no"
    return {name: value for name, value in values.items() if value and value != NONE}


def report(earlier: Board | None, board: Board) -> list[str]:
    before, after = shown(earlier), shown(board)
    unset = {"hostname": "the default", "MAC": "the default", "address": "DHCP", "resident": "the default"}
    lines = [
        f"Changed {name}: {before.get(name, unset.get(name, 'none'))} -> {after.get(name, unset.get(name, 'none'))}"
        for name in before | after
        if before.get(name) != after.get(name)
    ]
    same = [f"{name} {value}" for name, value in after.items() if before.get(name) == value]
    return lines + [f"Kept: {', '.join(same)}"] * bool(same)
