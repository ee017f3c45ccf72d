"""The fuzzer's seeds, which reach every protocol, played while a striker interrupts. Runs on the Unix port."""

import random

import tcp
from faults import striker as strikers
from fuzz import seeds, steps
from fuzz.player import Player
from support import probes
from tcp.core import engine


class StruckPlayer(Player):
    def __init__(self, striker):
        super().__init__()
        self.striker = striker
        self.poll = lambda: striker.attempt(engine.poll) or striker.interrupted

    def send(self, length, defer):
        probes.with_heap(self._send, length, defer)

    _send = Player.send

    def _call(self, body):
        self.striker.attempt(super()._call, body)

    def _dns(self, body):
        self.striker.attempt(super()._dns, body)


def play(kind, seed, rounds):
    """Print at how many places it struck."""
    random.seed(seed)
    striker = getattr(strikers, kind)()
    player = StruckPlayer(striker)
    scripts = seeds.seeds()
    try:
        for _ in range(rounds):
            striker.new_round(5)
            for script in scripts:
                player.play(script)
    except BaseException:
        print("the last strikes:", striker.history(), "in", steps.dump(script))
        raise
    unstruck = Player(player.now)
    before = tcp.counters()
    for script in scripts:
        unstruck.play(script)
    for name in ("dhcp_leases", "mdns_conflicts", "ip_reassembly_timeout", "tcp_fast_retransmissions"):
        assert tcp.counters()[name] > before.get(name, 0), name
    print(sum(striker.struck))


def lose_a_lease():
    """Ctrl-C at each of DHCP's own jumps in turn, as a lease comes and goes. It must go on asking."""
    striker = strikers.CtrlC()
    striker.arm = lambda: setattr(probes, "hit", striker._hit)
    player = StruckPlayer(striker)
    script = seeds.lost_leases()
    for site, name in enumerate(striker.sites):
        for visit in (1, 2, 3) if name.startswith("services/dhcp.py") else ():
            striker.visits_left = [0] * len(striker.sites)
            striker.visits_left[site] = visit
            player.play(script)
    print(striker.strikes)
