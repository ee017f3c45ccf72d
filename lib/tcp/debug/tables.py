"""The sockets and the neighbours, as tables."""

from ..core import engine
from ..ip import arp as neighbours
from ..ip import host
from ..ip.arp import ENTRY_BYTES, ENTRY_MAC, SECONDS_LEFT
from ..link.ethernet import MAC_BYTES
from ..transport import status
from ..udp import endpoints, queue

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Iterator
    from typing import Any

_SOCKET_ROW = "%-5s %6s %6s %-*s %-*s %s"
_ARP_ROW = "%-*s %-17s %s"
_LEAST_END_WIDTH = len("255.255.255.255:65535")
_LEAST_ADDRESS_WIDTH = len("255.255.255.255")


def _end(end: "tuple[str, int]") -> str:
    address = "*" if end[0] == "0.0.0.0" else "[%s]" % end[0] if ":" in end[0] else end[0]
    return "%s:%s" % (address, end[1] or "*")


def _socket_rows() -> "Iterator[Any]":
    yield "Proto", "Recv-Q", "Send-Q", "Local address", "Remote address", "State"
    connections: "Any" = status.each_connection()
    for each in connections:
        queued = each["unacknowledged"] + each["unsent"]
        yield "tcp", each["unread"], queued, _end(each["local"]), _end(each["remote"]), each["state"]
    for each in endpoints.in_use[:]:
        if each.port():
            with engine.lock:
                unread = sum(map(queue.size_of, each.queue.datagrams()))
                row = ("udp", unread, 0) + tuple(map(_end, status.ends(each.path))) + ("",)
            yield row


def netstat() -> None:
    """Print the sockets. Recv-Q is what the program has not read; Send-Q is what the peer has not acknowledged."""
    width = _LEAST_END_WIDTH
    for _, _, _, local, remote, _ in _socket_rows() if host.ipv6 else ():  # twice, since all rows may not fit the heap
        width = max(width, len(local), len(remote))
    for protocol, unread, queued, local, remote, state in _socket_rows():
        print((_SOCKET_ROW % (protocol, unread, queued, width, local, width, remote, state)).rstrip())


def arp() -> None:
    """Print the neighbours whose MAC addresses are known, from ARP and from IPv6's neighbour discovery."""
    with engine.lock:
        cache = bytes(neighbours.cache)
    entries = [cache[at : at + ENTRY_BYTES] for at in range(0, len(cache), ENTRY_BYTES)]
    rows = [
        (host.show(entry[:ENTRY_MAC]), entry[ENTRY_MAC : ENTRY_MAC + MAC_BYTES], entry[SECONDS_LEFT])
        for entry in sorted(entries)
        if entry[SECONDS_LEFT]
    ]
    if host.ipv6:
        from .over_ipv6 import known_neighbours

        rows += sorted(known_neighbours())
    width = max([_LEAST_ADDRESS_WIDTH] + [len(row[0]) for row in rows])
    print(_ARP_ROW % (width, "Address", "MAC", "Seconds left"))
    for address, mac, seconds in rows:
        print(_ARP_ROW % (width, address, mac.hex(":"), seconds))
