"""The fuzzer's seeds, which reach every protocol, played while a striker interrupts. Runs on the Unix port."""

import random

import tcp
from faults import striker as strikers
from fuzz import seeds, steps
from fuzz.over_ipv6 import Ipv6Player, ipv6_seeds
from fuzz.player import Player
from support import probes
from tcp.core import engine


def struck(plain, striker):
    """Return a player of the class `plain`, whose polls and calls are struck."""

    class Struck(plain):
        def send(self, length, defer):
            probes.with_heap(self._send, length, defer)

        _send = plain.send

        def _call(self, body):
            striker.attempt(plain._call, self, body)

        def _dns(self, body):
            striker.attempt(plain._dns, self, body)

    player = Struck()
    player.poll = lambda: striker.attempt(engine.poll) or striker.interrupted
    return player


def play(kind, seed, rounds, ipv6=False):
    """Print at how many places it struck."""
    random.seed(seed)
    striker = getattr(strikers, kind)()
    plain, scripts = (Ipv6Player, ipv6_seeds()) if ipv6 else (Player, seeds.seeds())
    player = struck(plain, striker)
    try:
        for _ in range(rounds):
            striker.new_round(5)
            for script in scripts:
                player.play(script)
    except BaseException:
        print("the last strikes:", striker.history(), "in", steps.dump(script))
        raise
    unstruck = plain(player.now)
    before = tcp.counters()
    for script in scripts:
        unstruck.play(script)
    own = ("ip6_duplicate_address",) if ipv6 else ("dhcp_leases", "mdns_conflicts")
    for name in own + ("ip_reassembly_timeout", "tcp_fast_retransmissions"):
        assert tcp.counters()[name] > before.get(name, 0), name
    print(sum(striker.struck))


def lose_a_lease():
    """Ctrl-C at each of DHCP's own jumps in turn, as a lease comes and goes. It must go on asking."""
    striker = strikers.CtrlC()
    striker.arm = lambda: setattr(probes, "hit", striker._hit)
    player = struck(Player, striker)
    script = seeds.lost_leases()
    for site, name in enumerate(striker.sites):
        for visit in (1, 2, 3) if "dhcp.py:" in name else ():
            striker.visits_left = [0] * len(striker.sites)
            striker.visits_left[site] = visit
            player.play(script)
    print(striker.strikes)
