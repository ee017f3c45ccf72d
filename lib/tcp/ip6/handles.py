"""Four bytes that stand for an IPv6 address, so that TCP, UDP and the sockets need no second form.

    IPV6_NET or IPV6_GROUP_NET | its slot in the table | two bytes that give it the address's checksum

A pseudo-header with handles therefore has the same sum as the real one, and no checksum needs
correcting (as in RFC 6296). Those bytes also expose a handle whose slot has gone to another address.
"""

from micropython import const

from ..core import clock
from ..core.counters import count, traffic
from ..core.records import fixed
from ..ip import host
from ..ip.paths import IPV6_GROUP_NET, IPV6_NET
from ..wire.checksum import checksum
from ..wire.memory import copy
from . import mld, state
from .address import ADDRESS_BYTES, LOOPBACK, is_host, is_multicast
from .words import find_address

SLOTS = const(96)
SLOT = const(1)  # in a handle

# An entry of the table begins with the address.
HANDLE = ADDRESS_BYTES
ROLE = HANDLE + 4
ENTRY_BYTES = const(24)
TABLE_BYTES = const(SLOTS * ENTRY_BYTES)

# Roles
FREE = const(0)  # until the slot is used again, its handle can still be read
STRANGER = const(1)  # a packet may come from it
USABLE = const(2)  # a packet may come to it
_NEITHER = const(3)

table = fixed(TABLE_BYTES)
lent: "list[bytes]" = []  # the last ones that the program was given, which may be on their way to a socket
_wanted = fixed(ADDRESS_BYTES)  # word-aligned, which a constant need not be
_last_taken = 0
_newest = _newest_frame = -1  # the entry that was last put to use, and traffic.received at that time
full_at = -1  # clock.seconds; within that second, it is not worth looking for unused slots again


def _role(address: bytes) -> int:
    if own := state.find(address):
        return USABLE if own.usable else _NEITHER
    return STRANGER if is_host(address) else _NEITHER


def review() -> None:
    """This host's addresses have changed."""
    for at in range(0, TABLE_BYTES, ENTRY_BYTES):
        if table[at + ROLE]:
            table[at + ROLE] = _role(bytes(table[at : at + ADDRESS_BYTES]))


def _entry(address: bytes) -> int:
    copy(_wanted, address, 0, 0, ADDRESS_BYTES)
    return find_address(table, _wanted, 0, ENTRY_BYTES, TABLE_BYTES)


def _free_slot() -> int:
    global _last_taken
    for step in range(1, SLOTS + 1):
        slot = (_last_taken + step) % SLOTS
        if not table[slot * ENTRY_BYTES + ROLE]:
            _last_taken = slot
            return slot
    return -1


def _free_unused() -> None:
    from . import holders

    addresses = [each.address for each in state.own] + mld.stacks_groups() + state.name_servers.items + [LOOPBACK]
    held = set(filter(None, [known(address) for address in addresses] + lent + list(host.dns)))
    holders.add_to(held)
    state.route_known = False
    for at in range(0, TABLE_BYTES, ENTRY_BYTES):
        if bytes(table[at + HANDLE : at + ROLE]) not in held:
            table[at + ROLE] = FREE


def _add(address: bytes) -> int:
    global full_at
    slot = _free_slot()
    if slot < 0 and full_at != clock.seconds:
        _free_unused()
        slot = _free_slot()
    if slot < 0:
        full_at = clock.seconds
        count("ip6_too_many_peers")
        return -1
    start = (IPV6_GROUP_NET if is_multicast(address) else IPV6_NET) << 8 | slot
    rest = checksum(address, start ^ 0xFFFF, 0, ADDRESS_BYTES) ^ 0xFFFF
    at = slot * ENTRY_BYTES
    table[at : at + ROLE] = address + start.to_bytes(2, "big") + rest.to_bytes(2, "big")
    return at


def known(address: bytes) -> bytes:
    """Return the address's handle if it has one, or else b""."""
    at = _entry(address)
    return bytes(table[at + HANDLE : at + ROLE]) if at >= 0 and table[at + HANDLE] else b""


def obtain(address: bytes) -> bytes:
    """Return the handle of any address but ::, or b"" if every slot is in use."""
    global _newest, _newest_frame
    at = _entry(address)
    if at < 0 and (at := _add(address)) < 0:
        return b""
    if not table[at + ROLE]:
        table[at + ROLE] = _role(address)
        _newest, _newest_frame = at, traffic.received
    return bytes(table[at + HANDLE : at + ROLE])


def take_back(path: bytearray, at: int) -> None:
    """The packet that has just arrived is dropped. If it was given this handle, the slot is free again."""
    if _newest_frame == traffic.received and _newest == path[at + SLOT] * ENTRY_BYTES:
        table[_newest + ROLE] = FREE


def address_of(handle: "bytes | bytearray", at: int = 0) -> bytes:
    """Return the address behind the four bytes at `at`, or b"" if they are no handle."""
    entry = handle[at + SLOT] * ENTRY_BYTES
    if handle[at] >= IPV6_NET and entry < TABLE_BYTES and table[entry + HANDLE : entry + ROLE] == handle[at : at + 4]:
        return bytes(table[entry : entry + ADDRESS_BYTES])
    return b""
