"""The sockets and the ARP cache, as tables."""

from ..core import engine
from ..ip import host
from ..ip.arp import ENTRY_BYTES, ENTRY_MAC, SECONDS_LEFT, cache
from ..link.ethernet import MAC_BYTES
from ..transport import status
from ..udp import endpoints

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

_SOCKET_ROW = "%-5s %6s %6s %-21s %-21s %s"
_ARP_ROW = "%-15s %-17s %s"


def _end(end: "Any") -> str:
    return "%s:%s" % ("*" if end[0] == "0.0.0.0" else end[0], end[1] or "*")


def _unread(queue: "list[bytes]") -> int:
    return sum(len(datagram) - endpoints.SENDER_BYTES for datagram in queue)


def netstat() -> None:
    """Print the sockets. Recv-Q is what the program has not read; Send-Q is what the peer has not acknowledged."""
    print(_SOCKET_ROW % ("Proto", "Recv-Q", "Send-Q", "Local address", "Remote address", "State"))
    rows: "list[Any]" = status.connections()
    for row in rows:
        queued = row["unacknowledged"] + row["unsent"]
        print(_SOCKET_ROW % ("tcp", row["unread"], queued, _end(row["local"]), _end(row["remote"]), row["state"]))
    with engine.lock:
        rows = [(status.ends(each.path), _unread(each.queue)) for each in endpoints.in_use if each.port()]
    for (local, remote), unread in rows:
        print((_SOCKET_ROW % ("udp", unread, 0, _end(local), _end(remote), "")).rstrip())


def arp() -> None:
    """Print the neighbours whose MAC addresses are known."""
    with engine.lock:
        entries = [bytes(cache[at : at + ENTRY_BYTES]) for at in range(0, len(cache), ENTRY_BYTES)]
    print(_ARP_ROW % ("Address", "MAC", "Seconds left"))
    for entry in sorted(entries):
        if entry[SECONDS_LEFT]:
            mac = entry[ENTRY_MAC : ENTRY_MAC + MAC_BYTES].hex(":")
            print(_ARP_ROW % (host.show(entry[:ENTRY_MAC]), mac, entry[SECONDS_LEFT]))
