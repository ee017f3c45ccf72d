"""The TCP connections in a capture file, each direction as a series of segments."""

import contextlib
import ipaddress
import logging
from dataclasses import dataclass, field
from pathlib import Path

from scapy.error import Scapy_Exception
from scapy.layers.inet import IP, TCP
from scapy.layers.inet6 import IPv6, IPv6ExtHdrDestOpt, IPv6ExtHdrHopByHop, IPv6ExtHdrRouting
from scapy.packet import Packet
from scapy.utils import PcapReader

from .errors import ToolError

SEQUENCE_SPACE = 1 << 32


@dataclass(frozen=True)
class Segment:
    time: float  # seconds since the connection's first frame
    start: int  # bytes since the direction's first sequence number, as are `end` and the fields of Acknowledgement
    end: int
    again: bool  # some of it was seen before


@dataclass(frozen=True)
class Acknowledgement:
    time: float
    acknowledged: int
    window_edge: int
    selective: list[tuple[int, int]]


@dataclass
class Direction:
    """What one end sent, and what the other end said about it."""

    sender: str
    receiver: str
    segments: list[Segment] = field(default_factory=list)
    acknowledgements: list[Acknowledgement] = field(default_factory=list)
    initial: int | None = None
    highest: int = 0
    window_shift: int | None = None  # from the sender's SYN

    @property
    def size(self) -> int:
        return sum(segment.end - segment.start for segment in self.segments)

    def relative(self, number: int) -> int:
        """Of the offsets that a 32-bit sequence number can mean, return the one nearest to the data so far."""
        if self.initial is None:
            self.initial = number
        half = SEQUENCE_SPACE // 2
        return self.highest + (number - self.initial - self.highest + half) % SEQUENCE_SPACE - half


class Connection:
    def __init__(self, first: str, second: str, began: float) -> None:
        self.directions = {first: Direction(first, second), second: Direction(second, first)}
        self.began = began

    def busiest_from(self, address: str | None) -> Direction | None:
        """Return the direction with most data; given an address, with or without a port, only one from there."""
        directions = self.directions.values()
        address = address and _as_shown(address)
        wanted = [each for each in directions if address in (None, each.sender, each.sender.rpartition(":")[0])]
        return max(wanted, key=lambda direction: direction.size, default=None)

    def add(self, time: float, sender: str, tcp: TCP, length: int) -> None:
        forward = self.directions[sender]
        backward = self.directions[forward.receiver]
        options = dict(option for option in tcp.options if len(option) == 2)
        time -= self.began
        start = forward.relative((tcp.seq + bool(tcp.flags.S)) % SEQUENCE_SPACE)
        if tcp.flags.S and isinstance(shift := options.get("WScale"), int):
            forward.window_shift = min(shift, 14)
        if length:
            forward.segments.append(Segment(time, start, start + length, again=start < forward.highest))
            forward.highest = max(forward.highest, start + length)
        if tcp.flags.A and not tcp.flags.R:
            scaled = backward.window_shift is not None and not tcp.flags.S  # RFC 7323 section 2.2
            window = tcp.window << (forward.window_shift or 0) * scaled
            acknowledged = backward.relative(tcp.ack)
            edges = [backward.relative(edge) for edge in options.get("SAck") or ()]
            blocks = list(zip(edges[::2], edges[1::2]))
            backward.acknowledgements.append(Acknowledgement(time, acknowledged, acknowledged + window, blocks))


def _as_shown(text: str) -> str:
    """Put an IPv6 address, which may have brackets and then a port, in its shortest form and in brackets."""
    address, _, port = text.strip().removeprefix("[").partition("]")
    with contextlib.suppress(ValueError):
        return f"[{ipaddress.IPv6Address(address.partition('%')[0])}]{port}"
    return text.strip()


def _segment_in(frame: Packet) -> tuple[str, str, TCP, int] | None:
    """Return the sender, the receiver, the segment and the length of its data, of which a capture may hold none."""
    ip = next((layer for layer in frame.iterpayloads() if isinstance(layer, IP | IPv6)), None)
    if ip is None:
        return None
    tcp, length = ip.payload, ip.plen if isinstance(ip, IPv6) else ip.len - 4 * ip.ihl
    while isinstance(tcp, IPv6ExtHdrHopByHop | IPv6ExtHdrRouting | IPv6ExtHdrDestOpt):
        tcp, length = tcp.payload, length - 8 * (tcp.len + 1)
    if not isinstance(tcp, TCP) or tcp.dataofs is None:
        return None
    return f"{_as_shown(ip.src)}:{tcp.sport}", f"{_as_shown(ip.dst)}:{tcp.dport}", tcp, length - 4 * tcp.dataofs


def read(path: Path) -> list[Connection]:
    """Return the connections in the order in which they began."""
    logging.getLogger("scapy").setLevel(logging.ERROR)
    connections: list[Connection] = []
    current: dict[frozenset[str], Connection] = {}
    try:
        with PcapReader(str(path)) as frames:
            for frame in frames:
                if not (found := _segment_in(frame)):
                    continue
                sender, receiver, tcp, length = found
                ends = frozenset((sender, receiver))
                if ends not in current or _reopens(current[ends].directions[sender], tcp):
                    current[ends] = Connection(sender, receiver, float(frame.time))
                    connections.append(current[ends])
                current[ends].add(float(frame.time), sender, tcp, max(length, 0))
    except OSError as error:
        raise ToolError(f"Cannot read {path}: {error.strerror}.")
    except Scapy_Exception:
        raise ToolError(f"{path} is not a pcap or pcapng file.", "`tcpboard capture FILE` records one.")
    return connections


def _reopens(direction: Direction, tcp: TCP) -> bool:
    """Say whether this SYN starts a new connection between the same two ports."""
    opening = tcp.flags.S and not tcp.flags.A
    return bool(opening) and direction.initial not in (None, (tcp.seq + 1) % SEQUENCE_SPACE)
