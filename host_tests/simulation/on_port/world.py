"""Two copies of the stack in one MicroPython process, a faulty wire between them, and a virtual clock.

The library is importable as `left` and as `right`. All chance comes from `random`, so a seed fixes a run.
"""

import hashlib
import heapq
import json
import os
import random
import struct
import sys

import insides
from insides import member


def chance(probability):
    return probability and random.random() < probability


def use_seed(seed):
    """MicroPython's generator starts alike from neighbouring seeds."""
    random.seed(int.from_bytes(hashlib.sha256(str(seed).encode()).digest()[:4], "big"))


def run_seeds(run, first, count):
    """Call run(seed), which returns its World, for each. Print the failed seeds and the summed counters."""
    failed, counters = [], {}
    for seed in range(first, first + count):
        try:
            for host in run(seed).hosts:
                for name, value in host.tcp.counters().items():
                    counters[name] = counters.get(name, 0) + value
        except Exception as error:
            sys.print_exception(error)
            print(f"seed {seed} failed: {error!r}")
            failed.append(seed)
    print(json.dumps([failed, counters]))


class SeededOs:
    """Stands in for `os`, from which the stack takes its secrets, ports and timestamp origin."""

    def __getattr__(self, name):
        return getattr(os, name)

    @staticmethod
    def urandom(size):
        return bytes(random.getrandbits(8) for _ in range(size))


sys.modules["os"] = SeededOs()


class Faults:
    """What one direction of the wire does. Times are in ms, and the rest are probabilities."""

    delay = 1
    jitter = 0  # reorders frames
    loss = duplication = corruption = congestion = 0
    capacity = 1000  # frames under way
    outage = (0, 0)

    def __init__(self, **values):
        for name, value in values.items():
            setattr(self, name, value)


def _is_ipv6(frame):
    return frame[12] == 0x86


def _finds_neighbours(frame):
    return frame[20] != 6 if _is_ipv6(frame) else frame[13] != 0


def _ports(frame):
    return struct.unpack_from(">HH", frame, 54 if _is_ipv6(frame) else 34)


def _mark_congestion(frame):
    if _is_ipv6(frame):
        frame[15] |= 0x30
        return
    frame[15] |= 3
    frame[24:26] = b"\0\0"
    frame[24:26] = struct.pack(">H", -sum(struct.unpack_from(">10H", frame, 14)) % 0xFFFF)


class Host:
    """A stack, and its link."""

    interrupt = None
    buffer_bytes = 16384
    cable = True

    def __init__(self, world, package, address, faults, **config):
        self.world, self.package, self.address, self.faults = world, package, address, faults
        self.inbox = []
        self.sent = 0
        for name in [name for name in sys.modules if name.split(".")[0] == package]:
            del sys.modules[name]  # nothing is left of an earlier run
        self.tcp = insides.install(package)
        self.clock = self.module("core.clock")
        insides.use_clock(self.clock, lambda: (world.epoch + world.now) & 0x3FFFFFFF)  # as ticks_ms() on a board
        self.engine, self.socket = self.module("core.engine"), self.module("socket")
        self.frames, self.ethernet = self.module("wire.frames"), self.module("link.ethernet")
        self.budget = self.module("transport.budget").state
        self.nic = self.module("interface").Interface(self)
        self.nic.config(timer=False, **config)
        if address:
            self.nic.ifconfig((address, "255.255.255.0", "0.0.0.0", "0.0.0.0"))

    def module(self, name):
        return __import__(self.package + "." + name, None, None, ("_",))

    def count(self, name):
        return self.tcp.counters().get(name, 0)

    def send(self, length, _defer):
        self.sent += 1
        faults, now, inbox = self.faults, self.world.now, self.peer.inbox
        frame = self.frames.outgoing[6 : 6 + length]
        if self.world.trace:
            print("frame", now, self.package, frame[:94].hex(), length)
        loss = min(faults.loss, 0.1) if _finds_neighbours(frame) else faults.loss  # or few runs would get past ARP
        if not (self.cable and self.peer.cable):
            return
        if chance(loss) or faults.outage[0] <= now < faults.outage[1] or len(inbox) >= faults.capacity:
            return
        if not _finds_neighbours(frame):  # ARP has no checksum, and a wire's own is not modelled
            if self.world.dead_ports.intersection(_ports(frame)):
                return
            if frame[15] & (0x30 if _is_ipv6(frame) else 3) and chance(faults.congestion):
                _mark_congestion(frame)
            if chance(faults.corruption):
                frame[random.randrange(length)] ^= random.randint(1, 255)
        due = now + faults.delay + (faults.jitter and random.randint(0, faults.jitter))
        heapq.heappush(inbox, (due, self.sent, frame))
        if chance(faults.duplication):
            heapq.heappush(inbox, (due + random.choice((0, 3, 300, 5000)), -self.sent, frame))

    def receive(self):
        handled = 0
        while handled < self.world.batch and self.inbox and self.inbox[0][0] <= self.world.now:
            _, serial, frame = heapq.heappop(self.inbox)
            if self.world.trace:
                print("arrival", self.world.now, self.package, abs(serial))
            self.frames.incoming[6 : 6 + len(frame)] = frame
            self.world.ports_heard.update((None,) + _ports(frame))
            self.hand_up(len(frame))
            handled += 1
        return handled

    def hand_up(self, length):
        self.ethernet.receive(length)

    def maintain(self):
        return self.cable

    def _nothing(self, *_):
        pass

    start = stop = flush = multicast = release = _nothing

    def poll(self):
        handled = self.engine.poll()
        if self.engine.last_error:
            raise self.engine.last_error
        assert member(self.budget, "claimed") <= member(self.budget, "configured"), "the budget is overdrawn"
        return handled

    def due_in(self):
        return self.engine.until_tick()

    def assert_empty(self, unharmed):
        assert not self.tcp.connections(), self.tcp.connections()
        assert not self.module("transport.table").connections(), "a TCB did not return"
        assert not self.module("transport.deadlines").watched, "a timer still runs"
        assert not member(self.budget, "claimed"), "a buffer did not return"
        assert not (unharmed and (self.count("repairs") or self.count("out_of_memory"))), self.tcp.counters()


class World:
    """Programs are generators. Each yields the most ms that it may sleep: a frame for its port, or any, wakes it."""

    trace = False
    batch = 4  # frames that a stack reads at once
    longest_step = 20_000
    slack = 0.25  # of a quiet spell so far

    def __init__(self, epoch):
        self.epoch = epoch  # what the stacks' clocks show at the start
        self.now = 0
        self.hosts = ()
        self.ports_heard = set()  # since the programs last ran; None stands for any
        self.dead_ports = set()  # the wire loses whatever is to or from these
        self._programs = []
        self._stirred_at = 0

    def join(self, left, right):
        self.hosts = left.peer, right.peer = right, left
        for host in self.hosts:
            host.nic.active(True)

    def give_ipv6_addresses(self, *addresses):
        """They are tried out before the run's time begins."""
        for host, address in zip(self.hosts, addresses):
            host.nic.ipconfig(addr6=address)
        for _ in range(6):
            self.epoch += 600
            for host in self.hosts:
                host.poll()
                host.peer.inbox.clear()

    def spawn(self, program, port=None):
        self._programs.append([0, program, port])

    def _run_programs(self):
        ports, self.ports_heard = self.ports_heard, set()
        for entry in self._programs[:]:
            if entry[2] in ports or entry[0] <= self.now:
                try:
                    entry[0] = self.now + next(entry[1])
                except StopIteration:
                    self._programs.remove(entry)

    def step(self):
        """Do what is due, then pass time to the next event. As a quiet spell lasts, the stacks' timers run later."""
        left, right = self.hosts
        before = left.sent + right.sent
        handled = left.poll() + right.poll()
        self._run_programs()
        if handled or left.sent + right.sent != before:
            self._stirred_at = self.now
        lateness = min(int((self.now - self._stirred_at) * self.slack), self.longest_step)
        following = self.now + max(min(left.due_in(), right.due_in()), lateness)
        for host in self.hosts:
            if host.inbox:
                following = min(following, max(host.inbox[0][0], self.now))
        for wake_at, _, _ in self._programs:
            following = min(following, wake_at)
        self.now = following

    def run(self, check=int):
        """Run until every program has ended."""
        while self._programs:
            self.step()
            check()

    def drain(self, unharmed=True):
        """Let closed connections finish. Check that nothing is left, and if `unharmed` that no work has failed."""
        frames, deadline = sum(host.sent for host in self.hosts), self.now + 3_600_000
        while self.now < deadline and any(host.inbox or host.tcp.connections() for host in self.hosts):
            for _ in range(10):
                self.step()
            assert sum(host.sent for host in self.hosts) < frames + 20_000, "frames without end"
        self.now += 1000
        self.step()
        for host in self.hosts:
            host.assert_empty(unharmed)
