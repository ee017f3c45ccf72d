"""A line for each TCP segment on the cable, and for each change of a connection's state."""

import struct
import time

from micropython import const

from ..core.records import view
from ..ip import host, ipv4, paths
from ..ip.ipv4 import DESTINATION, SOURCE, Ipv4
from ..ip.paths import LOCAL_PORT, PATH_BYTES, PEER_PORT
from ..link import ethernet
from ..link.ethernet import Ethernet
from ..transport import status, table
from ..transport.segment import HEADER_BYTES, SEG_SEQ, Tcp
from ..transport.tcb import TIME_WAIT
from ..wire.frames import FRAME_AT, IP_AT, TRANSPORT_AT, outgoing
from . import recorder

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Any

    from ..transport.tcb import Connection

_FLAGS = ("FIN", "SYN", "RST", "PSH", "ACK", "URG", "ECE", "CWR")
_STATES = status.STATES.split()


def trace(on: bool = True, port: "int | None" = None) -> None:
    """Start or stop the trace, which prints in the background. With `port`, only for that local or remote port."""
    if on not in (True, False):
        raise ValueError("use trace(), trace(False) or trace(port=80)")
    if on and host.ipv6:
        from . import over_ipv6  # noqa: F401  (now, and not deep in the C stack as a frame passes)
    recorder.use(_Tracer(port) if on else None)


def _segment_in(buffer: bytearray) -> "tuple[bytes, bytes, int, int] | None":
    """Return a TCP packet's source and destination, the size of its header, and that of the rest."""
    kind, packet = view(Ethernet, buffer, FRAME_AT).kind, view(Ipv4, buffer, IP_AT)
    if kind == ethernet.IPV6 and host.ipv6:
        from .over_ipv6 import segment_in

        return segment_in(buffer)
    if kind != ethernet.IPV4 or packet.protocol != ipv4.TCP or packet.fragment & ipv4.FRAGMENT_OFFSET:
        return None
    size = packet.header_words * 4
    return bytes(buffer[SOURCE:DESTINATION]), bytes(buffer[DESTINATION:TRANSPORT_AT]), size, packet.length - size


class _Tracer(recorder.Recorder):
    """A note is a path (see ip/paths.py), with the time and either a segment's header or two states."""

    def __init__(self, port: "int | None") -> None:
        super().__init__()
        self._port = port
        self._began = time.ticks_ms()
        self._reported = 0
        self._states = {each: each.tcb.state for each in table.connections() if self._wanted(each.words)}
        self._last: "Connection | None" = None  # that of the last segment, which may have changed its state since

    def _wanted(self, path: "bytes | bytearray") -> bool:
        return self._port in (None, paths.port(path, LOCAL_PORT), paths.port(path, PEER_PORT))

    def observe(self, buffer: bytearray, length: int) -> None:
        sent = buffer is outgoing
        if (frame := view(Ethernet, buffer, FRAME_AT)).kind == ethernet.VLAN and ethernet.vlan:
            is_ours = frame.tag & ethernet.VLAN_ID_MASK == ethernet.vlan
            buffer, length = buffer[ethernet.TAG_BYTES :], length - ethernet.TAG_BYTES if is_ours else 0
        if not (length and (found := _segment_in(buffer))):
            return
        source, destination, ip_header, size = found
        if length < ethernet.HEADER_BYTES + ip_header + HEADER_BYTES:
            return
        at = IP_AT + ip_header
        segment = view(Tcp, buffer, at)
        if sent:
            path = paths.new_path(source, segment.source_port, destination, segment.destination_port)
        else:
            path = paths.new_path(destination, segment.destination_port, source, segment.source_port)
        if not self._wanted(path):
            return
        self._note_state(self._last)
        self._last = table.find(path)
        self._note_state(self._last)
        size -= segment.header_words * 4
        self._note(path, (sent, size, bytes(buffer[at : at + HEADER_BYTES])))

    def idle(self) -> None:
        for connection in list(self._states):  # a timeout changes a state with no segment
            self._note_state(connection)
        if self.dropped != self._reported:
            self.keep(b"", self.dropped - self._reported)
            self._reported = self.dropped

    def _note_state(self, connection: "Connection | None") -> None:
        if not connection:
            return
        before, state = self._states.get(connection), connection.tcb.state
        if state <= TIME_WAIT:  # it has left the table
            self._states.pop(connection, None)
            self._last = None if connection is self._last else self._last
        else:
            self._states[connection] = state
        if state != before:
            first = "LISTEN" if connection.tcb.passive else "CLOSED"
            self._note(connection.words[:PATH_BYTES], (first if before is None else _STATES[before], _STATES[state]))

    def _note(self, path: bytearray, what: "tuple[str, str] | tuple[bool, int, bytes]") -> None:
        if self.has_room(len(path)):
            self.keep(bytes(path), (time.ticks_diff(time.ticks_ms(), self._began), what))

    def describe(self, data: bytes, detail: "Any") -> str:
        if not data:
            return "(%d lines lost: the serial port is too slow)\n" % detail
        milliseconds, what = detail
        start = "%4d.%03d :%d" % (milliseconds // 1000, milliseconds % 1000, paths.port(data, LOCAL_PORT))
        address = host.show(paths.peer_address(data))
        peer = ("[%s]:%d" if ":" in address else "%s:%d") % (address, paths.port(data, PEER_PORT))
        if len(what) == 2:
            return "%s    %s %s to %s\n" % (start, peer, what[0], what[1])
        sent, size, header = what
        segment = view(Tcp, header)
        seq, ack = struct.unpack_from("!II", header, SEG_SEQ - TRANSPORT_AT)
        names = ",".join(name for bit, name in enumerate(_FLAGS) if segment.flags >> bit & 1)
        arrow = "->" if sent else "<-"
        return "%s %s %s %s seq=%d ack=%d win=%d len=%d\n" % (start, arrow, peer, names, seq, ack, segment.window, size)
