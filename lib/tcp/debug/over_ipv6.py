"""The IPv6 halves of ping(), arp() and trace(). This loads only while IPv6 is on."""

from ..core import clock, engine
from ..core.records import view
from ..ip import ipv4
from ..ip.paths import LOCAL, PEER
from ..ip6 import handles, icmp6, neighbours, text
from ..ip6.address import UNSPECIFIED
from ..ip6.packet import DESTINATION, HEADER_BYTES, PAYLOAD_AT, SOURCE, Ipv6
from ..wire.frames import IP_AT

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any


def send_echo(path: bytearray, body: bytes) -> None:
    icmp6.send(handles.address_of(path, LOCAL), handles.address_of(path, PEER), icmp6.ECHO, body)


def reply_observer(path: bytearray, body: bytes, heard: "Callable[[], object]") -> "tuple[list[Any], object]":
    """Return a list of observers, and one for it that calls `heard` when the peer repeats `body`."""
    wanted = handles.address_of(path, PEER), body
    return icmp6.reply_observers, lambda *reply: reply == wanted and heard()


def known_neighbours() -> "list[tuple[str, bytes, int]]":
    """Return each one's address, its MAC address, and for how many seconds it is taken to be there."""
    with engine.lock:
        return [
            (text.show(address), entry.mac, max(entry.reachable_until - clock.seconds, 0))
            for address, entry in neighbours.cache.items()
        ]


def segment_in(buffer: bytearray) -> "tuple[bytes, bytes, int, int] | None":
    """Return the handles of a TCP packet's source and destination, the size of its header, and that of the rest."""
    packet = view(Ipv6, buffer, IP_AT)
    addresses = bytes(buffer[SOURCE:DESTINATION]), bytes(buffer[DESTINATION:PAYLOAD_AT])
    if packet.next_header != ipv4.TCP or UNSPECIFIED in addresses:
        return None
    source, destination = map(handles.obtain, addresses)
    return (source, destination, HEADER_BYTES, packet.length) if source and destination else None
