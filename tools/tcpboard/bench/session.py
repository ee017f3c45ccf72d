"""The host's half of each measurement. The board's half is in on_board/bench_*.py."""

import contextlib
import functools
import socket
import struct
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

from .. import streams
from ..board_port import BoardError
from ..board_program import BoardProgram, load
from ..errors import ToolError
from . import web
from .cycles import CycleCount
from .datagrams import Datagrams
from .pauses import Pauses
from .targets import Bench

PORT = 5001
SEGMENT = 1460
PATIENCE = 120  # seconds of the host's time
ECHO_ROUNDS, SHORT_CONNECTIONS, MOST_HELD = 200, 100, 256
REQUESTS, PAGES = 30, 3
STEADY_BYTES = 128 * 1024  # little enough that a stack which allocates needs no collection
HEAP_STEP = 1024
SETTLING_SECONDS = 4  # a board announces its address and its name in these
_DATA_SEGMENTS = struct.Struct("152xII")  # tcpi_data_segs_in and tcpi_data_segs_out, in Linux's struct tcp_info
_AWAIT_LEASE = """
began = time.ticks_ms()
nic.active(True)
{}
while (took := time.ticks_diff(time.ticks_ms(), began)) < 30_000 and nic.ifconfig()[0] == "0.0.0.0":
    time.sleep_ms(5)
"""

HostJob = Callable[[socket.socket, int], None]


def send_stream(peer: socket.socket, size: int) -> None:
    peer.sendall(streams.pattern(size))


def read_stream(peer: socket.socket, size: int) -> None:
    streams.expect(peer, streams.pattern(size))


def _host_job(board_job: str) -> HostJob:
    return send_stream if board_job.startswith("receive") else read_stream


def _data_segments(peer: socket.socket) -> int:
    """Return how many segments with data Linux has received and sent."""
    info = peer.getsockopt(socket.IPPROTO_TCP, socket.TCP_INFO, _DATA_SEGMENTS.size)
    return sum(_DATA_SEGMENTS.unpack(info))


class Movement(NamedTuple):
    segment_us: float  # for each segment on the wire, whatever its size
    megabits: float
    slowest_percent: float  # of its bytes, that the slowest connection had moved when the first had finished


class Session:
    """One start of a board. Its methods return the figures; `size` is the bytes of a bulk transfer."""

    def __init__(self, bench: Bench, size: int) -> None:
        self.bench = bench
        self.port = bench.port
        self.size = size
        self.cycles: CycleCount | None = None
        self._spi_calls = 0.0  # for each unit of the last exchange
        self._loaded: set[str] = set()
        self._idle: list[socket.socket] = []
        self._movements: dict[tuple[str, int], Movement] = {}
        self._spin_alone_us = 0.0

    def close(self) -> None:
        for connection in self._idle:
            connection.close()

    def _need(self, *scripts: str, jobs: bool = True) -> None:
        """Scripts load at first use, so that the free heap is taken before most of them."""
        if not self._loaded:
            self.port.exec(self.bench.bring_up)
            self.port.exec("import time\nfor _ in range(100):\n if nic.isconnected(): break\n time.sleep_ms(100)")
        for script in ("bench_jobs", *scripts) if jobs else scripts:
            if script not in self._loaded:
                load(self.port, script)
                self._loaded.add(script)

    def _counts(self) -> dict[str, Any]:
        assert self.bench.emulator
        return self.bench.emulator.counts()

    def _start(self, call: str) -> BoardProgram:
        if self.cycles:
            self.cycles.prepare()
        return BoardProgram(self.port, call)

    @contextlib.contextmanager
    def _watched(self, count: float, unit: str) -> Iterator[None]:
        """Let the emulator count what `count` of `unit` cost."""
        before = self._counts()["spi_transactions"] if self.bench.emulator else 0
        if self.cycles:
            self.cycles.begin()
        yield
        if self.cycles:
            self.cycles.end(count, unit)
        if self.bench.emulator:
            self._spi_calls = (self._counts()["spi_transactions"] - before) / count

    def _connect(self, timeout: float = PATIENCE, port: int = PORT) -> socket.socket:
        return streams.connect(self.bench.open_socket, (self.bench.address, port), timeout)

    def _exchange(self, call: str, host_job: HostJob, amount: int, unit: str = "segment") -> int:
        """Run both halves of a job, and return the number that the board prints."""
        program = self._start(call)
        try:
            with self._connect() as peer:
                peer.sendall(b"k")
                streams.expect(peer, b"k")
                with self._watched(amount / SEGMENT if unit == "segment" else amount, unit):
                    host_job(peer, amount)
                    peer.sendall(b"k")
                    return int(program.finish(PATIENCE))
        except OSError:
            program.interrupt()  # raises the board's own error, which says more
            raise

    def _seconds(self, job: str, host_job: HostJob, amount: int, unit: str = "segment") -> float:
        self._need()
        return self._exchange(f"timed({job}, {amount})", host_job, amount, unit) / 1e6

    def megabits(self, job: str) -> float:
        self._need(*["bench_styles"] * ("_" in job))
        timer = "timed_asyncio(listener, " if job.endswith("asyncio") else "timed("
        return self.size * 8 / self._exchange(f"{timer}{job}, {self.size})", _host_job(job), self.size)

    def spi_calls(self, job: str) -> float:
        self.megabits(job)
        return self._spi_calls

    def _web_ms(self, visit: Callable[[web.Connect], None], count: int, unit: str) -> float:
        """Return the time of one visit. Code loads during the first, so that is left out."""
        self._need("bench_web", jobs=False)
        server = self._start(f"serve({web.PORT})")
        connect = functools.partial(self._connect, port=web.PORT)
        try:
            server.read_line(PATIENCE)
            visit(connect)
            with self._watched(count, unit):
                began = self._counts()["board_ms"]
                for _ in range(count):
                    visit(connect)
                return (self._counts()["board_ms"] - began) / count
        finally:
            server.interrupt()

    def requests_per_second(self) -> float:
        return 1e3 / self._web_ms(web.hello, REQUESTS, "request")

    def page_ms(self) -> float:
        return self._web_ms(web.load_page, PAGES, "page")

    def echo_ms(self) -> float:
        def echo(peer: socket.socket, rounds: int) -> None:
            message = streams.pattern(32)
            for _ in range(rounds):
                peer.sendall(message)
                streams.expect(peer, message)

        return self._seconds("echo", echo, ECHO_ROUNDS, "echo") * 1e3 / ECHO_ROUNDS

    def connections_per_second(self) -> float:
        def churn(_: socket.socket, count: int) -> None:
            for _number in range(count):
                with self._connect() as connection:
                    connection.sendall(streams.pattern(100))
                    streams.expect(connection, b"k" * 200)

        return SHORT_CONNECTIONS / self._seconds("churn", churn, SHORT_CONNECTIONS, "connection")

    def lease_ms(self) -> float:
        """Both stacks have the same calls for this. lwIP's waits, but in steps that would round its time up."""
        assert self.bench.servers
        self.port.exec("import network, time\nnic = network.WIZNET5K()")
        start = "" if self.bench.is_ours else "nic.ipconfig(dhcp4=True)"
        self.port.exec(_AWAIT_LEASE.format(start), PATIENCE)
        if not self.bench.servers.leases() or self.port.eval("nic.ifconfig()[0]") != self.bench.address:
            raise ToolError("The board got no lease.")
        return float(self.port.eval("took"))

    @functools.cached_property
    def pauses(self) -> Pauses:
        self._need(jobs=False)
        return Pauses(self.bench)

    @functools.cached_property
    def datagrams(self) -> Datagrams:
        self._need("bench_udp", jobs=False)
        return Datagrams(self.bench, self._start, self._watched)

    def free_heap(self, after_traffic: bool = False) -> float:
        self._need()
        if after_traffic:
            self._seconds("receive", send_stream, STEADY_BYTES)
            self._seconds("transmit", read_stream, STEADY_BYTES)
        return self.port.eval("free_heap()")

    def allocated_per_segment(self, job: str) -> float:
        self._need("bench_costs")
        call = f"allocated(listener, {job}, {STEADY_BYTES})"
        return self._exchange(call, _host_job(job), 2 * STEADY_BYTES) * SEGMENT / STEADY_BYTES

    def _hold(self, count: int) -> tuple[int, int]:
        """Open up to `count` more idle connections. Return how many the board took, and their bytes of heap."""
        self._need("bench_costs")
        program = BoardProgram(self.port, f"hold(listener, {count})")
        with contextlib.suppress(OSError):
            for _ in range(count):
                self._idle.append(self._connect(timeout=15))
                streams.expect(self._idle[-1], b"k")
                self._idle[-1].settimeout(PATIENCE)
        held, heap = map(int, program.finish(PATIENCE).split())
        return held, heap

    @functools.cached_property
    def most_held(self) -> tuple[int, int]:
        self._seconds("receive", send_stream, SEGMENT)  # so that what loads at first use is not counted
        return self._hold(MOST_HELD)

    def _keep_idle(self, count: int) -> None:
        if (missing := count - len(self._idle)) and self._hold(missing)[0] < missing:
            raise ToolError(f"The board does not hold {count} connections.")

    def segment_us(self, job: str, idle: int) -> float:
        self._keep_idle(idle)
        return SEGMENT * 8 / self.megabits(job)

    def moving(self, job: str, count: int) -> Movement:
        """One stream's bytes are shared among `count` connections, which a select.poll loop serves."""
        if (job, count) not in self._movements:
            self._need("bench_moving")
            self._keep_idle(count)
            self._move(job, count, self.size)  # code loads during this one
            self._movements[job, count] = self._move(job, count, self.size)
        return self._movements[job, count]

    def _move(self, job: str, count: int, size: int) -> Movement:
        share = max(size // count // 256, 1) * 256

        def move_all(_: socket.socket, _size: int) -> None:
            with ThreadPoolExecutor(count) as pool:
                list(pool.map(lambda connection: _host_job(job)(connection, share), self._idle))

        board_job = f"lambda *_: move_all(idle_connections, {share}, buffer, {'block' if job == 'transmit' else None})"
        earlier = sum(map(_data_segments, self._idle))
        microseconds = self._seconds(board_job, move_all, share * count) * 1e6
        segments = sum(map(_data_segments, self._idle)) - earlier
        slowest_percent = 100 * self.port.eval("slowest_moved") / share
        return Movement(microseconds / segments, share * count * 8 / microseconds, slowest_percent)

    def idle_percent(self, idle: int) -> float:
        """How much longer a busy loop of about a second takes than it did before the stack started."""
        if not self._loaded:
            load(self.port, "bench_costs")
            self._spin_alone_us = self.port.eval("spin(20000)")
        self._need()
        self._keep_idle(idle)
        self.port.exec(f"time.sleep({SETTLING_SECONDS})", PATIENCE)
        program = self._start(f"print(spin({int(1e6 / self._spin_alone_us)}))")
        with self._watched(1, "second"):
            spin_us = float(program.finish(PATIENCE))
        return max(0.0, 100 * (1 - self._spin_alone_us / spin_us))

    def smallest_heap(self) -> float:
        """Bisect for the least free heap, before `import tcp`, in which a server echoes 32 KiB."""
        fails, works = 0, self.port.eval("__import__('gc').mem_free()") // HEAP_STEP
        if not self._echoes_in(works * HEAP_STEP):
            raise ToolError("The echo server does not run even in the whole heap.")
        while works - fails > 1:
            middle = (fails + works) // 2
            fails, works = (fails, middle) if self._echoes_in(middle * HEAP_STEP) else (middle, works)
        return works * HEAP_STEP

    def _echoes_in(self, heap: int) -> bool:
        self.port.enter_raw_repl(soft_reset=True)
        load(self.port, "bench_small_heap")
        program = BoardProgram(self.port, f"leave_free({heap})\n{self.bench.bring_up}\nserve_one_client()")
        message = streams.pattern(4096)
        try:
            program.read_line()
            with self._connect(timeout=10) as peer:
                for _ in range(8):
                    peer.sendall(message)
                    streams.expect(peer, message)
            program.finish()
        except (BoardError, OSError):
            return False
        return True
