"""The real driver on the W5500 model, cabled to a second stack, on a virtual clock. It runs on the Unix port."""

import errno
import random

import insides
import peer
import peer.socket
from peer.core import clock as peer_clock
from peer.core import engine as peer_engine
from peer.interface import Interface
from peer.link import ethernet as peer_ethernet
from peer.wire import frames as peer_frames

import tcp
import tcp.socket
from support.w5500_model import W5500Model
from tcp.core import clock, engine
from tcp.transport import budget

BOARD, PEER = "192.0.2.2", "192.0.2.1"
random.seed(1)
STREAM = bytes(random.randint(1, 255) for _ in range(100_000))  # no zeros, so a cleared buffer shows what was read


def counted(name):
    return tcp.counters().get(name, 0)


def raises(kind, function, *arguments):
    try:
        function(*arguments)
    except kind as error:
        return error
    raise AssertionError(f"no {kind}")


class PeerLink:
    interrupt = None
    buffer_bytes = 16384

    def __init__(self, chip):
        self.chip = chip
        self.lose = lambda _frame: False

    def receive(self):
        frames, self.chip.sent = self.chip.sent, []
        for frame in frames:
            if not self.lose(frame):
                peer_frames.incoming[6 : 6 + len(frame)] = frame
                peer_ethernet.receive(len(frame))
        return len(frames)

    def send(self, length, _defer):
        frame = peer_frames.outgoing[6 : 6 + length]
        if not self.lose(frame):
            self.chip.arrive(frame)

    def maintain(self, *_):
        return True

    start = stop = flush = multicast = release = rearm = maintain


class Cabled:
    def __init__(self, prepare=None, reset_pin=True, timer=False):
        self.now = 0
        insides.use_clock(clock, lambda: self.now)
        insides.use_clock(peer_clock, lambda: self.now)
        self.poll = engine.poll
        self.chip = W5500Model(lambda: self.now)
        self.cable = PeerLink(self.chip)
        self.peer_nic = self._start(Interface(self.cable), PEER, False)
        if prepare:
            prepare(self.chip)
        self.plug_in(reset_pin, timer)

    def _start(self, nic, address, timer):
        nic.config(timer=timer)
        nic.active(True)
        nic.ifconfig((address, "255.255.255.0", PEER, PEER))
        return nic

    def plug_in(self, reset_pin=True, timer=False):
        """What a program does first."""
        chip = self.chip
        nic = tcp.W5500(chip.spi, chip.select, chip.reset_pin if reset_pin else None, chip.interrupt)
        self.nic = self._start(nic, BOARD, timer)
        self.until(nic.isconnected, 3000)

    def step(self, milliseconds=1):
        self.now += milliseconds
        self.poll()
        assert self.chip.select.level == 1, "chip select was left low"
        self.chip.settle()
        peer_engine.poll()

    def run(self, milliseconds, step=50):
        for _ in range(milliseconds // step):
            self.step(step)

    def until(self, condition, limit_ms, step=10):
        """Return the first true result of `condition`."""
        end = self.now + limit_ms
        while not (result := condition()):
            assert self.now < end, f"not within {limit_ms} ms: {tcp.counters()} {tcp.connections()}"
            self.step(step)
        return result

    def listen(self, port=7):
        engine.pause = lambda ms, _seen: self.step(ms)  # background work, when it starts, puts in a pause of its own
        listener = tcp.socket.socket()
        listener.setsockopt(1, 4, 1)
        listener.bind(("0.0.0.0", port))
        listener.listen(1)
        listener.settimeout(20)
        return listener

    def dial(self, port=7):
        client = peer.socket.socket()
        client.setblocking(False)
        error = raises(OSError, client.connect, (self.nic.ifconfig()[0], port))
        assert error.errno == errno.EINPROGRESS, error
        return client

    def connect(self):
        """Return the board's and the peer's end of a new connection, both non-blocking."""
        with self.listen() as listener:
            client = self.dial()
            server = listener.accept()[0]
        server.setblocking(False)
        return server, client

    def check(self, misuse_allowed=False):
        for each in (engine, peer_engine):
            if each.last_error:
                raise each.last_error
        assert not engine.busy() and self.chip.select.level == 1
        assert misuse_allowed or not self.chip.misuse, self.chip.misuse

    def check_usable(self, misuse_allowed=False):
        """A new connection carries data both ways, and gives back all that it took."""
        held = insides.member(budget.state, "claimed")
        Transfer(self, *self.connect(), 6000).finish()
        assert insides.member(budget.state, "claimed") <= held, "the budget has leaked"
        self.check(misuse_allowed)


class Flow:
    """The first `size` bytes of STREAM, on their way from one socket to another."""

    def __init__(self, source, sink, size):
        self.source, self.sink, self.size = source, sink, size
        self.sent = self.received = 0
        self.buffer = bytearray(4000)

    def write(self):
        if self.sent < self.size:
            self.sent += self.source.write(memoryview(STREAM)[self.sent : min(self.sent + 8000, self.size)]) or 0

    def read(self):
        self.accept(self.sink.readinto(self.buffer) or 0)

    def accept(self, count):
        assert self.buffer[:count] == STREAM[self.received : self.received + count], f"corrupt at {self.received}"
        self.received += count


class Transfer:
    """Verified data in both directions at once."""

    def __init__(self, net, board, other, size=60_000):
        self.net = net
        self.flows = Flow(board, other, size), Flow(other, board, size)

    def move(self):
        for flow in self.flows:
            flow.write()
            flow.read()
        return all(flow.received == flow.size for flow in self.flows)

    def begin(self):
        """Stop with data in flight both ways."""
        self.net.until(lambda: self.move() or all(flow.received > 5000 for flow in self.flows), 2000, 1)
        assert all(flow.received < flow.size for flow in self.flows)
        return self

    def finish(self, limit_ms=20_000):
        self.net.until(self.move, limit_ms)
        for flow in self.flows:
            flow.source.close()
        self.net.run(100, 10)
