"""Putting a link to work and taking it off again, with the background work that serves it."""

import hashlib
import os

from micropython import const

from .configuration import Configuration
from .core import engine, features
from .ip import arp, host
from .link import ethernet
from .services.state import client, drop_lease
from .transport import budget, opening, shutdown

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from collections.abc import Callable

    from .link.device import Link


def _has_timers() -> bool:
    import machine

    return hasattr(machine, "Timer")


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


def prepare(configuration: Configuration) -> None:
    """Load what an active interface needs. When resident, that is all that its background work could."""
    needed = ["online"]
    if configuration.timer is not False:
        needed.append("timer" if _has_timers() else "thread")
    if opening.defaults.get("keep_alive"):
        needed.append("keepalive")
    if features.resident and configuration.wants_dhcp:
        needed.append("dhcp")
    if features.resident and configuration.wants_mdns and (configuration.named or configuration.wants_dhcp):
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
        host.configure(host.ANY, host.ANY, host.ANY)
        host.dns = ()
        client.vendor = client.asked = b""
        if host.ipv6:
            host.ipv6.forget_settings()
        budget.fit_link(self.link.buffer_bytes)

    def start(self) -> None:
        link, configuration = self.link, self.configuration
        check_current(configuration)
        prepare(configuration)
        with engine.lock:
            if not configuration.active:
                ethernet.attach(link)
                engine.release_bus = link.release
                link.start()
                configuration.put_off_dhcp(False)
                if self.poller not in engine.pollers:
                    engine.pollers.insert(0, self.poller)
                configuration.active = True
                configuration.publish()
                configuration.follow_cable(link.maintain())
        if configuration.timer is not False and not configuration.running:
            if _has_timers():
                from .core import background_timer as background
            else:
                from .core import background_thread as background  # type: ignore[no-redef, unused-ignore]
                from .transport import exiting

                engine.unfinished = exiting.unfinished
            configuration.stop_background = background.stop
            background.stop()
            background.start(link, configuration.timer)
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
                configuration.publish()
                stop_dhcp(configuration, keep_address=False)
                self.link.stop()
                engine.pollers.remove(self.poller)
            ethernet.attach(None)
        self.stop_background()
