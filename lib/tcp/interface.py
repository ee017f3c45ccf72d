"""The network interface, with the methods of network.WIZNET5K and network.LAN.

The stack has one interface at a time. Making another, as a script that is run again does, ends the first.
This file stays in RAM, so it has only what runs often. The rest is in lifecycle.py and settings.py.
"""

from micropython import const

from .core import clock, engine, heap
from .core.counters import count
from .ip import arp, host, inbound  # noqa: F401  (inbound registers itself)
from .link import ethernet

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

    from .services.state import Advert

_DHCP_DELAY_MS = const(200)  # a program that sets an address straight after active(True) never loads DHCP
_SETTINGS_SECONDS = const(2)  # for which settings.py stays in RAM after a call that a program may repeat

NO_LINK = const(0)
NO_ADDRESS = const(1)
READY = const(2)

current: "Interface | None" = None


def _tick() -> None:
    if current and current._active:
        current._tick()


engine.tasks.append(_tick)
engine.repairs.insert(0, heap.mend)


def retire_current() -> None:
    if current:
        current.active(False)


class Interface:
    _link: "Any"
    _poller: "Callable[[], int]"
    _bus: str
    hostname = "micropython"
    _replaced = False
    _active = False
    _cable = False
    _lends_mode_0 = False  # tcp.start() chose SPI mode 3, which the program's other devices do not expect
    _wants_dhcp = True
    _activated_at = 0
    _dhcp_runs = False
    _wants_mdns = True
    _named = False  # the program or a DHCP server has used the hostname, so the board is to be found by it
    _adverts: "tuple[Advert, ...]" = ()
    _standby: "Any" = None  # the module, once DHCP or mDNS has run
    _settings_until = 0  # clock.seconds
    _background: "Any" = None
    _running = False  # the background work
    _timer: "int | bool | None" = None

    def __init__(self, link: "Any") -> None:
        global current
        heap.load("lifecycle")
        from .lifecycle import adopt

        adopt(self, link, current)
        current = self

    def active(self, wanted: "bool | None" = None) -> "bool | None":
        if wanted is None:
            return self._active
        if not (wanted and self._active and self._running):  # libraries say it again and again
            heap.load("lifecycle")
            from .lifecycle import activate

            activate(self, wanted)
        return None

    def _tick(self) -> None:
        host.last_shown = host.NOTHING_SHOWN  # it was made amid garbage, and would split the heap
        cable = self._link.maintain()
        if cable != self._cable:
            self._cable = cable
            count("link_ups" if cable else "link_downs")
            if cable:
                arp.announce()
                for job in host.link_ups:
                    job()
        if self._settings_until and self._settings_until <= clock.seconds:
            self._settings_until = 0
            heap.unload("settings")
        if self._wants_dhcp and not self._dhcp_runs and cable:
            if clock.since(self._activated_at) >= _DHCP_DELAY_MS and not heap.loading:
                self._activated_at = clock.now  # if the heap or the stack is too short, a later tick tries again
                heap.load("lifecycle")
                from .lifecycle import start_dhcp

                start_dhcp(self)

    def _has_address(self) -> bool:
        """A link-local one, which is taken for lack of a lease, does not count."""
        return self._dhcp_runs and self._standby.has_lease() if self._wants_dhcp else host.address != host.ANY

    def _load_settings(self) -> None:
        heap.load("settings")
        self._settings_until = clock.seconds + _SETTINGS_SECONDS

    def status(self, _name: "str | None" = None) -> int:
        return NO_LINK if not self._cable else READY if self._has_address() else NO_ADDRESS

    def isconnected(self) -> bool:
        return self.status() == READY

    def ifconfig(self, settings: "Any" = None) -> "tuple[str, ...] | None":
        if settings is None:
            return tuple(map(host.show, (host.address, host.mask, host.gateway, (host.dns or (host.ANY,))[0])))
        heap.load("lifecycle")
        from .lifecycle import ifconfig

        ifconfig(self, settings)
        return None

    def ipconfig(self, *name: str, **values: "Any") -> "Any":
        if name == ("addr6",) and not (values or host.ipv6):  # the status page asks, and should load nothing
            return []
        self._load_settings()
        from .settings import ipconfig

        return ipconfig(self, name, values)

    def config(self, *name: str, **values: "Any") -> "Any":
        if not values:  # what programs often show, and so should load nothing
            if name == ("mac",):
                return bytes(ethernet.mac)
            if name == ("hostname",) and self._named:
                return self.hostname
        self._load_settings()
        from .settings import config

        return config(self, name, values)

    def __getattr__(self, name: str) -> "Any":
        """advertise(), lightsleep() and regs()."""
        self._load_settings()
        from .settings import method

        return method(self, name)

    def hold_bus(self) -> "Any":
        """Return a context in which the stack leaves the SPI bus alone. The chip's settings are restored after it."""
        from .link.bus_hold import BusHold

        return BusHold(self._link, self._bus, self._lends_mode_0)
