"""An address in 169.254/16 while no DHCP server answers (RFC 3927), as on a cable straight to a laptop.

DHCP starts it. It runs under the engine's lock, until DHCP has a lease or is stopped.
"""

import hashlib
import os

from micropython import const

from ..core import clock, engine, features
from ..core.counters import count
from ..ip import arp, host
from ..link import ethernet
from .state import client

_MASK = b"\xff\xff\0\0"
# From section 9:
_PROBES = const(3)
_ANNOUNCE_MS = const(2000)  # before the first announcement, and between the two
_MOST_CONFLICTS = const(10)
_RATE_LIMIT_MS = const(60_000)
_DEFEND_SECONDS = const(10)

_CLAIMED = const(_PROBES + 1)  # steps
_SETTLED = const(_PROBES + 2)

_candidate = b""
_conflicts = 0
_step = 0
_due = 0
_defenceless_until = 0


def _up_to_a_second() -> int:
    return os.urandom(1)[0] * 1000 // 256


def _probe_again() -> None:
    global _candidate, _step, _due
    # The choice follows from the MAC address, so a board has the same address each time (section 2.1).
    digest = hashlib.sha256(ethernet.mac + str(_conflicts).encode()).digest()
    _candidate = host.LINK_LOCAL_PREFIX + bytes((1 + digest[0] % 254, digest[1]))
    _step = 0
    _due = clock.after(_RATE_LIMIT_MS if _conflicts >= _MOST_CONFLICTS else _up_to_a_second())


def _wanted() -> bool:
    return client.due is not None and not client.lease


def _watch_arp() -> None:
    global _conflicts, _defenceless_until, _step
    if not (_wanted() and arp.contests(_candidate)):
        return
    count("link_local_conflicts")
    if _step >= _CLAIMED and clock.seconds >= _defenceless_until:  # section 2.5
        _defenceless_until = clock.seconds + _DEFEND_SECONDS
        return arp.request(_candidate, _candidate)
    host.configure(host.ANY, host.ANY, host.ANY)
    _conflicts += 1
    _step = _CLAIMED  # with no address: if the heap is too full for the next line, each tick tries it again
    _probe_again()


def _stop() -> None:
    if arp.observer is _watch_arp:
        arp.observer = None
    host.link_ups[:] = [job for job in host.link_ups if job is not _probe_again]
    engine.tasks.remove(_tick)
    features.release("link_local")


def _tick() -> None:
    global _step, _due
    if not _wanted():
        return _stop()
    if arp.observer is not _watch_arp and _step < _CLAIMED or _step >= _CLAIMED and host.address != _candidate:
        _probe_again()  # DHCP has been probing for an offer, or has started anew
    arp.observer = arp.observer or _watch_arp
    if _step >= _SETTLED:
        return
    if clock.until(_due) > 0:
        return engine.wake_in(clock.until(_due))
    _step += 1
    _due = clock.after(1000 + _up_to_a_second() if _step < _PROBES else _ANNOUNCE_MS)
    if _step <= _PROBES:
        arp.request(_candidate, host.ANY)
    elif host.address != _candidate:
        host.configure(_candidate, _MASK, host.ANY)  # which announces it
    else:
        arp.request(_candidate, _candidate)


def start() -> None:
    if _tick not in engine.tasks:
        _probe_again()
        host.link_ups.append(_probe_again)
        engine.tasks.append(_tick)
