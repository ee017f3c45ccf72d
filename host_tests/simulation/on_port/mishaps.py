"""`mishaps.py FIRST COUNT [trace]`: programs misbehave and work fails, beside connections that must not be harmed.

Each mishap checks its own outcome. The last line printed is the failed seeds and the summed counters.
"""

import errno
import gc
import sys
from random import choice, randint

import micropython
from world import Faults, Host, World, chance, run_seeds, use_seed

from programs import End, Watchdog, attempt, spawn_pair

PLC, DEAD, LOG = 502, 503, 514  # ports
MOST_GHOSTS = 3
ARP_MS = 4000
LATE_MS = 600  # a task that fails waits for the next tick


class StarvingHost(Host):
    """It can handle a frame with the heap locked. The wire, which is no part of the stack, still has heap."""

    starves_next = locked = False

    def hand_up(self, length):
        self.locked, self.starves_next = self.starves_next, False
        if not self.locked:
            return super().hand_up(length)
        receive = self.ethernet.receive
        micropython.heap_lock()
        try:
            receive(length)
        finally:
            micropython.heap_unlock()
            self.locked = False

    def send(self, length, defer):
        if self.locked:
            micropython.heap_unlock()
        super().send(length, defer)
        if self.locked:
            micropython.heap_lock()


def sleep(world, milliseconds):
    end = world.now + milliseconds
    while world.now < end:
        yield end - world.now


def dial(host, address, port):
    sock = host.socket.socket()
    sock.setblocking(False)
    try:
        sock.connect((address, port))
    except OSError as error:
        if error.errno != errno.EINPROGRESS:
            raise
    return sock


def datagram_socket(host):
    sock = host.socket.socket(host.socket.AF_INET, host.socket.SOCK_DGRAM)
    sock.setblocking(False)
    return sock


def join(host, sock, number):
    sock.setsockopt(host.socket.IPPROTO_IP, host.socket.IP_ADD_MEMBERSHIP, bytes((239, 1, 1, number, 0, 0, 0, 0)))


def held(host, port):
    """Return the connections to this port that the stack takes for the program's."""
    rows = host.module("transport.table").connections()
    ends = host.module("transport.status").ends
    return [each for each in rows if each.tcb.owner and ends(each.words)[1][1] == port]


def forget_ghosts(host, port):
    """The last few would stay until the next opening."""
    with host.engine.lock:
        for connection in held(host, port):
            host.module("transport.closing").close(connection)


def drops_connections(host):
    """It lets go of them at any stage, some with data that is unread or unsent."""
    listener = host.peer.socket.socket()
    listener.setblocking(False)
    listener.bind(("", PLC))
    listener.listen(20)
    served = []
    for _ in range(randint(4, 12)):
        sock = dial(host, host.peer.address, PLC)
        yield from sleep(host.world, choice((0, 2, 100)))
        if chance(0.3) and sock.status()["state"] == "ESTABLISHED":
            attempt(sock.send, bytes(3000))
        while accepted := attempt(listener.accept):
            served.append(accepted[0])
            if chance(0.3) and not accepted[0].status()["error"]:
                accepted[0].send(b"unread", host.socket.MSG_DONTWAIT)
        sock = None
        if chance(0.5):
            gc.collect()
        yield from sleep(host.world, randint(100, 700))
        assert len(held(host, PLC)) <= MOST_GHOSTS, "dropped connections pile up"
    forget_ghosts(host, PLC)
    for sock in served + [listener]:
        sock.close()


def cancels_attempts(host):
    for _ in range(randint(4, 12)):
        dial(host, host.peer.address, DEAD)
        yield from sleep(host.world, randint(100, 700))
        assert len(held(host, DEAD)) <= MOST_GHOSTS, "cancelled attempts pile up"
    forget_ghosts(host, DEAD)


def calls_absent_hosts(host):
    attempts = [dial(host, f"192.0.2.{100 + number}", 7) for number in range(randint(1, 60))]
    link_ups = None
    while link_ups != (link_ups := host.count("link_ups")):  # when the cable comes back, the asking begins again
        yield from sleep(host.world, ARP_MS + LATE_MS)
    for sock in attempts:
        assert sock.status()["error"] == errno.EHOSTUNREACH, sock.status()
        sock.close()


def writes_to_absent_hosts(host):
    with datagram_socket(host) as sock:
        for _ in range(randint(1, 5)):
            for _ in range(randint(1, 40)):
                sock.sendto(bytes(choice((10, 1400, 4000))), (f"192.0.2.{randint(200, 204)}", LOG))
            yield from sleep(host.world, randint(0, 1500))


def fills_the_udp_tables(host):
    """What it has dropped comes back when it is wanted, and a live socket keeps its group."""
    live = datagram_socket(host)
    join(host, live, 0)
    for number in range(1, randint(20, 70)):
        join(host, datagram_socket(host), number)
        yield from sleep(host.world, choice((0, 0, 30)))
    assert bytes((239, 1, 1, 0)) in host.module("ip.host").groups
    live.close()


def loses_the_cable(host):
    for _ in range(randint(1, 3)):
        host.cable = False
        yield from sleep(host.world, randint(100, 600))
        host.cable = True
        yield from sleep(host.world, randint(100, 2000))


def starves(host):
    for _ in range(randint(5, 40)):
        host.starves_next = True
        yield from sleep(host.world, randint(0, 100))


def fails_a_job(host):
    """A task, or what follows the cable's return, fails once."""

    def fail_once(jobs, job):
        def failing():
            jobs[jobs.index(failing)] = job
            raise MemoryError

        jobs[jobs.index(job)] = failing

    for _ in range(randint(1, 20)):
        jobs = choice((host.engine.tasks, host.engine.tasks, host.module("ip.host").link_ups))
        fail_once(jobs, choice(jobs))
        yield from sleep(host.world, randint(0, 500))


def standing(host):
    rows = [each for each in host.module("transport.table").connections() if each.tcb.state]
    return [(each.tcb.state, each.reassembly, each.recovery, each.tcb.cwnd, each.tcb.rcv_queued) for each in rows]


def fails_elsewhere(host):
    """The repairs after a failure that touched no connection change none."""
    for _ in range(randint(20, 100)):
        with host.engine.lock:
            before = standing(host)
            host.engine.absorb(MemoryError())
        with host.engine.lock:
            assert standing(host) == before, f"a repair has turned {before} into {standing(host)}"
        yield from sleep(host.world, randint(0, 30))


MISHAPS = (
    drops_connections,
    cancels_attempts,
    calls_absent_hosts,
    writes_to_absent_hosts,
    fills_the_udp_tables,
    loses_the_cable,
    starves,
    fails_a_job,
    fails_elsewhere,
)


def later(world, mishap, host):
    yield from sleep(world, choice((0, 0, 20, 1000)))
    yield from mishap(host)


def make_host(world, package, address):
    faults = Faults(delay=choice((1, 5, 20)), jitter=choice((0, 0, 10)), loss=choice((0, 0, 0.03)))
    return StarvingHost(world, package, address, faults, resident=bool(chance(0.5)))


def run(seed):
    use_seed(seed)
    world = World(0)
    world.trace = "trace" in sys.argv
    world.dead_ports.add(DEAD)
    world.join(make_host(world, "left", "192.0.2.1"), make_host(world, "right", "192.0.2.2"))
    ends = []
    for port in range(1000, 1000 + randint(1, 4)):
        host = choice(world.hosts)
        ends += [End(each, randint(0, 60_000), write_pause=choice((0, 300))) for each in (host, host.peer)]
        spawn_pair(ends[-2], host.socket.socket(), ends[-1], host.peer.socket.socket(), port, choice((0, 10, 1500)))
    for mishap in MISHAPS:
        if chance(0.4):
            host = choice(world.hosts)
            print("seed", seed, host.package, mishap.__name__)
            world.spawn(later(world, mishap, host))
    world.slack = 0
    world.run(Watchdog(world, ends))
    world.slack = World.slack
    for end in ends:
        assert (end.error, end.read) == (None, end.peer.size), "a mishap has harmed another connection"
    world.spawn(sleep(world, ARP_MS + LATE_MS))
    world.run()
    world.drain(unharmed=False)
    assert not any(host.module("ip.waiting").queues for host in world.hosts), "packets wait for ever"
    return world


run_seeds(run, int(sys.argv[1]), int(sys.argv[2]))
