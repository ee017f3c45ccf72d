"""`crowd.py SEED CONNECTIONS BUFFERS`: many connections with mixed habits between two stacks, on a perfect wire.

Most of them stall at once, each in its own way, and stay so until RELEASE. The willing ones begin later, and each must
end in bounded time with nothing resent. After RELEASE those that only paused must deliver everything too.
"""

import sys
from random import choice, randint

from world import Faults, Host, World, chance, use_seed

from programs import End, Watchdog, spawn_pair

RELEASE = 100_000  # ms
STALLED_BY = 1000
DELAY = 1
SCRAP_BYTES = 256
SCRAP_MS = 2 * (2 * DELAY + 40)  # the longest that one takes: Nagle may part it in two, and each ACK be delayed
PERSIST_MS = 250


def either_way(one, other):
    return choice(((one, other), (other, one)))


def small_buffer(sock, names):
    if chance(0.2):
        sock.setsockopt(names.SOL_SOCKET, choice((names.SO_RCVBUF, names.SO_SNDBUF)), choice((700, 2000, 8192)))
    return sock


def willing(one, other):
    sizes = choice(((0, 20_000), (6000, 6000), (400, 3000), (5, 5)))
    return [
        End(host, size, polls=chance(0.5), read_size=choice((3000, 40_000))) for host, size in zip((one, other), sizes)
    ]


def paused_reader(one, other):
    return End(one, plenty, polls=True), End(other, 0, reads_from=RELEASE)


def neither_reads(one, other):
    return End(one, plenty, polls=True, reads_from=RELEASE), End(other, plenty, polls=True, reads_from=RELEASE)


def slow_reader(one, other):
    return End(one, plenty, polls=True), End(other, 0, read_size=plenty // 10, read_pause=30_000)


def idle(one, other):
    return End(one, 10, polls=True, writes_from=RELEASE), End(other, 10, polls=True, writes_from=RELEASE)


def one_unread_byte(one, other):
    return End(one, 1, half_closes=False, polls=True), End(other, 1, reads_from=RELEASE, writes_from=RELEASE)


def closed_and_delivering(one, other):
    return End(one, plenty, quits="close", lifetime=200), End(other, 0, reads_from=RELEASE)


def gone(one, other):
    return [End(host, 1 << 20, polls=True, quits="abort", lifetime=RELEASE) for host in (one, other)]


STALLS = paused_reader, neither_reads, slow_reader, idle, one_unread_byte, closed_and_delivering, gone


def vanish(port, moment):
    while world.now < moment:
        yield moment - world.now
    world.dead_ports.add(port)


def start(habit, port, delay):
    ends = habit(*either_way(*world.hosts))
    client, server = either_way(*ends)
    dialler, listener = (small_buffer(end.host.socket.socket(), end.host.socket) for end in (client, server))
    spawn_pair(client, dialler, server, listener, port, delay)
    if habit is gone:
        world.spawn(vanish(port, delay + randint(4, 12) * DELAY))
    return habit, delay, ends


def check_memory():
    """The rings hold no more than was claimed for them, or a scrap."""
    while world.now < RELEASE:
        for host in world.hosts:
            connections = host.module("transport.table").connections()
            assert host.budget.claimed == sum(each.tcb.snd_claim + each.tcb.rcv_claim for each in connections)
            for each in connections:
                for ring, claim in (each.sending, each.tcb.snd_claim), (each.received, each.tcb.rcv_claim):
                    held = sum(len(chunk) for chunk in ring or () if chunk)
                    assert held <= (claim * 1024 or SCRAP_BYTES), (held, claim)
        moment = world.now + 100 + world.now // 4
        while world.now < moment:
            yield moment - world.now


def judge(habit, began, ends):
    """Return the share of its time that a willing pair took."""
    if habit is gone:
        return 0
    for end in ends:
        assert end.error is None, f"{habit.__name__}: errno {end.error}"
        assert end.quit or end.read == (end.peer.written if end.peer.quit else end.peer.size), habit.__name__
    if habit is not willing:
        return 0
    assert not any(end.sock.status()["retransmissions"] for end in ends), "a willing pair had to resend"
    allowed = (max(end.size for end in ends) // SCRAP_BYTES + 4) * SCRAP_MS + 2 * PERSIST_MS
    took = max(end.ended_at for end in ends) - began
    assert took <= allowed, f"{[end.size for end in ends]} bytes took {took} ms, and may take {allowed}"
    return took / allowed


seed, count, buffers = map(int, sys.argv[1:4])
use_seed(seed)
plenty = max(min(1_000_000 // count, 60_000), 4000)  # bytes, for a writer that is to stall
world = World(0)
world.batch = 1000
left = Host(world, "left", "192.0.2.1", Faults(delay=DELAY, capacity=10_000), buffers=buffers)
right = Host(world, "right", "192.0.2.2", Faults(delay=DELAY, capacity=10_000), buffers=choice((buffers, 1 << 20)))
world.join(left, right)
willing_count = min(count // 3, 24)
pairs = [start(choice(STALLS), 1000, 0)]  # which is alone at first, and brings the answer to ARP
pairs += [start(choice(STALLS), 1000 + n, 50 * randint(1, STALLED_BY // 50)) for n in range(1, count - willing_count)]
pairs += [start(willing, 2000 + n, STALLED_BY + choice((0, 0, 500, 2000))) for n in range(willing_count)]
world.spawn(check_memory())
world.run(Watchdog(world, [end for _, _, ends in pairs for end in ends]))
worst = max(judge(*pair) for pair in pairs)
assert not left.count("tcp_no_buffer") + right.count("tcp_no_buffer"), "data inside a window was dropped"
world.drain()
print(willing_count, "willing pairs finished, the slowest in", round(100 * worst), "% of its time")
