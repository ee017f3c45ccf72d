"""Packets to this host's own addresses wait here for the next poll, so that sending never recurses."""

from micropython import const

from ..core import engine
from ..core.counters import count, frames
from ..wire.frames import incoming, outgoing
from . import ipv4

_QUEUED = const(32)
_BATCH = const(4)

_queue: "list[bytes]" = []


def send(length: int) -> None:
    if len(_queue) >= _QUEUED:
        return count("loopback_full")
    _queue.append(bytes(memoryview(outgoing)[20 : 20 + length]))
    frames[1] = (frames[1] + 1) & 0x3FFFFFFF


def _receive() -> int:
    handled = min(len(_queue), _BATCH)
    for _ in range(handled):
        packet = _queue.pop(0)
        frames[0] = (frames[0] + 1) & 0x3FFFFFFF
        incoming[6 : 20 + len(packet)] = bytes(14) + packet
        ipv4.receive(len(packet))
    return handled


engine.pollers.insert(0, _receive)
engine.resets.append(_queue.clear)
