"""The rows of the benchmark's table."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from operator import methodcaller

from ..errors import ToolError
from .datagrams import ART_NET_BYTES, FULL_BYTES
from .pauses import RENEWAL_SECONDS
from .session import Session
from .targets import Conditions

WIRED = Conditions("wired")
POLLED = Conditions("no INT wire", interrupt=False)
PORTABLE = Conditions("portable bus", portable=True)
FAR = Conditions("20 ms round trip", cable=("delay 10",))
LOSSY = Conditions("2% loss, 2 ms round trip", cable=("loss 0.02", "delay 1"))
STYLES, HEAP, HELD, IDLE, CROWD, SMALL = map(Conditions, ("styles", "heap", "held", "idle", "crowd", "small heap"))
MOVING, UDP = Conditions("moving"), Conditions("UDP")
REPLIES, PAGE = Conditions("replies", web=True), Conditions("page", web=True)
IPV6, IPV6_HEAP = Conditions("IPv6", ipv6=True), Conditions("heap with IPv6", ipv6=True)
LEASED, RENEWED = Conditions("leased", renewal_seconds=3600), Conditions("renewed", renewal_seconds=RENEWAL_SECONDS)
SETTLED = Conditions("settled", renewal_seconds=3600)
UNLEASED = Conditions("unleased", renewal_seconds=3600)
MEGABITS = "Mbit/s"
_DIRECTIONS = ("receive", "received"), ("transmit", "sent")
_EVENTS = {
    "ping": "the first ping",
    "loss": "the first lost segment",
    "lookup": "a lookup that is answered at once",
    "mdns": "an mDNS query for the board's name",
    "renewal": "a lease renewal",
    "cable": "the cable comes back",
}


@dataclass(frozen=True)
class Row:
    name: str
    title: str
    unit: str
    conditions: Conditions
    measure: Callable[[Session], float]
    lwip: bool = True  # False where lwIP has no such setting, or keeps the memory outside the heap
    repeat: bool = True  # False for a slow measurement that gives the same figure each time
    counts_spi: bool = False
    both_profiles: bool = True  # False where a second profile would take long, and show nothing new

    @property
    def needs_emulator(self) -> bool:
        needs_linux = self.conditions in (MOVING, UDP, LEASED, RENEWED, SETTLED, UNLEASED)
        return bool(
            self.conditions.cable or self.conditions.web or self.conditions.ipv6 or self.counts_spi or needs_linux
        )


def _both_ways(
    name: str, title: str, conditions: Conditions, jobs: tuple[str, str] = ("receive", "transmit")
) -> Iterator[Row]:
    for direction, job in zip(("receive", "transmit"), jobs):
        yield Row(
            f"{name}.{direction}",
            f"{direction.capitalize()}, {title}",
            MEGABITS,
            conditions,
            methodcaller("megabits", job),
            lwip=not (conditions.portable or conditions.ipv6),
            both_profiles=conditions.interrupt and not conditions.ipv6,
        )


def _udp_rows() -> Iterator[Row]:
    for size in ART_NET_BYTES, FULL_BYTES:
        for job, done in _DIRECTIONS:
            measure = partial(_datagrams, f"{done}_a_second", (size,))
            yield Row(f"udp.{job}.{size}", f"Datagrams of {size:,} bytes {done}", "a second", UDP, measure)
    for name, title, arguments in (
        ("recvfrom", "16 universes, recvfrom", (16, False, 0)),
        ("raised", "16 universes, recvfrom, SO_RCVBUF raised", (16, False, 16384)),
        ("readinto", "24 universes, readinto", (24, True, 0)),
        ("most", "28 universes, readinto", (28, True, 0)),
    ):
        measure = partial(_datagrams, "art_net_loss", arguments)
        yield Row(f"artnet.{name}", f"Art-Net lost, {title}", "%", UDP, measure, name != "raised", both_profiles=False)


def _rows() -> Iterator[Row]:
    yield from _both_ways("bulk", "readinto and write", WIRED)
    yield from _both_ways("polled", POLLED.name, POLLED)
    yield from _both_ways("portable", PORTABLE.name, PORTABLE)
    for job, done in _DIRECTIONS:
        title, measure = f"SPI calls for a segment {done}, portable bus", methodcaller("spi_calls", job)
        yield Row(f"calls.{job}", title, "", PORTABLE, measure, lwip=False, counts_spi=True, both_profiles=False)
    yield from _both_ways("delay", FAR.name, FAR)
    yield from _both_ways("loss", LOSSY.name, LOSSY)
    title = f"Receive, {LOSSY.name}, the slowest of ten"
    yield Row("slowest", title, MEGABITS, LOSSY, _slowest_of_ten, repeat=False, both_profiles=False)
    yield from _both_ways("recv", "recv and sendall", STYLES, ("receive_recv", "transmit_sendall"))
    yield from _both_ways("odd", "odd sizes", STYLES, ("receive_odd", "transmit_odd"))
    yield from _both_ways("asyncio", "asyncio", STYLES, ("receive_asyncio", "transmit_asyncio"))
    yield Row("echo.wired", "32-byte echo", "ms", WIRED, Session.echo_ms)
    yield Row("echo.polled", "32-byte echo, no INT wire", "ms", POLLED, Session.echo_ms)
    yield Row("churn", "Short connections", "a second", WIRED, Session.connections_per_second)
    yield Row("microdot.requests", "Microdot, short replies", "a second", REPLIES, Session.requests_per_second)
    yield Row("microdot.page", "Microdot, a page of ten assets", "ms", PAGE, Session.page_ms)
    yield from _udp_rows()
    for event, title in _EVENTS.items():
        conditions = RENEWED if event == "renewal" else LEASED
        yield Row(f"pause.{event}", f"Longest pause, {title}", "ms", conditions, partial(_pause, event))
    yield Row("lease", "From active(True) to an address by DHCP", "ms", UNLEASED, Session.lease_ms)
    yield Row("held.count", "Connections held, of 256", "", HELD, lambda session: session.most_held[0])
    yield Row("held.bytes", "Heap for an idle connection", "bytes", HELD, _bytes_each, lwip=False)
    yield Row("heap.listening", "Heap free, listening", "bytes", HEAP, Session.free_heap)
    yield Row("heap.used", "Heap free, after a stream each way", "bytes", HEAP, methodcaller("free_heap", True))
    for job, call in (("receive", "readinto"), ("transmit", "write")):
        measure = methodcaller("allocated_per_segment", job)
        yield Row(f"allocation.{job}", f"Heap allocated per segment, {call}", "bytes", HEAP, measure)
    yield from _both_ways("ipv6", IPV6.name, IPV6)
    yield Row("ipv6.echo", "32-byte echo, IPv6", "ms", IPV6, Session.echo_ms, lwip=False)
    yield Row("ipv6.heap", "Heap free, listening, IPv6", "bytes", IPV6_HEAP, Session.free_heap, lwip=False)
    yield Row("smallest", "Smallest heap for an echo server", "bytes", SMALL, Session.smallest_heap, False, False)
    yield Row("idle.leased", "Core used while idle, with DHCP", "%", SETTLED, methodcaller("idle_percent", 0))
    for count in (0, 1, 25, 250):
        title = f"Core used while idle, connections: {count}"
        yield Row(f"idle.{count}", title, "%", IDLE, methodcaller("idle_percent", count), lwip=count <= 1)
    for count in (1, 25, 250):
        for job, done in _DIRECTIONS:
            title = f"A segment {done}, idle connections: {count}"
            measure = methodcaller("segment_us", job, count)
            yield Row(f"segment.{job}.{count}", title, "µs", CROWD, measure, lwip=count <= 1, both_profiles=False)
    # These count segments on the wire, and lwIP's hold only 800 bytes.
    row = partial(Row, conditions=MOVING, lwip=False, both_profiles=False)
    for count in (1, 5, 25):
        for job, done in _DIRECTIONS:
            title = f"A segment {done}, moving connections: {count}"
            yield row(f"moving.{job}.{count}", title, "µs", measure=partial(_moving, "segment_us", job, count))
            if count > 1:
                title = f"{job.capitalize()}, {count} connections together"
                yield row(f"together{count}.{job}", title, MEGABITS, measure=partial(_moving, "megabits", job, count))
                title = f"The slowest one's share, {job}, {count} connections"
                yield row(f"share{count}.{job}", title, "%", measure=partial(_moving, "slowest_percent", job, count))


def _slowest_of_ten(session: Session) -> float:
    return min(session.megabits("receive") for _ in range(10))


def _pause(event: str, session: Session) -> float:
    return float(getattr(session.pauses, event)())


def _datagrams(method: str, arguments: tuple[int, ...], session: Session) -> float:
    return float(getattr(session.datagrams, method)(*arguments))


def _moving(figure: str, job: str, count: int, session: Session) -> float:
    return float(getattr(session.moving(job, count), figure))


def _bytes_each(session: Session) -> float:
    held, heap = session.most_held
    if not held:
        raise ToolError("The board held no connection.")
    return heap / held


ROWS = list(_rows())


def select(names: str | None) -> list[Row]:
    """Return the rows for a list such as "bulk,echo.wired": whole names, or their first parts."""
    if names is None:
        return ROWS
    chosen = set()
    for name in names.split(","):
        if not (rows := [row for row in ROWS if f"{row.name}.".startswith(f"{name.strip()}.")]):
            raise ToolError(f"There is no row {name!r}.", f"The rows are: {', '.join(row.name for row in ROWS)}")
        chosen.update(rows)
    return [row for row in ROWS if row in chosen]
