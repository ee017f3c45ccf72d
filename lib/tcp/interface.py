"""The network interface, with the methods of network.WIZNET5K and network.LAN.

The stack has one interface at a time. Making another, as a script that is run again does, ends the first.
"""

import sys

from micropython import const

from .configuration import Configuration
from .core import clock, engine, features
from .core.hot import frequent
from .ip import arp, host
from .link import ethernet
from .wiring import wire

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from collections.abc import Callable, Sequence
    from typing import Any

    from .activation import Activation
    from .core.pointers import Buffer
    from .link.device import Hold, Link
    from .services.browsing import Search
    from .settings import Settings

_SETTINGS_SECONDS = const(2)  # for which their code is kept, after a call that a program may repeat

NO_LINK = const(0)
NO_ADDRESS = const(1)
READY = const(2)

current: "Interface | None" = None


def retire_current() -> None:
    if current:
        current.active(False)


def new_search(service: str, timeout: float, limit: int) -> "Search":
    with features.using("browsing"):
        from .services.browsing import Search

        return Search(service, timeout, limit)


class Interface:
    _recent_settings: "Settings | None" = None
    _settings_until = 0  # clock.seconds

    def __init__(self, link: "Link") -> None:
        global current
        wire("stack")
        self._link = link
        self._poller = link.receive
        self._configuration = Configuration()
        activation = self._activation()
        with engine.lock:
            activation.begin_afresh()
            engine.look_at_link = self._tick
            if current:
                current._configuration.replaced = True
            current = self

    def _activation(self, once: bool = False) -> "Activation":
        with features.using("switching", once):
            from .activation import Activation

            return Activation(self._link, self._poller, self._configuration)

    def active(self, wanted: "bool | None" = None) -> "bool | None":
        """Libraries say active(True) again and again, which loads nothing."""
        if wanted is None:
            return self._configuration.active
        if wanted and not (self._configuration.active and self._configuration.running):
            self._activation(True).start()
        elif not (wanted or self._configuration.replaced):
            self._activation().stop()
        return None

    @frequent
    def _tick(self) -> None:
        if self._recent_settings and self._settings_until <= clock.seconds:
            self._recent_settings = None
        if self._configuration.active:
            host.last_shown = host.NOTHING_SHOWN  # it was made amid garbage, and would split the heap
            self._configuration.follow_cable(self._link.maintain())

    def status(self, name: "str | None" = None) -> "Any":
        if self._configuration.timer is False and not engine.interrupted():  # a program waits for its lease here
            engine.poll()
        if sys.platform == "esp32":
            if self._configuration.running:
                from .core import background_esp32

                if background_esp32.is_stalled() and not engine.interrupted():
                    engine.poll()
        if name == "conflict":
            return arp.rival.hex(":") or None
        if name in ("speed", "duplex", "hostname", "services"):
            return self._settings(True).status(self._link)[name]
        return NO_LINK if not self._configuration.cable else READY if self._configuration.has_address() else NO_ADDRESS

    def isconnected(self) -> bool:
        return self.status() == READY

    def _settings(self, may_repeat: object = False) -> "Settings":
        """A program may poll what it reads, or keep a TXT record up to date, but it sets other things once."""
        if not (settings := self._recent_settings):
            with features.using("settings"):
                from .settings import Settings

                settings = Settings(self._configuration)
        self._settings_until = clock.seconds + _SETTINGS_SECONDS
        self._recent_settings = settings if may_repeat else None
        return settings

    def ifconfig(self, settings: "Sequence[str] | None" = None) -> "Any":
        if settings is None:
            return tuple(map(host.show, (host.address, host.mask, host.gateway, (host.dns or (host.ANY,))[0])))
        self._configuration.put_off_dhcp(settings != "dhcp")
        self._settings().ifconfig(settings)
        return None

    def ipconfig(self, *name: str, **values: object) -> "Any":
        if name == ("addr6",) and not (values or host.ipv6):  # the status page asks, and should load nothing
            return []
        if "addr4" in values:
            self._configuration.put_off_dhcp(True)
        return self._settings(name).ipconfig(name, values)

    def config(self, *name: str, **values: object) -> "Any":
        if not values:  # what programs often show, and so should load nothing
            if name == ("mac",):
                return bytes(ethernet.mac)
            if name == ("resident",):
                return features.resident
            if name == ("hostname",) and self._configuration.named:
                return self._configuration.hostname
        return self._settings(name).config(name, values)

    def advertise(
        self, service: str, port: "int | None", name: "str | None" = None, txt: "dict[str, object] | None" = None
    ) -> None:
        """Make a service such as "_http._tcp" known by DNS-SD. With a port of None, withdraw it."""
        self._settings(txt).advertise(service, port, name, txt)

    def browse(self, service: str, timeout: float = 2, limit: int = 16) -> "list[dict[str, object]]":
        """Return the link's services of a type such as "_mqtt._tcp", after `timeout` seconds or once it has `limit`."""
        return new_search(service, timeout, limit).finish()

    def allow(self, networks: "Sequence[str] | str | None", port: "int | None" = None) -> None:
        """Let only these networks reach the port, or every port that has no rule. None removes the rule."""
        self._settings().allow(networks, port)

    def on_change(self, callback: "Callable[[Interface], object] | None") -> None:
        """Call callback(nic) in the background when the link or an address has changed."""
        self._settings().on_change(self, callback)

    def send_ethernet(self, buffer: "Buffer") -> None:
        with features.importing():
            from .link.raw import send

        send(buffer)

    def lightsleep(self, milliseconds: int) -> None:
        """machine.lightsleep() for the whole time. By itself that ends at the first tick of background work."""
        with features.importing():
            from .sleeping import sleep

        sleep(self._activation, milliseconds)

    def regs(self) -> None:
        self._link.show_registers()

    def hold_bus(self) -> "Hold":
        """Return a context in which the stack leaves the SPI bus alone. The chip's settings are restored after it."""
        return self._link.hold()
