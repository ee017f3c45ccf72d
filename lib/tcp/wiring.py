"""What calls what, from a lower layer to a higher one. No module joins itself to another by being imported.

What a program switches on, such as an interface, IPv6 or a source route, is joined by the call that does so.
"""

import os
import sys

from .allocator import heap
from .core import clock, engine, features
from .core.engine import enlist
from .core.places import address_of
from .ip import arp, host, inbound, ipv4, waiting
from .link import ethernet
from .services import standby
from .services.state import DHCP_PORT
from .sockets import stream
from .transport import budget, dispatch, output, timers, upkeep
from .udp import datagrams


def _other_class(asked: "type[stream.socket]", af: int, type: int, proto: int) -> "type[stream.socket]":
    with features.importing():
        from .sockets import kinds

    return kinds.class_for(asked, af, type, proto)


def _wire_stack() -> None:
    clock.origin[:] = os.urandom(4)  # timestamps do not tell the uptime
    ethernet.receive_ipv4 = inbound.receive
    ethernet.handlers[ethernet.ARP] = arp.receive
    arp.unreachable = inbound.note_unreachable
    inbound.receive_tcp = dispatch.receive
    ipv4.handlers[ipv4.IGMP] = standby.hear_igmp
    ipv4.handlers[ipv4.UDP] = datagrams.receive
    datagrams.services[DHCP_PORT] = standby.hear_dhcp
    ipv4.error_handlers[ipv4.TCP] = dispatch.note_error
    engine.pollers[:] = [output.pay]
    engine.timers = timers.tick
    engine.tasks[:] = [
        host.tell_of_changes,
        arp.tick,
        waiting.tick,
        budget.tick,
        upkeep.watch_capacity,
        standby.tick,
        standby.tick_igmp,
        heap.tick,
    ]
    engine.repairs[:] = [features.mend, upkeep.repair]
    engine.resets[:] = [arp.reset]
    host.changes[:] = [arp.announce, upkeep.follow_address, standby.follow_address]
    host.link_ups[:] = [arp.announce, timers.hurry, standby.link_up]
    stream.other_class = _other_class
    heap.socket_types.add(address_of(stream.socket))
    if sys.platform == "esp32":
        from .core import rtos_task

        engine.check_stack = rtos_task.need_for_a_call


def wire(feature: str) -> None:
    """Join a feature that has just loaded to the rest. This may be done again, as after Ctrl-C."""
    global _wire_stack
    if features.wire is not wire:
        _wire_stack()
        features.wire = wire
        del _wire_stack  # its code has done its job
    if feature == "fragments":
        from .ip import reassembly

        enlist(engine.tasks, reassembly.expire)
        enlist(engine.resets, reassembly.reset)
    if feature in ("keepalive", "options"):
        from .transport import keepalive

        enlist(engine.tasks, keepalive.tick)
    if feature in ("udp", "names", "browsing"):
        from .udp import endpoints

        datagrams.to_endpoints = endpoints.deliver
        ipv4.error_handlers[ipv4.UDP] = endpoints.note_error
        enlist(host.changes, endpoints.follow_address)
        enlist(engine.tasks, endpoints.tick)
    if feature == "udp":
        from .udp import prediction

        ipv4.handlers[ipv4.UDP] = prediction.receive
    if feature == "names":
        from .services import resolver

        enlist(host.changes, resolver.forget)
