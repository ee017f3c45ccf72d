"""The IPv6 keywords of nic.ipconfig(). The rest of the layer loads only if one of them switches it on."""

from ..ip import host
from . import switch, text
from .address import ADDRESS_BYTES, PREFIX_BYTES, UNSPECIFIED, is_host


def _host_address(value: object) -> bytes:
    address = isinstance(value, str) and text.parse(value.strip())
    if not (address and is_host(address)):
        raise ValueError(f"not the IPv6 address of a host: {value!r}")
    return address


def _address_and_length(value: object) -> "tuple[bytes, int]":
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


def write(values: "dict[str, object]", name_servers: "list[str]") -> "dict[str, bytes]":
    """Nothing changes unless all of these are right. Return the handle of each server."""
    fixed = None if values.get("addr6") is None else _address_and_length(values["addr6"])
    servers = {each: _host_address(each) for each in name_servers}
    if values.get("prefer", 4) not in (4, 6):
        raise ValueError("prefer must be 4 or 6")
    if "autoconf6" in values:
        switch.automatic = bool(values["autoconf6"])
    if fixed or servers or values.get("autoconf6") or values.get("prefer") == 6:
        switch.on()
    if not host.ipv6:
        return {}
    from . import configuration, names, state

    if "prefer" in values:
        state.preferred = values["prefer"] == 6
    if "autoconf6" in values:
        configuration.set_autoconf(switch.automatic)
    if "addr6" in values:
        configuration.set_fixed(fixed)
    return {each: names.handle_of(servers[each]) for each in servers}
