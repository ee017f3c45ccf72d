"""Joining IPv6 to the engine and the link."""

from ..core import clock, engine
from ..ip import host
from ..link import ethernet
from . import autoconf, inbound, mld, neighbours, state
from .hooks import Hooks

_mac = b""  # from which the addresses were made
_second = 0


def _link_up() -> None:
    """The next tick does the rest, and so tries again if the heap is full."""
    global _mac
    _mac, state.up = b"", True
    engine.wake_in(0)


def _start_over() -> None:
    global _mac
    if ethernet.link:
        ethernet.link.multicast(bool(host.groups))
    neighbours.forget()
    autoconf.restart()
    _mac = bytes(ethernet.mac)


def _link_down() -> None:
    state.up = False
    neighbours.forget()


def _age() -> None:
    state.route_known = False  # so that a neighbour in use is seen to be
    for table in state.learnt:
        table.expire()
    for peer in state.narrow_paths:
        if state.narrow_paths[peer][0] <= clock.seconds:
            del state.narrow_paths[peer]  # MicroPython allows this while iterating


def _tick() -> None:
    global _second
    if not state.up:
        return
    engine.wake_at(clock.seconds + 1)  # lifetimes are in seconds
    if _second != clock.seconds:
        _second = clock.seconds
        _age()
    autoconf.expire()  # like _age(), before anything that a full heap can stop
    if ethernet.mac != _mac:
        _start_over()
    mld.tick()  # first: a switch must know of a group before the answer to a probe comes for it
    autoconf.tick()
    neighbours.tick()
    neighbours.ask_silent_routers()


def start(automatic: bool) -> None:
    """Under the lock. If Ctrl-C cuts this short, the next call finishes it."""
    state.autoconf = automatic
    autoconf.restart()
    engine.enlist(engine.tasks, _tick)
    engine.enlist(engine.resets, _link_down)
    engine.enlist(engine.repairs, autoconf.changed)
    engine.enlist(host.link_ups, _link_up)
    ethernet.handlers[ethernet.IPV6] = inbound.receive
    if ethernet.link and ethernet.link.maintain():
        _link_up()
    host.ipv6 = Hooks()
