"""Stands in for IGMP while it is idle. Its code need be in RAM only for each step."""

from ..core import clock, engine, features
from . import host
from .host import reports_due


def receive(buffer: bytearray, length: int) -> None:
    try:
        from . import igmp

        igmp.receive(buffer, length)
    finally:
        features.release("igmp", ended=True)


def rejoin() -> None:
    host.rejoining = bool(host.groups)
    engine.wake_in(0)


def tick() -> None:
    is_due = host.rejoining
    for group in reports_due:
        is_due |= clock.until(reports_due[group]) <= 0
    if is_due:
        try:
            from . import igmp

            igmp.report()
        except MemoryError:
            reports_due.clear()  # the routers find out when they next ask
            raise
        finally:
            features.release("igmp", ended=True)
    for group in reports_due:
        engine.wake_in(clock.until(reports_due[group]))
