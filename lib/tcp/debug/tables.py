"""The sockets and the ARP cache, as tables."""

import binascii
import sys

from ..core import engine
from ..ip import arp as neighbours
from ..ip import host
from ..transport import status

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

_SOCKET_ROW = "%-5s %6s %6s %-21s %-21s %s"
_ARP_ROW = "%-15s %-17s %s"


def _end(end: "Any") -> str:
    return "%s:%s" % ("*" if end[0] == "0.0.0.0" else end[0], end[1] or "*")


def netstat() -> None:
    """Print the sockets. Recv-Q is what the program has not read; Send-Q is what the peer has not acknowledged."""
    print(_SOCKET_ROW % ("Proto", "Recv-Q", "Send-Q", "Local address", "Remote address", "State"))
    rows: "list[Any]" = status.connections()
    for row in rows:
        queued = row["unacknowledged"] + row["unsent"]
        print(_SOCKET_ROW % ("tcp", row["unread"], queued, _end(row["local"]), _end(row["remote"]), row["state"]))
    if udp := sys.modules.get(__name__.replace("debug.tables", "transport.udp")):  # without loading it
        with engine.lock:
            rows = [
                (status.ends(each.path), sum(len(one) - udp.SENDER for one in each.queue)) for each in udp.endpoints
            ]
        for (local, remote), unread in rows:
            if local[1]:
                print((_SOCKET_ROW % ("udp", unread, 0, _end(local), _end(remote), "")).rstrip())


def arp() -> None:
    """Print the neighbours whose MAC addresses are known."""
    with engine.lock:
        entries = [bytes(entry) for entry in neighbours.cache.values()]
    print(_ARP_ROW % ("Address", "MAC", "Seconds left"))
    for entry in sorted(entries, key=lambda entry: entry[8:]):
        print(_ARP_ROW % (host.show(entry[8:]), binascii.hexlify(entry[:6], ":").decode(), entry[7]))
