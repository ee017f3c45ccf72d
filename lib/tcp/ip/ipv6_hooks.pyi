"""What the other layers ask of IPv6, once it is on. ip6/hooks.py answers. Nothing imports this at run time."""

from typing import Any, Protocol

class Ipv6Hooks(Protocol):
    send: Any  # ip6.outbound.send
    note_read: Any  # these two are of ip6.flows
    source_of_flow: Any

    def show(self, handle: bytes | bytearray) -> str:
        """Return the address as text, or "" if this is no handle."""
    def is_own(self, handle: bytes | bytearray) -> bool: ...
    def on_link(self, handle: bytes) -> bool: ...
    def source_for(self, peer: bytes) -> bytes: ...
    def segment_size(self, offered: int) -> int:
        """Return the MSS to use towards a peer that has offered this one, or 0 for none."""
    def doubt(self, peer: bytes) -> None: ...
    def send_fragments(self, path: bytearray, protocol: int, buffer: bytearray, length: int) -> None: ...
    def send_error(self, buffer: bytearray, length: int, kind: int) -> None:
        """As ip.icmp.send_error, with a kind of ICMP for IPv4."""
    def join(self, group: bytes) -> None:
        """Listen to a group, given as its sixteen bytes, until leave() has been called as often."""
    def leave(self, group: bytes) -> None: ...
    def forget_settings(self) -> None: ...
