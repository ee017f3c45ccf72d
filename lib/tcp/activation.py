"""Putting a link to work and taking it off again, with the background work that serves it."""

import hashlib
import os
import sys

from micropython import const

from .allocator import heap
from .configuration import Configuration
from .core import engine, features
from .core.engine import VIRTUAL_TIMER
from .ip import arp, host
from .link import ethernet
from .services import publishing
from .services.state import client, drop_lease
from .transport import budget, opening, shutdown

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from collections.abc import Callable

    from machine import Timer

    from .link.device import Link


def _has_timers() -> bool:
    import machine

    return hasattr(machine, "Timer")


def _new_timer(timer_id: "int | str | None") -> "Timer":
    """Where there are only hardware timers, take the last."""
    from machine import Timer

    for candidate in (VIRTUAL_TIMER, 3, 2, 1, 0) if timer_id is None else (int(timer_id),):
        try:
            return Timer(candidate)
        except ValueError:
            continue
    raise ValueError("no such timer")


def check_current(configuration: Configuration) -> None:
    if configuration.replaced:
        raise OSError("a newer interface has replaced this one")


def stop_dhcp(configuration: Configuration, keep_address: bool) -> None:
    """A program can make the address a fixed one without losing its connections."""
    if configuration.wants_dhcp and not configuration.replaced:
        if not keep_address:
            drop_lease()
        client.due = client.lease = client.offer = arp.observer = None
        client.xid = b""
        client.inbox.clear()
        client.replies.clear()


def _answers_to_its_name(configuration: Configuration) -> bool:
    return configuration.wants_mdns and (configuration.named or configuration.wants_dhcp)


def publish(configuration: Configuration) -> None:
    """Under the lock, after a change: pass the name and the adverts on to DHCP and mDNS."""
    answered = configuration.active and _answers_to_its_name(configuration)
    publishing.publish(configuration.hostname, answered, configuration.adverts)


def prepare(configuration: Configuration) -> None:
    """Load what an active interface needs. When resident, that is all that its background work could."""
    needed = ["online"]
    if configuration.timer is not False:
        needed.append("timer" if _has_timers() else "thread")
    if opening.defaults.get("keep_alive"):
        needed.append("keepalive")
    if features.resident and configuration.wants_dhcp:
        needed.append("dhcp")
    if features.resident and _answers_to_its_name(configuration):
        needed.append("mdns")
    for feature in needed:
        features.load(feature)


class Activation:
    """Ctrl-C can cut a start or a stop short, so each finishes whatever either has left half done."""

    def __init__(self, link: "Link", poller: "Callable[[], int]", configuration: Configuration) -> None:
        self.link = link
        self.poller = poller
        self.configuration = configuration

    def begin_afresh(self) -> None:
        """Under the lock: forget the addresses of an earlier interface."""
        import machine

        seed = machine.unique_id() if hasattr(machine, "unique_id") else os.urandom(8)
        derived = b"\2" + hashlib.sha256(seed).digest()[: ethernet.MAC_BYTES - 1]  # unicast, and local
        ethernet.mac[:] = self.configuration.mac or derived
        ethernet.vlan, ethernet.add_tag = 0, None
        arp.check_address = arp.observer = None
        host.configure(host.ANY, host.ANY, host.ANY)
        host.dns = host.domains = ()
        client.vendor = client.asked = b""
        if host.ipv6:
            host.ipv6.forget_settings()
        budget.fit_link(self.link.buffer_bytes)

    def start(self) -> None:
        link, configuration = self.link, self.configuration
        check_current(configuration)
        prepare(configuration)
        heap.prepare_for_lasting()
        with engine.lock:
            if not configuration.active:
                ethernet.attach(link)
                engine.release_bus = link.release
                link.start()
                configuration.put_off_dhcp(False)
                if self.poller not in engine.pollers:
                    engine.pollers.insert(0, self.poller)
                configuration.active = True
                publish(configuration)
                configuration.follow_cable(link.maintain())
        if configuration.timer is not False and not configuration.running:
            heap.prepare_for_lasting()
            if sys.platform == "esp32":
                from .core import background_esp32

                configuration.stop_background = background_esp32.stop
                background_esp32.stop()
                chosen = _new_timer(configuration.timer) if isinstance(configuration.timer, int) else None
                background_esp32.start(link, chosen, configuration.timer == "thread")
            elif _has_timers():
                from .core import background_timer

                configuration.stop_background = background_timer.stop
                background_timer.stop()
                background_timer.start(link, _new_timer(configuration.timer))
            else:
                from .core import background_thread
                from .transport import exiting

                engine.unfinished = exiting.unfinished
                configuration.stop_background = background_thread.stop
                background_thread.stop()
                background_thread.start(link)
            configuration.running = True

    def stop_background(self) -> None:
        self.configuration.running = False
        self.configuration.stop_background()

    def stop(self) -> None:
        configuration = self.configuration
        with engine.lock:
            if self.poller in engine.pollers:
                shutdown.abort_all()
                for reset in reversed(engine.resets):  # from the top layer down
                    reset()
                configuration.active = configuration.cable = False
                publish(configuration)
                stop_dhcp(configuration, keep_address=False)
                self.link.stop()
                engine.pollers.remove(self.poller)
            ethernet.attach(None)
        self.stop_background()
