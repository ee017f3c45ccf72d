"""This host's addresses. An address is four bytes."""

import errno

from micropython import const

from ..core import engine
from ..core.hot import frequent
from ..core.records import fixed, part
from ..link import ethernet
from ..wire.memory import copy
from .paths import ADDRESS_BYTES, IPV6_GROUP_NET, IPV6_NET, PEER_PORT, peer_address, port

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from collections.abc import Callable

    from .ipv6_hooks import Ipv6Hooks

ANY = b"\0\0\0\0"
ANY_VERSION = b"\0\0\0\6"  # "" or "::" (see WITH_IPV6 in paths.py)
BROADCAST = b"\xff\xff\xff\xff"
LINK_LOCAL_PREFIX = b"\xa9\xfe"
LOOPBACK_NET = const(127)  # first bytes
MULTICAST_NET = const(224)
RESERVED_NET = const(240)
_TWO_HOSTS = const(254)  # a mask's last byte
_ALL = const(-1)

address = mask = gateway = ANY
version = 0  # of those three
words = fixed(12)  # for wire.memory.same_word
OWN = const(0)
SUBNET_BROADCAST = const(4)
_NEXT_BROADCAST = const(8)  # while it is worked out
_subnet_broadcast = part(words, SUBNET_BROADCAST, ADDRESS_BYTES)

dns: "tuple[bytes, ...]" = ()
domains: "tuple[str, ...]" = ()  # to search, in place of the lease's
contested = False  # another host has answered the probes for a fixed address
answers_pings = True
groups: "list[bytes]" = []  # multicast groups, each as often as it was joined
reports_due: "dict[bytes, int]" = {}  # clock.now, when IGMP is to report a group
rejoining: "list[bytes]" = []  # those that it is to report anew
igmp_v1_until = 0  # clock.seconds, while a router of version 1 is present
changes: "list[Callable[[], object]]" = []  # run under the lock when the address has changed
link_ups: "list[Callable[[], object]]" = []  # run under the lock when the cable comes up
_changes_due = _link_ups_due = 0  # a bit for each job that has yet to come to its end
ipv6: "Ipv6Hooks | None" = None
NOTHING_SHOWN = last_shown = ANY, "0.0.0.0"


def configure(new_address: bytes, new_mask: bytes, new_gateway: bytes) -> None:
    """This allocates nothing, so that an address can be given up in a full heap."""
    global address, mask, gateway, version, _changes_due
    for at in range(ADDRESS_BYTES):  # a subnet of one or two hosts has no broadcast address (RFC 3021)
        words[_NEXT_BROADCAST + at] = new_address[at] | new_mask[at] ^ 0xFF if new_mask[-1] < _TWO_HOSTS else 0xFF
    due = _changes_due if new_address == address else _ALL
    ethernet.forget_address()
    copy(words, new_address, OWN, 0, ADDRESS_BYTES)
    copy(words, words, SUBNET_BROADCAST, _NEXT_BROADCAST, ADDRESS_BYTES)
    address, mask, gateway = new_address, new_mask, new_gateway
    version += 1
    _changes_due = due
    tell_of_changes()


def note_change() -> None:
    """One of this host's other addresses has come or gone."""
    global _changes_due
    _changes_due = _ALL
    tell_of_changes()


def note_link_up() -> None:
    global _link_ups_due
    _link_ups_due = _ALL


def _run_due(jobs: "list[Callable[[], object]]", due: int) -> int:
    """Return the bits of the jobs that have failed."""
    failed = 0
    for index in range(len(jobs)):
        if due & 1 << index and not engine.attempt(jobs[index]):
            failed |= 1 << index
    return failed


def tell_of_changes() -> None:
    """As a task, this makes good any job that has failed."""
    global _changes_due, _link_ups_due
    if _changes_due or _link_ups_due:
        _changes_due = _run_due(changes, _changes_due)
        _link_ups_due = _run_due(link_ups, _link_ups_due)


def parse(text: str) -> "bytes | None":
    """Return the address that dotted `text` names, or None if it is something else."""
    numbers = text.split(".")
    for number in numbers:
        if len(numbers) != 4 or not number.isdigit() or int(number) > 255:
            return None
    return bytes(map(int, numbers))


@frequent
def show(raw: "bytes | bytearray") -> str:
    global last_shown
    if ipv6 and (text := ipv6.show(raw)):
        return text
    shown = last_shown
    if raw != shown[0]:  # a server meets the same peer again and again
        last_shown = shown = bytes(raw), "%d.%d.%d.%d" % tuple(ANY if raw == ANY_VERSION else raw[:4])
    return shown[1]


@frequent
def show_peer(path: "bytes | bytearray") -> "tuple[str, int]":
    return show(peer_address(path)), port(path, PEER_PORT)


def on_link(peer: "bytes | bytearray") -> bool:
    """A link-local address is on the link whatever this host's is (RFC 3927 section 2.6.2)."""
    for at in range(4):
        if (peer[at] ^ address[at]) & mask[at]:
            return peer.startswith(LINK_LOCAL_PREFIX)
    return True


def is_multicast(peer: "bytes | bytearray") -> bool:
    return MULTICAST_NET <= peer[0] < RESERVED_NET


def is_group(peer: "bytes | bytearray") -> bool:
    """Say whether this is a broadcast or multicast address, or any other that no IPv4 host can have."""
    return peer[0] >= MULTICAST_NET or peer == _subnet_broadcast


def is_own(local: "bytes | bytearray") -> bool:
    return local == address or local[0] == LOOPBACK_NET or ipv6 is not None and ipv6.is_own(local)


def source_for(peer: bytes) -> bytes:
    """Return the address to send to `peer` from (RFC 1122 section 3.3.4.3)."""
    if peer[0] == LOOPBACK_NET:
        return peer
    if ipv6 and IPV6_NET <= peer[0] <= IPV6_GROUP_NET:
        return ipv6.source_for(peer)
    if address == ANY:
        raise OSError(errno.EHOSTUNREACH, "no address yet")
    if gateway == ANY and not (is_group(peer) or on_link(peer)):
        raise OSError(errno.EHOSTUNREACH, "no gateway")
    return address
