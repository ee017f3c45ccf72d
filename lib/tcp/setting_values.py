"""The values that nic.config(), ifconfig() and ipconfig() take: reading each, and refusing a bad one."""

import sys

from micropython import const

from .core import features
from .core.clock import LONGEST_SPAN_MS
from .ip import host, ipv4
from .services.dns_names import LAST_ASCII, encode
from .services.naming import checked_hostname, checked_mac
from .transport.budget import LEAST_CHUNKS
from .transport.deadlines import KEEP_COUNT, KEEP_IDLE, KEEP_INTERVAL, LONGEST_KEEP, MOST_KEEP_COUNT, R2_SYN_MS
from .transport.rings import CHUNK_BYTES

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Any

_LARGEST_BUDGET = const(1 << 20)
_MOST_CONNECTIONS = const(10_000)
_LONGEST_OPTION = const(255)  # of DHCP
_LAST_OPTION = const(254)
_MOST_OPTIONS = const(16)
_MOST_SERVERS = const(3)
_MOST_DOMAINS = const(6)
_LEAST_MTU = const(576)
_LAST_VLAN = const(4094)


def check_names(names: "tuple[str, ...]", values: "dict[str, object]", known: "dict[str, object]") -> None:
    if len(names) > 1 or names and values:
        raise TypeError("give one name to read, or keywords to set")
    for name in names or values:
        if name not in known:
            raise ValueError(f"unknown setting {name!r}: there are {', '.join(sorted(known))}")


def read_address(text: object) -> bytes:
    if parsed := isinstance(text, str) and host.parse(text.strip()):
        return parsed
    raise ValueError(f"not an IPv4 address: {text!r}")


def _host_bits(mask: bytes) -> int:
    return int.from_bytes(mask, "big") ^ 0xFFFFFFFF


def check_host(own: bytes, mask: bytes) -> None:
    host_bits = _host_bits(mask)
    if host_bits & (host_bits + 1) or own[0] >= host.MULTICAST_NET or own[0] == host.LOOPBACK_NET:
        raise ValueError("not a host's address and a subnet mask")


def _address_and_mask(value: object) -> "tuple[bytes, bytes]":
    if not isinstance(value, str):
        if not isinstance(value, (tuple, list)) or len(value) != 2:
            raise ValueError("addr4 must be like '192.0.2.5/24', or (address, mask)")
        return read_address(value[0]), read_address(value[1])
    text, _, prefix = value.partition("/")
    if "." in prefix:
        return read_address(text), read_address(prefix)
    prefix = prefix.strip()
    if not prefix:
        return read_address(text), host.mask if host.mask != host.ANY else b"\xff\xff\xff\0"
    if not prefix.isdigit() or int(prefix) > 32:
        raise ValueError(f"the prefix length must be 0-32: {value!r}")
    return read_address(text), (0xFFFFFFFF << 32 - int(prefix) & 0xFFFFFFFF).to_bytes(4, "big")


def read_addr4(value: object) -> "tuple[bytes, bytes]":
    """Return the address and the mask."""
    own, mask = _address_and_mask(value)
    host_bits = _host_bits(mask)
    if host_bits > 1 and own != host.ANY and int.from_bytes(own, "big") & host_bits in (0, host_bits):
        raise ValueError(f"that is the network's or its broadcast address: {value!r}")
    check_host(own, mask)
    return own, mask


def _texts(name: str, value: object) -> "list[str]":
    """One may stand for a list of one."""
    texts = [value] if isinstance(value, str) else value
    if not (isinstance(texts, (tuple, list, set)) and all(isinstance(text, str) for text in texts)):
        raise ValueError(f"{name} must be text, or a list of texts")
    return [text.strip() for text in texts]


def _network(text: str) -> "tuple[bytes, int]":
    start, slash, prefix = text.partition("/")
    if ":" in start:
        with features.importing():
            from .ip6.text import parse

        address = parse(start)
    else:
        address = host.parse(start)
    if not address or slash and not (prefix.isdigit() and int(prefix) <= 8 * len(address)):
        raise ValueError(f"not a network like '192.0.2.0/28' or '2001:db8::/32': {text!r}")
    return address, int(prefix) if slash else 8 * len(address)


def read_rule(networks: object, port: object) -> "tuple[int | None, tuple[tuple[bytes, int], ...] | None]":
    number = None if port is None else _whole_number("port", port, 1, 0xFFFF)
    return number, None if networks is None else tuple(map(_network, _texts("networks", networks)))


def read_servers(value: object) -> "list[str]":
    """Those of IPv6 are checked later, by its own code."""
    texts = _texts("dns", value)
    if len(texts) > _MOST_SERVERS:
        raise ValueError(f"dns takes at most {_MOST_SERVERS} servers")
    return [text for text in texts if ":" in text or read_address(text) != host.ANY]


def read_domains(value: object) -> "tuple[str, ...]":
    domains = tuple(word.rstrip(".") for text in _texts("search", value or ()) for word in text.split())
    if len(domains) > _MOST_DOMAINS:
        raise ValueError(f"search takes at most {_MOST_DOMAINS} domains")
    for domain in domains:
        try:
            encode(domain)
        except ValueError:
            raise ValueError(f"not a domain: {domain!r}")
    return domains


def _whole_number(name: str, value: object, least: int, most: int) -> int:
    if not (isinstance(value, int) and least <= value <= most):
        raise ValueError(f"{name} must be {least}-{most}")
    return value


def _connect_timeout(seconds: object) -> "dict[str, object]":
    if seconds is None:
        return {"connect_timeout": R2_SYN_MS}
    if not (isinstance(seconds, (int, float)) and 0 < seconds <= LONGEST_SPAN_MS // 1000):
        raise ValueError("connect_timeout must be seconds above 0, or None")
    return {"connect_timeout": max(round(seconds * 1000), 1)}


def _keepalive(value: object) -> "dict[str, object]":
    times: object = value
    if value is True or value in (None, False):
        times = KEEP_IDLE, KEEP_INTERVAL, KEEP_COUNT
    elif isinstance(value, int):
        times = value, min(value, KEEP_INTERVAL), KEEP_COUNT
    if not (isinstance(times, (tuple, list)) and len(times) == 3):
        raise ValueError("keepalive must be True, False, the idle seconds, or (idle, interval, count)")
    idle, interval, count = times
    return {
        "keep_alive": value or False,
        "keep_idle": _whole_number("keepalive's idle seconds", idle, 1, LONGEST_KEEP),
        "keep_interval": _whole_number("keepalive's interval", interval, 1, LONGEST_KEEP),
        "keep_count": _whole_number("keepalive's count", count, 1, MOST_KEEP_COUNT),
    }


def _vendor_class(value: object) -> bytes:
    data = value.encode() if isinstance(value, str) else b"" if value is None else value
    if not isinstance(data, bytes) or len(data) > _LONGEST_OPTION or max(data + b"\0") > LAST_ASCII:
        raise ValueError(f"vendor_class must be at most {_LONGEST_OPTION} letters of ASCII")
    return data


def _dhcp_options(codes: object) -> bytes:
    if codes is None:
        return b""
    if not isinstance(codes, (tuple, list, set)) or len(codes) > _MOST_OPTIONS:
        raise ValueError(f"dhcp_options must be a list of at most {_MOST_OPTIONS} codes, such as [43, 66]")
    return bytes(sorted({_whole_number("an option's code", code, 1, _LAST_OPTION) for code in codes}))


def read_config(name: str, value: object) -> "Any":
    """Return a keyword of nic.config() as the stack keeps it. A default for connections becomes their settings."""
    if name == "mac":
        return checked_mac(value)
    if name == "hostname":
        return checked_hostname(value)
    if name == "vendor_class":
        return _vendor_class(value)
    if name == "dhcp_options":
        return _dhcp_options(value)
    if name == "buffers":
        return _whole_number(name, value, LEAST_CHUNKS * CHUNK_BYTES, _LARGEST_BUDGET) // CHUNK_BYTES
    if name == "max_connections":
        return _whole_number(name, value, 1, _MOST_CONNECTIONS)
    if name == "mtu":
        return _whole_number(name, value, _LEAST_MTU, ipv4.HEADER_BYTES + ipv4.PAYLOAD_LIMIT) - ipv4.HEADER_BYTES
    if name == "vlan":
        if value is True:
            raise ValueError("vlan must be the VLAN's id, or None")
        return _whole_number(name, value, 1, _LAST_VLAN) if value not in (None, 0) else 0
    if name == "connect_timeout":
        return _connect_timeout(value)
    if name == "keepalive":
        return _keepalive(value)
    if name == "resident" and value not in (True, False):
        raise ValueError("resident must be True or False")
    if name == "timer" and isinstance(value, str) and not (value == "thread" and sys.platform == "esp32"):
        raise ValueError('timer must be an id, None, False, or on an ESP32 "thread"')
    return value if name == "timer" else bool(value)
