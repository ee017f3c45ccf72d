"""UDP: datagrams a second, and the loss from bursts. What is sent to the board is paced by the board's own clock."""

import contextlib
import ipaddress
import math
import socket
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

from ..board_program import BoardProgram
from ..namespace import HOST_ADDRESS
from .targets import Bench

ART_NET_BYTES, FULL_BYTES = 530, 1472
_ART_NET_MS = 1000 / 44
_ART_NET_FRAMES = 132  # three seconds
_FLOOD_MS = 300
_FLOOD_BYTES_A_MS = range(600, 3001, 300)  # up to more than the bus carries
_SENT = 500
_DRAIN_MS = 200
_END = b"\0"
_PORT = 6454
_PATIENCE = 120  # seconds of the host's time

Watch = Callable[[float, str], contextlib.AbstractContextManager[None]]


class Datagrams:
    def __init__(self, bench: Bench, start: Callable[[str], BoardProgram], watched: Watch) -> None:
        """The board has loaded on_board/bench_udp.py."""
        assert bench.emulator
        self.bench, self.board, self.start, self.watched = bench, bench.emulator, start, watched

    def _wait_until(self, board_ms: float) -> float:
        while (now := self.board.counts()["board_ms"]) < board_ms:
            time.sleep(0.0001)
        return float(now)

    def _offer(self, reader: str, address: str, burst: list[bytes], period_ms: float, bursts: int) -> tuple[int, int]:
        """Return how many datagrams the board's program has read, and in how many microseconds."""
        program = self.start(f"count_datagrams({_PORT}, {reader})")
        program.read_line(_PATIENCE)
        with self.bench.open_socket(socket.AF_INET, socket.SOCK_DGRAM) as sender:
            sender.setsockopt(socket.SOL_SOCKET, socket.SO_BROADCAST, 1)
            due = self._wait_until(0)
            with self.watched(len(burst) * bursts, "datagram offered"):
                for _ in range(bursts):
                    late = self._wait_until(due) - due
                    for datagram in burst:
                        sender.sendto(datagram, (address, _PORT))
                    due += period_ms + (late if late > period_ms / 2 > 1 else 0)  # a late host must not join two
            self._wait_until(due + _DRAIN_MS)
            sender.sendto(_END, (address, _PORT))
        count, microseconds = map(int, program.finish(_PATIENCE).split())
        return count, microseconds

    def received_a_second(self, size: int) -> float:
        """Return the best over several floods. One that is too heavy can keep a program from running at all."""

        def received(bytes_a_ms: int) -> float:
            burst = [bytes(size)] * math.ceil(bytes_a_ms / size)  # the host cannot time less than a millisecond
            period_ms = len(burst) * size / bytes_a_ms
            count, microseconds = self._offer(
                "True, 0", self.bench.address, burst, period_ms, int(_FLOOD_MS / period_ms)
            )
            return (count - 1) * 1e3 / max(microseconds / 1e3, _FLOOD_MS)

        return max(map(received, _FLOOD_BYTES_A_MS))

    def sent_a_second(self, size: int) -> float:
        def count(receiver: socket.socket) -> int:
            arrived = 0
            with contextlib.suppress(TimeoutError):
                while arrived < _SENT:
                    arrived += len(receiver.recv(FULL_BYTES)) == size
            return arrived

        with self.bench.open_socket(socket.AF_INET, socket.SOCK_DGRAM) as receiver, ThreadPoolExecutor(1) as pool:
            receiver.bind((HOST_ADDRESS, _PORT))
            receiver.settimeout(30)
            arrived = pool.submit(count, receiver)
            program = self.start(f"send_datagrams({HOST_ADDRESS!r}, {_PORT}, {size}, {_SENT})")
            with self.watched(_SENT, "datagram"):
                count_arrived = arrived.result()
            return count_arrived * 1e6 / int(program.finish(_PATIENCE))

    def art_net_loss(self, universes: int, into: bool, queue_bytes: int) -> float:
        """Return the percentage that the program never saw. It reads with readinto(), or else with recvfrom()."""
        everyone = str(ipaddress.IPv4Interface(f"{self.bench.address}/24").network.broadcast_address)
        burst = [bytes(ART_NET_BYTES)] * universes
        count, _ = self._offer(f"{into}, {queue_bytes}", everyone, burst, _ART_NET_MS, _ART_NET_FRAMES)
        return 100 * (1 - count / (universes * _ART_NET_FRAMES))
