"""Packets to this host's own addresses wait here for the next poll, so that sending never recurses."""

from micropython import const

from ..core import engine
from ..core.counters import count, count_received, count_sent
from ..link import ethernet
from ..wire.frames import IP_AT, incoming, outgoing
from ..wire.memory import copy

_QUEUED = const(32)
_SEGMENTS_QUEUED = const(1024)  # TCP's windows bound their bytes, and a loss would cost it a timeout
_BATCH = const(4)

_queue: "list[bytes]" = []


def send(length: int, is_tcp: bool) -> None:
    if len(_queue) >= (_SEGMENTS_QUEUED if is_tcp else _QUEUED):
        return count("loopback_full")
    if _receive not in engine.pollers:  # from its first packet on: each poller slows every poll
        engine.resets.insert(0, _queue.clear)
        engine.pollers.insert(0, _receive)
    _queue.append(bytes(memoryview(outgoing)[IP_AT : IP_AT + length]))
    count_sent(0)  # no bytes cross the link


def _receive() -> int:
    handled = min(len(_queue), _BATCH)
    for _ in range(handled):
        packet = _queue.pop(0)
        count_received(0)
        ethernet.frame_in.kind = ethernet.LOOPED_BACK
        ethernet.frame_in.to_group = False
        copy(incoming, packet, IP_AT, 0, len(packet))
        version = packet[0] >> 4
        (ethernet.receive_ipv4 if version == 4 else ethernet.handlers[ethernet.IPV6])(len(packet))
    return handled
