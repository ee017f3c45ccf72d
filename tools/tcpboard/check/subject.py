"""The board under test, as a check sees it."""

import ast
import contextlib
import os
import socket
import struct
import time
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from scapy.utils import checksum

from .. import streams
from ..board_port import BoardPort
from ..board_program import BoardProgram

PORT = 5001  # as in on_board/check_jobs.py
PATIENCE = 30
ECHO_REQUEST, ECHO_REPLY = 8, 0


class Failed(Exception):
    """The board did something wrong."""


class Skipped(Exception):
    """This PC cannot make the check."""


@dataclass
class Job:
    result: Any = None


@dataclass
class Subject:
    port: BoardPort
    address: str

    @contextlib.contextmanager
    def job(self, *call: str, interrupt: bool = False) -> Iterator[Job]:
        """Run a function of check_jobs.py, named first in `call` and followed by its arguments, beside the block."""
        program, job = BoardProgram(self.port, f"run_job({', '.join(call)})"), Job()
        try:
            while (line := program.read_line(PATIENCE)) != "ready":
                if line is None:
                    raise Failed("the board's half did not start")
            yield job
            if not interrupt:
                job.result = ast.literal_eval(program.finish(PATIENCE).splitlines()[-1])
        finally:
            program.interrupt()

    def connect(self, timeout: float = PATIENCE) -> socket.socket:
        return streams.connect(socket.socket, (self.address, PORT), timeout)

    def datagram_socket(self) -> socket.socket:
        sock = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        sock.settimeout(PATIENCE)
        sock.connect((self.address, PORT))
        return sock

    def ping(self, size: int, timeout: float = PATIENCE) -> int:
        """Send one echo request, and return how many replies came."""
        data = os.urandom(size)
        request = bytearray(struct.pack("!BxHHH", ECHO_REQUEST, 0, os.getpid() & 0xFFFF, 1) + data)
        struct.pack_into("!H", request, 2, checksum(bytes(request)))
        replies = 0
        with _icmp_socket() as sock, contextlib.suppress(TimeoutError):
            sock.connect((self.address, 0))
            sock.send(request)
            deadline = time.monotonic() + timeout
            while (left := deadline - time.monotonic()) > 0:
                sock.settimeout(left)
                reply = sock.recv(65536)[-len(request) :]  # some systems put the IP header first
                if reply[0] == ECHO_REPLY and reply[8:] == data:
                    replies += 1
                    deadline = min(deadline, time.monotonic() + 0.3)  # long enough for a duplicate
        return replies


def _icmp_socket() -> socket.socket:
    for kind in (socket.SOCK_DGRAM, socket.SOCK_RAW):
        with contextlib.suppress(OSError):
            return socket.socket(socket.AF_INET, kind, socket.IPPROTO_ICMP)
    raise Skipped("sending pings needs root on this PC")
