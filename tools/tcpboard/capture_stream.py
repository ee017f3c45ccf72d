"""Turn the lines that tcp/debug/capture.py prints into a pcap stream."""

import base64
import struct
import time
from typing import BinaryIO

SEPARATOR = "\x1e"
RECORD = struct.Struct("<IIH")  # microseconds since the last record, frames dropped so far, length
PCAP_HEADER, PCAP_RECORD = struct.Struct("<IHH8xII"), struct.Struct("<IIII")
PCAP_MAGIC, ETHERNET = 0xA1B2C3D4, 1


class CaptureStream:
    def __init__(self, output: BinaryIO, snap_length: int) -> None:
        self.frames = 0
        self.dropped = 0  # by the board, whose serial port could not keep up
        self.damaged = 0  # on the serial line
        self._output = output
        self._snap_length = snap_length
        self._microseconds = time.time_ns() // 1000
        self._write(PCAP_HEADER.pack(PCAP_MAGIC, 2, 4, snap_length, ETHERNET))

    def take(self, line: str) -> str:
        """Handle one line from the board, and return the part of it that the program printed."""
        text, separator, record = line.partition(SEPARATOR)
        if not separator:
            return f"{text}\n"
        try:
            data = base64.b64decode(record, validate=True)
            elapsed, dropped, length = RECORD.unpack_from(data)
        except (ValueError, struct.error):
            self.damaged += 1
            return text
        frame = data[RECORD.size :]
        if len(frame) != min(length, self._snap_length):
            self.damaged += 1
            return text
        self._microseconds += elapsed
        self.dropped = dropped
        if length:
            self._write(PCAP_RECORD.pack(*divmod(self._microseconds, 10**6), len(frame), length) + frame)
            self.frames += 1
        return text

    def _write(self, data: bytes) -> None:
        self._output.write(data)
        self._output.flush()  # Wireshark may be watching

    def summary(self) -> str:
        return f"{self.frames} frames captured, {self.dropped + self.damaged} dropped"
