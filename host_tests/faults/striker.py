"""Ctrl-C, a callback or a full heap at each probe of an instrumented library in turn. It runs on the Unix port."""

import random

import micropython

import tcp.socket
from support import probes
from tcp.core import engine


class Striker:
    """Strikes inside attempt() only, once at each site in a round, and after a random number of visits."""

    def __init__(self):
        self.sites = probes.sites()
        self.struck = bytearray(len(self.sites))
        self.last = [0] * 6
        self.strikes = 0
        self.interrupted = self.resting = False
        self.new_round(1)

    def new_round(self, patience):
        """Most places that were struck before are spared, so that those behind them are reached."""
        self.visits_left = [
            (random.randint(1, patience) if not random.getrandbits(3) else 0) if struck else 1 for struck in self.struck
        ]

    def arm(self):
        if not (self.resting or random.getrandbits(2)):  # or strikes on each retransmission would time connections out
            probes.hit = self._hit

    def due(self, site):
        self.visits_left[site] -= 1
        if self.visits_left[site]:
            return False
        probes.hit = probes.ignore
        self.struck[site] = 1
        self.last[self.strikes % len(self.last)] = site
        self.strikes += 1
        return True

    def history(self):
        return [self.sites[self.last[(self.strikes + age) % len(self.last)]] for age in range(len(self.last))]

    def insist(self, function, *arguments):
        """Call again until a call gets through, as someone at the REPL would."""
        while True:
            result = self.attempt(function, *arguments)
            if not self.interrupted:
                return result


class CtrlC(Striker):
    def _hit(self, site, value):
        if self.due(site):
            raise KeyboardInterrupt
        return value

    def attempt(self, function, *arguments):
        strikes = self.strikes
        self.interrupted = False
        self.arm()
        try:
            result = function(*arguments)
        except KeyboardInterrupt:
            self.interrupted = True
            return None
        finally:
            probes.hit = probes.ignore
        assert self.strikes == strikes, "Ctrl-C was swallowed"
        return result


class Callback(Striker):
    """A timer's callback uses the stack between two bytecodes of whatever else does."""

    also = None

    def _hit(self, site, value):
        if self.due(site):
            held = engine.busy()
            if self.also:
                self.also()
            try:
                engine.poll()
                with tcp.socket.socket() as sock:
                    sock.listen()
                assert not held, "the lock was entered twice"
            except OSError as error:
                assert held and error.errno == 16 and "callback" in str(error), error  # EBUSY
            probes.hit = self._hit
        return value

    def attempt(self, function, *arguments):
        probes.hit = self._hit
        try:
            return function(*arguments)
        finally:
            probes.hit = probes.ignore


class FullHeap(Striker):
    """Every allocation fails from the strike on, for the rest of the call and for some calls after it."""

    calls_left = 0

    def _hit(self, site, _value):
        if self.due(site):
            self.calls_left = random.getrandbits(5) * random.getrandbits(1)
            micropython.heap_lock()

    def attempt(self, function, first=None, second=None):
        self.interrupted = False
        if self.calls_left:
            self.calls_left -= 1
            micropython.heap_lock()
        else:
            self.arm()
        try:
            return function() if first is None else function(first) if second is None else function(first, second)
        except MemoryError:
            self.interrupted = True
        finally:
            probes.hit = probes.ignore
            probes.unlock_heap()
