"""Seeded runs: `scenario.py FIRST COUNT [trace] [ipv6]`.

The last line printed is the failed seeds and the summed counters. With `ipv6`, three connections in four use it.
"""

import hashlib
import sys
from random import choice, randint

from world import Faults, Host, World, chance, run_seeds, use_seed

from programs import End, Watchdog, spawn_pair

OPTIONS = "stamps", "sack", "scaling", "ecn"
IPV6 = "ipv6" in sys.argv


def choose_faults(kind):
    delay = choice((1, 1, 5, 40, 300))
    if kind == "perfect":
        return Faults(delay=min(delay, 40))
    start = randint(0, 3000)
    return Faults(
        delay=delay,
        jitter=choice((0, 0, 2, delay, 100)),
        loss=choice((0.1, 0.2, 0.35) if kind == "harsh" else (0, 0.01, 0.04)),
        duplication=choice((0, 0.02, 0.2)),
        corruption=choice((0, 0.01, 0.1 if kind == "harsh" else 0.02)),
        congestion=choice((0, 0.02, 0.3)),
        capacity=choice((1000, 1000, 10)),
        outage=(start, start + choice((0, 0, 0, 300, 1500, 400_000 if kind == "harsh" else 0))),
    )


def near_a_wrap(reach):
    return (choice((1 << 29, 1 << 30, 1 << 31, 1 << 32)) - randint(0, choice((2, reach)))) & 0xFFFFFFFF


class NearAWrap:
    """Stands in for hashlib, so that the first initial sequence number for each pair of ends is just below a wrap."""

    def __init__(self, clock):
        self.clock, self.seen = clock, set()

    def sha256(self, data):
        if data in self.seen:
            return hashlib.sha256(data)
        self.seen.add(data)
        return self

    def digest(self):
        ticks = (int.from_bytes(self.clock.origin, "big") + self.clock.now) * 250  # which the stack adds
        return ((near_a_wrap(30_000) - ticks) % (1 << 32)).to_bytes(4, "big")


def make_host(world, package, address, kind):
    buffers = choice((4, 6, 8, 16, 48, 48, 128)) * 1024
    host = Host(world, package, address, choose_faults(kind), buffers=buffers)
    opening = host.module("transport.opening")
    host.clock.origin[:] = ((near_a_wrap(3000) - world.epoch % (1 << 29)) % (1 << 32)).to_bytes(4, "big")
    opening.hashlib = NearAWrap(host.clock)
    if not (offer_options := getattr(opening, "offer_options", None)):  # a build has merged it into its caller
        return host

    def offer_some(connection):
        offer_options(connection)
        for name in OPTIONS:
            if chance(0.2):
                setattr(connection.tcb, name, 0)

    opening.offer_options = offer_some
    return host


def make_end(host):
    """Return a program, and its socket."""
    names, sock = host.socket, host.socket.socket()
    size = randint(0, choice((0, 10, 3000, 30_000, 30_000, 150_000)))
    for level, option, values in (
        (names.IPPROTO_TCP, names.TCP_NODELAY, (1,)),
        (names.IPPROTO_TCP, names.TCP_MAXSEG, (200, 536, 1001)),
        (names.SOL_SOCKET, names.SO_RCVBUF, (700, 2000, 9000, 31_000)),
        (names.SOL_SOCKET, names.SO_SNDBUF, (700, 2000, 9000, 31_000)),
    ):
        if chance(0.2):
            sock.setsockopt(level, option, choice(values))
    end = End(
        host,
        size,
        write_size=max(choice((1, 300, 3000, 40_000)), size // 100),
        read_size=choice((300, 3000, 40_000)),
        write_pause=choice((0, 0, 10, 600)),
        read_pause=choice((0, 0, 10, 600, 5000)),
        polls=chance(0.5),
        half_closes=chance(0.6),
        quits=chance(0.12) and choice(("close", "abort")),
        lifetime=randint(0, choice((10, 500, 5000))),
    )
    return end, sock


def start_connection(world, port):
    if IPV6:
        start = choice(("192.0.2.", "2001:db8::", "2001:db8::", "2001:db8::"))
        for host in world.hosts:
            host.address = start + host.address[-1]
    host = choice(world.hosts)
    (client, dialler), (server, listener) = make_end(host), make_end(host.peer)
    if chance(0.1):  # simultaneous open
        client.face(server)
        listener.bind(("", port))
        dialler.bind(("", port + 100))
        world.spawn(client.run(dialler, (host.peer.address, port)))
        world.spawn(server.run(listener, (host.address, port + 100)))
    else:
        spawn_pair(client, dialler, server, listener, port, randint(0, choice((0, 2000))))
    return client, server


def total(world, *counters):
    return sum(host.count(counter) for host in world.hosts for counter in counters)


def judge(world, ends, kind):
    """An error needs a cause: a peer that quit, or a wire so bad that a stack gave up."""
    unanswered = total(world, "arp_unanswered", "nd_unanswered")
    gave_up = kind == "harsh" and total(world, "tcp_timeouts") or kind != "perfect" and unanswered
    for end in ends:
        if not (end.quit or end.peer.quit or gave_up):
            assert end.error is None and end.peer.error is None, "an error with no cause"
            assert end.read == end.peer.size, "bytes are missing"
    if kind == "perfect" and not total(world, "tcp_no_buffer", "arp_queue_full", "nd_queue_full"):
        assert not total(world, "tcp_out_of_order"), "a gap on a perfect wire"


def describe(world, kind, ends):
    print(kind, "wire, at", world.now, "ms")
    for host in world.hosts:
        print(host.package, host.nic.config("buffers"), host.faults.__dict__, host.tcp.counters())
        for row in host.tcp.connections():
            print("   ", row)
    for end in ends:
        print(end.host.package, {name: value for name, value in end.__dict__.items() if "object" not in repr(value)})


def run(seed):
    use_seed(seed)
    kind = choice(("perfect", "faulty", "faulty", "faulty", "harsh", "harsh"))
    world = World(near_a_wrap(5000) - 3600 * IPV6)
    world.trace = "trace" in sys.argv
    world.join(make_host(world, "left", "192.0.2.1", kind), make_host(world, "right", "192.0.2.2", kind))
    if IPV6:
        world.give_ipv6_addresses(*("2001:db8::" + host.address[-1] for host in world.hosts))
    ends = [end for port in range(choice((1, 1, 2, 3, 6))) for end in start_connection(world, 1000 + port)]
    try:
        world.run(Watchdog(world, ends))
        judge(world, ends, kind)
        world.drain()
    except Exception:
        describe(world, kind, ends)
        raise
    return world


run_seeds(run, int(sys.argv[1]), int(sys.argv[2]))
