"""What the other layers ask of IPv6, once it is on. ip6/hooks.py answers. Nothing imports this at run time."""

from typing import Any, Protocol

class Ipv6Hooks(Protocol):
    send: Any  # ip6.outbound.send

    def show(self, handle: bytes | bytearray) -> str:
        """Return the address as text, or "" if this is no handle."""
    def is_own(self, handle: bytes | bytearray) -> bool: ...
    def on_link(self, handle: bytes) -> bool: ...
    def source_for(self, peer: bytes) -> bytes: ...
    def segment_size(self, offered: int) -> int:
        """Return the MSS to use towards a peer that has offered this one, or 0 for none."""
    def doubt(self, peer: bytes) -> None: ...
    def is_waiting(self) -> bool:
        """Say whether a packet waits for its neighbour's MAC address."""
    def send_fragments(self, path: bytearray, protocol: int, buffer: bytearray, length: int) -> None: ...
    def send_error(self, buffer: bytearray, length: int, kind: int) -> None:
        """As ip.icmp.send_error, with a kind of ICMP for IPv4."""
    def forget_settings(self) -> None: ...
