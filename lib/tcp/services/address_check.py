"""Finding out whether another host has the fixed address (RFC 5227 section 2.1). ip/arp.py defends it afterwards.

The address is in use from the start, so that no program waits. It is announced only once it is found to be free,
since an announcement would draw the other host's traffic.
"""

from micropython import const

from ..core import clock, engine
from ..ip import arp, host

_PROBES = const(3)
_SETTLED = const(_PROBES + 2)  # steps, with the two announcements
_PROBE_MS = const(200)  # as for a lease
_ANNOUNCE_MS = const(2000)
_AGAIN_MS = const(10_000)
_MOST_CONFLICTS = const(10)  # from then on, the rate is limited
_RATE_LIMIT_MS = const(60_000)

_checked = host.ANY
_step = _SETTLED
_due = 0
_conflicts = 0


def switch_on() -> None:
    """Under the lock, before the address is set."""
    global _checked
    engine.enlist(engine.tasks, _tick)
    if not arp.check_address:
        _checked, host.contested = host.ANY, False
    arp.check_address = _start


def _start() -> None:
    global _checked, _step, _due, _conflicts
    if host.address != _checked:
        _checked, _conflicts, host.contested = host.address, 0, False
    _step, _due = 0, clock.now
    arp.observer = _watch
    engine.wake_in(0)


def _watch() -> None:
    global _step, _due, _conflicts
    if _step and arp.contests(_checked):
        host.contested = True
        _conflicts += 1
        _step, _due = 0, clock.after(_AGAIN_MS if _conflicts < _MOST_CONFLICTS else _RATE_LIMIT_MS)


def _tick() -> None:
    global _step, _due, _conflicts
    if _step == _SETTLED or not arp.check_address or host.address != _checked or _checked == host.ANY:
        return
    if clock.until(_due) <= 0:
        if _step == _PROBES:
            _conflicts, host.contested, arp.rival, arp.observer = 0, False, b"", None
        arp.request(_checked, host.ANY if _step < _PROBES else _checked)
        _due = clock.after(_PROBE_MS if _step < _PROBES else _ANNOUNCE_MS)
        _step += 1
    engine.wake_in(clock.until(_due))
