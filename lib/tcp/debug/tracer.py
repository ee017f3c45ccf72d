"""A line for each TCP segment on the cable, and for each change of a connection's state."""

import struct
import time

from micropython import const

from ..ip import host
from ..transport import status, table
from ..transport.tcb import TIME_WAIT
from ..wire.frames import outgoing
from . import recorder

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Any

_IP = const(20)  # where the IPv4 header starts in a frame buffer
_TCP = const(6)
_FLAGS = ("FIN", "SYN", "RST", "PSH", "ACK", "URG", "ECE", "CWR")
_STATES = status.STATES.split()


def trace(on: bool = True, port: "int | None" = None) -> None:
    """Start or stop the trace, which prints in the background. With `port`, only for that local or remote port."""
    if on not in (True, False):
        raise ValueError("use trace(), trace(False) or trace(port=80)")
    recorder.use(_Tracer(port) if on else None)


class _Tracer(recorder.Recorder):
    """A note is a path (see ip/ipv4.py), with the time and either a segment's header or two states."""

    def __init__(self, port: "int | None") -> None:
        super().__init__()
        self._port = port
        self._began: "Any" = time.ticks_ms()
        self._reported = 0
        self._states = {each: each.tcb.state for each in table.connections() if self._wanted(each.words)}
        self._last: "Any" = None  # the connection of the last segment, which may have changed its state since

    def _wanted(self, path: "bytes | bytearray") -> bool:
        return self._port is None or self._port in struct.unpack_from("!HH", path, 12)

    def observe(self, buffer: bytearray, length: int) -> None:
        header = (buffer[_IP] & 15) * 4
        is_tcp = buffer[18] == 8 and buffer[19] == 0 and buffer[_IP + 9] == _TCP
        if not is_tcp or length < 14 + header + 20 or buffer[_IP + 6] & 0x1F or buffer[_IP + 7]:
            return
        at = _IP + header
        source, destination, sent = buffer[_IP + 12 : _IP + 16], buffer[_IP + 16 : _IP + 20], buffer is outgoing
        if sent:
            path = source + destination + bytes(4) + buffer[at + 2 : at + 4] + buffer[at : at + 2]
        else:
            path = destination + source + bytes(4) + buffer[at : at + 4]
        if not self._wanted(path):
            return
        self._note_state(self._last)
        self._last = table.find(path)
        self._note_state(self._last)
        size = (buffer[_IP + 2] << 8 | buffer[_IP + 3]) - header - (buffer[at + 12] >> 4) * 4
        self._note(path, (sent, size, bytes(buffer[at + 4 : at + 16])))

    def idle(self) -> None:
        for connection in list(self._states):  # a timeout changes a state with no segment
            self._note_state(connection)
        if self.dropped != self._reported:
            self.keep(b"", self.dropped - self._reported)
            self._reported = self.dropped

    def _note_state(self, connection: "Any") -> None:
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
            self._note(connection.words[:16], (first if before is None else _STATES[before], _STATES[state]))

    def _note(self, path: bytearray, what: "Any") -> None:
        if self.has_room(len(path)):
            self.keep(bytes(path), (time.ticks_diff(time.ticks_ms(), self._began), what))

    def describe(self, data: bytes, detail: "Any") -> str:
        if not data:
            return "(%d lines lost: the serial port is too slow)\n" % detail
        milliseconds, what = detail
        remote_port, local_port = struct.unpack_from("!HH", data, 12)
        start = "%4d.%03d :%d" % (milliseconds // 1000, milliseconds % 1000, local_port)
        peer = "%s:%d" % (host.show(data[4:8]), remote_port)
        if len(what) == 2:
            return "%s    %s %s to %s\n" % (start, peer, what[0], what[1])
        sent, size, header = what
        seq, ack, flags, window = struct.unpack("!IIHH", header)
        names = ",".join(name for bit, name in enumerate(_FLAGS) if flags >> bit & 1)
        arrow = "->" if sent else "<-"
        return "%s %s %s %s seq=%d ack=%d win=%d len=%d\n" % (start, arrow, peer, names, seq, ack, window, size)
