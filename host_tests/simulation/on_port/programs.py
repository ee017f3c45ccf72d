"""Programs for the simulated stacks, which check every byte that they read."""

import errno
import hashlib
import random

from world import chance

_PERIOD = 65521  # a prime, so that no slip by a segment, a ring or 2^32 goes unseen
_PATTERN = b"".join(hashlib.sha256(str(block).encode()).digest() for block in range(2048))[:_PERIOD] * 2
_VIEW = memoryview(_PATTERN)
_POLL, _POLL_IN, _POLL_OUT = 3, 1, 4
_ORPHAN_MS = 800_000  # outlasts the stack's own timeouts
_STALL_MS = 2_000_000


def attempt(call, *arguments):
    try:
        return call(*arguments)
    except OSError as error:
        if error.errno != errno.EAGAIN:
            raise


class End:
    """One end of a connection. It writes `size` bytes, while it reads what its peer writes."""

    write_size = read_size = 65521
    write_pause = read_pause = 0  # the longest, in ms
    writes_from = reads_from = 0  # moments
    polls = False  # touch the socket only when select.poll would say that it is ready
    half_closes = True  # or else it closes once it has read and written everything
    quits = None  # "close" or "abort", after `lifetime` ms
    lifetime = 0

    def __init__(self, host, size, **habits):
        self.host, self.world, self.size = host, host.world, size
        self.key = random.randrange(_PERIOD)
        self.written = self.read = self.progress_at = 0
        self.sock = self.error = self.ended_at = None
        self.shut = self.saw_end = self.quit = False
        for name, value in habits.items():
            setattr(self, name, value)

    def face(self, peer):
        self.peer, peer.peer = peer, self

    def _ready(self, events):
        return not self.polls or self.sock.ioctl(_POLL, events)

    def write_some(self, limit):
        at = (self.key + self.written) % _PERIOD
        count = self._ready(_POLL_OUT) and attempt(
            self.sock.send, _VIEW[at : at + min(limit, self.size - self.written)]
        )
        if count:
            self.written += count
            self.progress_at = self.world.now
        return count

    def read_some(self, limit):
        data = attempt(self.sock.recv, limit) if self._ready(_POLL_IN) else None
        if data:
            at = (self.peer.key + self.read) % _PERIOD
            assert data == _VIEW[at : at + len(data)], f"wrong bytes after {self.read}"
            self.read += len(data)
            self.progress_at = self.world.now
            assert self.read <= self.peer.written, "bytes that nobody wrote"
        elif data is not None:
            assert self.peer.shut and self.read == self.peer.written, "the stream ended early, and with no error"
            self.saw_end = True
        return data

    def _complete(self):
        return self.written == self.size and (self.saw_end or not self.half_closes and self.read == self.peer.size)

    def _orphaned(self):
        """TCP does not tell a silent reader that a reset was lost, or that its peer has timed out."""
        if self.world.now < max(self.progress_at, self.peer.progress_at, self.peer.ended_at or 0) + _ORPHAN_MS:
            return False
        return self.peer.ended_at is not None or self.host.count("tcp_timeouts") + self.peer.host.count("tcp_timeouts")

    def _patience(self):
        return min(200 + (self.world.now - self.progress_at) // 2, 50_000)

    def _converse(self):
        world = self.world
        write_at, read_at = self.writes_from, self.reads_from
        quit_at = world.now + self.lifetime
        while not self._complete():
            if self.quits and world.now >= quit_at:
                self.quit = True
                return
            if self._orphaned():
                raise OSError("orphaned")
            while world.now >= write_at and self.written < self.size:
                if not self.write_some(random.randint(1, self.write_size)):
                    break
                write_at = world.now + (chance(0.3) and random.randint(0, self.write_pause))
            if self.written == self.size and self.half_closes and not self.shut:
                self.shut = True
                self.sock.shutdown(1)
            while world.now >= read_at and self.read_some(random.randint(1, self.read_size)):
                read_at = world.now + (chance(0.3) and random.randint(0, self.read_pause))
            yield min([at - world.now for at in (write_at, read_at, quit_at) if at > world.now] + [self._patience()])

    def open(self, listener, address):
        """Accept a connection on `listener`; or if there is an `address`, connect that socket to it."""
        listener.setblocking(False)
        self.sock = listener
        if address:
            try:
                listener.connect(address)
            except OSError as error:
                if error.errno != errno.EINPROGRESS:
                    raise
            return
        while not (accepted := self._ready(_POLL_IN) and attempt(listener.accept)):
            if self._orphaned():
                raise OSError("orphaned")
            yield self._patience()
        listener.close()
        self.sock = accepted[0]
        self.sock.setblocking(False)

    def run(self, sock, address=None, delay=0):
        while self.world.now < delay:
            yield delay - self.world.now
        try:
            yield from self.open(sock, address)
            while not self.size and self.sock.status()["state"].startswith("SYN"):
                yield self._patience()  # with nothing to write, it would close before it had connected
            yield from self._converse()
        except OSError as error:
            self.error = error.errno
        self.ended_at = self.world.now
        if self.quit and self.quits == "abort":
            self.sock.abort()
        else:
            self.shut = True
            self.sock.close()


def spawn_pair(client, dialler, server, listener, port, delay=0):
    client.face(server)
    listener.bind(("", port))
    listener.listen(1)
    client.world.spawn(server.run(listener), port)
    client.world.spawn(client.run(dialler, (server.host.address, port), delay), port)


class Watchdog:
    """Fails a run in which much time passes, or many frames, and no program gets anywhere."""

    def __init__(self, world, ends):
        self.world, self.ends = world, ends
        self.progress = self.deadline = self.frames = 0

    def __call__(self):
        frames = sum(host.sent for host in self.world.hosts)
        if self.world.now >= self.deadline or frames > self.frames + 3000:
            progress = 1 + sum(end.read + end.written + (end.ended_at is not None) for end in self.ends)
            assert progress > self.progress, "no progress"
            self.progress, self.deadline, self.frames = progress, self.world.now + _STALL_MS, frames
