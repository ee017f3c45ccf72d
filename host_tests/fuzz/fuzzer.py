"""Mutate inputs, and keep those that take new paths through an instrumented library. It runs on the Unix port."""

import gc
import io
import random
import sys
import time

from fuzz import steps
from fuzz.over_ipv6 import Ipv6Player, ipv6_seeds
from fuzz.player import Player
from fuzz.seeds import seeds
from support import probes, repeatable
from tcp.core.counters import counts

_JUMPS_PER_INPUT = 3_000_000  # far more than any input needs
_EDGES = 1 << 17
_NUMBERS = (0, 1, 2, 3, 4, 5, 8, 15, 16, 20, 40, 63, 64, 127, 128, 192, 224, 255, 536, 1460, 0x7FFF, 0x8000, 0xFFFF)


class Loops(BaseException):
    pass


def _mutate_step(step):
    step = bytearray(step)
    at = random.randint(1, max(len(step) - 1, 1))
    way = random.randrange(9)
    if way < 2:
        step[at : at + 1] = bytes((random.getrandbits(8),))
    elif way < 4 and at < len(step):
        step[at] = step[at] ^ 1 << random.randrange(8) if way == 2 else step[at] + random.randint(-9, 9) & 255
    elif 4 <= way < 7:
        number = random.choice(_NUMBERS) * random.choice((1, 1, -1))
        size = 1 << way - 4
        step[at : at + size] = (number % (1 << 8 * size)).to_bytes(size, "big")
    elif way == 7:
        step[at : at + random.choice((1, 4, 999))] = b""
    else:
        start = random.randrange(len(step))
        step[at:at] = step[start : start + random.randint(1, 12)]
    return bytes(step)


def mutate(script, corpus):
    script = list(script)
    for _ in range(1 << random.randrange(4)):
        at = max(random.randrange(len(script)), random.randrange(len(script)))  # the first steps set the scene
        way = random.randrange(12)
        if way == 0 and len(script) > 1:
            del script[at]
        elif way == 1:
            script.insert(at, script[at])
        elif way < 4:
            script.insert(at + 1, random.choice(random.choice(corpus)))
        elif way == 4:
            script.insert(at, bytes([random.choice((steps.CALL, steps.WAIT))] + [random.getrandbits(8) for _ in "123"]))
        else:
            script[at] = _mutate_step(script[at])
    return script[:40]


class Fuzzer:
    def __init__(self, player):
        self.player = player
        self.edges = bytearray(_EDGES)
        self.sites = probes.sites()
        self.reached = bytearray(len(self.sites))
        self.previous = self.jumps = self.runs = 0
        self.findings = {}
        probes.hit = self._hit

    def _hit(self, site, value):
        branch = site * 2 + (not value)
        edge = (self.previous * 31 + branch) & _EDGES - 1
        self.previous = branch
        if not self.edges[edge]:
            self.edges[edge] = self.reached[site] = self.novel = 1
        self.jumps += 1
        if self.jumps == _JUMPS_PER_INPUT:
            raise Loops
        return value

    def failure(self, script):
        """Return the traceback, if the input fails."""
        self.novel = self.jumps = repeatable.stand_in.draws = 0
        self.runs += 1
        try:
            self.player.play(script)
            assert not counts.pop("out_of_memory", 0), "an allocation that the wire can size"
        except KeyboardInterrupt:
            raise
        except BaseException as error:
            text = io.StringIO()
            sys.print_exception(error, text)
            return text.getvalue()

    def run(self, script):
        """Return whether the input is worth keeping. The first to fail at a place is cut down and printed."""
        if not (trace := self.failure(script)):
            return self.novel
        place = trace.split("\n")[-3]
        if place not in self.findings:
            for at in range(len(script) - 1, -1, -1):
                shorter = script[:at] + script[at + 1 :]
                if place in (self.failure(shorter) or ""):
                    script = shorter
            self.findings[place] = script
            print(f"FINDING {steps.dump(script)}\n{trace}")
        return False


def _read(path):
    with open(path) as lines:
        return [script for script in map(steps.load, lines) if script]


def fuzz(seed, findings, runs=0, seconds=0, corpus_path=None, ipv6=False):
    """Play the seeds and the earlier `findings`, then mutations. The last line printed is a summary."""
    random.seed(seed)
    gc.threshold(1 << 20)  # allocation slows down as garbage piles up
    fuzzer = Fuzzer(Ipv6Player() if ipv6 else Player())
    corpus = (ipv6_seeds() if ipv6 else seeds()) + _read(findings)
    for script in corpus:
        fuzzer.run(script)
    known = len(corpus)
    if corpus_path:  # newest first, so that inputs which later ones cover are let go
        corpus += [script for script in reversed(_read(corpus_path)) if fuzzer.run(script)][::-1]
    end = time.time() + seconds
    while fuzzer.runs < runs or time.time() < end:
        if fuzzer.run(script := mutate(random.choice(corpus), corpus)):
            corpus.append(script)
    if corpus_path:
        with open(corpus_path, "w") as lines:
            for script in corpus[known:]:
                print(steps.dump(script), file=lines)
    files = sorted({site.split(":")[0] for site, reached in zip(fuzzer.sites, fuzzer.reached) if reached})
    summary = fuzzer.runs, len(fuzzer.findings), sum(fuzzer.reached), sorted(fuzzer.player.states), files
    print(repr(summary))
