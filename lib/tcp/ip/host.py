"""This host's addresses. Outside viper, an address is four bytes."""

import errno

from micropython import const

from ..link.ethernet import forget_last

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from collections.abc import Callable

ANY = b"\0\0\0\0"
BROADCAST = b"\xff\xff\xff\xff"

words = bytearray(12)  # address, mask and gateway, for viper
address = mask = gateway = ANY
dns: "tuple[bytes, ...]" = ()
_shown = ANY, "0.0.0.0"
groups: "dict[bytes, int]" = {}  # multicast groups, and how often each was joined
changes: "list[Callable[[], object]]" = []  # run under the lock when the address has changed
link_ups: "list[Callable[[], object]]" = []  # run under the lock when the cable comes up


def configure(new_address: bytes, new_mask: bytes, new_gateway: bytes) -> None:
    global address, mask, gateway
    changed = new_address != address
    forget_last()
    words[:] = new_address + new_mask + new_gateway
    address, mask, gateway = new_address, new_mask, new_gateway
    if changed:
        for change in changes:
            change()


def parse(text: str) -> "bytes | None":
    """Return the address that dotted `text` names, or None if it is something else."""
    parts = text.split(".")
    if len(parts) == 4 and all(part.isdigit() and int(part) < 256 for part in parts):
        return bytes(map(int, parts))
    return None


def show(raw: "bytes | bytearray") -> str:
    global _shown
    shown = _shown
    if raw != shown[0]:  # a server meets the same peer again and again
        _shown = shown = bytes(raw), "%d.%d.%d.%d" % tuple(raw[:4])
    return shown[1]


def on_link(peer: bytes) -> bool:
    return not any((peer[i] ^ address[i]) & mask[i] for i in range(4))


def is_group(peer: bytes) -> bool:
    """Say whether this is a broadcast or multicast address."""
    return peer[0] >= 224 or mask[3] < 254 and on_link(peer) and all(peer[i] | mask[i] == 255 for i in range(4))


def is_own(local: bytes) -> bool:
    return local == address or local[0] == 127


def source_for(peer: bytes) -> bytes:
    """Return the address to send to `peer` from (RFC 1122 section 3.3.4.3)."""
    if peer[0] == 127:
        return peer
    if address == ANY:
        raise OSError(errno.EHOSTUNREACH, "no address yet")
    if gateway == ANY and peer[0] < 224 and not on_link(peer):
        raise OSError(errno.EHOSTUNREACH, "no gateway")
    return address
