"""The longest that each event on the network holds up a program, which is a loop that wakes every 2 ms."""

import contextlib
import socket
import time
from collections.abc import Iterator

from .. import streams
from ..board_program import BoardProgram, load
from ..errors import ToolError
from ..namespace import HOST_ADDRESS
from .servers import DOMAIN
from .targets import Bench

RENEWAL_SECONDS = 15
_RENEWAL_ROUNDS = 9  # lwIP renews at most once a minute
_SETTLING_MS = 5000  # for the announcements that follow a lease
_EVENT_MS = 3000
_REPLUG_MS = 7000  # the lease and the name are both claimed anew
_PATIENCE = 120  # seconds of the host's time
_PORT = 5001
_HOSTNAME = "micropython"
_MDNS = "224.0.0.251", 5353


class Pauses:
    """Each method returns milliseconds, and fails if its event did not take place."""

    def __init__(self, bench: Bench) -> None:
        """The board has its lease."""
        assert bench.emulator and bench.servers
        self.bench, self.board, self.servers = bench, bench.emulator, bench.servers
        self.longest_ms = 0.0
        load(bench.port, "bench_pauses")
        self._sleep(_SETTLING_MS)

    def _sleep(self, milliseconds: int) -> None:
        end = self.board.counts()["board_ms"] + milliseconds
        while self.board.counts()["board_ms"] < end:
            time.sleep(0.01)

    @contextlib.contextmanager
    def _watched(self, milliseconds: int, step: str = "None") -> Iterator[None]:
        """The loop runs the expression `step` once, at its start."""
        program = BoardProgram(self.bench.port, f"watch({milliseconds}, lambda: {step})")
        program.read_line(_PATIENCE)
        yield
        self.longest_ms = int(program.finish(_PATIENCE)) / 1000

    def _ask(self, kind: int, protocol: int, question: bytes, address: tuple[str, int]) -> float:
        with self.servers.network.socket(socket.AF_INET, kind, protocol) as asker:
            asker.setsockopt(socket.IPPROTO_IP, socket.IP_MULTICAST_IF, socket.inet_aton(HOST_ADDRESS))
            with self._watched(_EVENT_MS):
                asker.sendto(question, address)
            asker.settimeout(1)
            if address != _MDNS or self.bench.is_ours:
                asker.recv(1500)
        return self.longest_ms

    def ping(self) -> float:
        from scapy.layers.inet import ICMP  # slow to import

        return self._ask(socket.SOCK_RAW, socket.IPPROTO_ICMP, bytes(ICMP() / bytes(56)), (self.bench.address, 0))

    def mdns(self) -> float:
        from scapy.layers.dns import DNS, DNSQR

        return self._ask(socket.SOCK_DGRAM, 0, bytes(DNS(rd=0, qd=[DNSQR(qname=f"{_HOSTNAME}.local")])), _MDNS)

    def loss(self) -> float:
        self.bench.port.exec(f"listener = listen({_PORT})")
        with streams.connect(self.bench.open_socket, (self.bench.address, _PORT), _PATIENCE) as peer:
            self.bench.port.exec("peer = listener.accept()[0]; peer.write(b'k')")
            streams.expect(peer, b"k")
            self._sleep(_EVENT_MS)
            sent = self.board.control("loss 1")["frames_out"]
            with self._watched(_EVENT_MS, "peer.write(b'lost')"):
                while self.board.counts()["frames_out"] == sent:
                    time.sleep(0.01)
                self.board.control("loss 0")
                streams.expect(peer, b"lost")
        return self.longest_ms

    def lookup(self) -> float:
        """The first lookup switches the feature on, so this is the second."""
        self.bench.port.exec(f"socket.getaddrinfo('first.{DOMAIN}', 80)")
        with self._watched(_EVENT_MS, f"socket.getaddrinfo('second.{DOMAIN}', 80)"):
            pass
        return self.longest_ms

    def renewal(self) -> float:
        for _ in range(_RENEWAL_ROUNDS):
            leases = self.servers.leases()
            with self._watched(1000 * RENEWAL_SECONDS):
                pass
            if self.servers.leases() > leases:
                return self.longest_ms
        raise ToolError("The board did not renew its lease.")

    def cable(self) -> float:
        self.board.control("unplug")
        self._sleep(_EVENT_MS)
        with self._watched(_REPLUG_MS):
            self.board.control("plug")
        if not self.bench.port.eval("nic.isconnected()"):
            raise ToolError("The board did not come back.")
        return self.longest_ms
