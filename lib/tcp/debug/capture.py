"""The board's half of `tcpboard capture`: each frame as a line of text among the program's own output.

A line is a record separator (0x1e) and then, in base64: the microseconds since the last record (4 bytes), the
frames dropped so far (4), the frame's length (2), and its first bytes. A length of 0 only keeps time and count.
"""

import binascii
import struct
import time

from micropython import const

from ..wire.frames import FRAME_AT
from .recorder import Recorder

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Any


class Capture(Recorder):
    def __init__(self, snap_length: int) -> None:
        super().__init__()
        self._snap_length = snap_length
        self._last = time.ticks_us()
        self._reported = 0

    def observe(self, buffer: bytearray, length: int) -> None:
        size = min(length, self._snap_length)
        if self.has_room(size):
            self.keep(bytes(memoryview(buffer)[FRAME_AT : FRAME_AT + size]), (time.ticks_us(), length))

    def idle(self) -> None:
        now = time.ticks_us()
        if self.dropped != self._reported or time.ticks_diff(now, self._last) > 1_000_000:  # ticks_us wraps soon
            self._reported = self.dropped
            self.keep(b"", (now, 0))

    def describe(self, data: bytes, detail: "Any") -> str:
        moment, length = detail
        header = struct.pack("<IIH", time.ticks_diff(moment, self._last), self.dropped, length)
        line = "\x1e" + binascii.b2a_base64(header + data).decode()
        self._last = moment
        return line
