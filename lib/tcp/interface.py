"""The network interface, with the methods of network.WIZNET5K and network.LAN.

The stack has one interface at a time. Making another, as a script that is run again does, ends the first.
"""

import hashlib
import os

import machine
from micropython import const

from .core import clock, engine, heap
from .core.counters import count
from .ip import arp, host, inbound  # noqa: F401  (inbound registers itself)
from .link import ethernet

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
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
    hostname = "micropython"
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
        self._link = link
        self._poller = link.receive
        self._bus = str(getattr(link, "spi", ""))  # machine.SPI tells its settings only in its repr
        seed = machine.unique_id() if hasattr(machine, "unique_id") else os.urandom(8)
        with engine.lock:
            ethernet.mac[:] = b"\2" + hashlib.sha256(seed).digest()[: ethernet.MAC_BYTES - 1]  # unicast, and local
            ethernet.forget_address()
            host.configure(host.ANY, host.ANY, host.ANY)
            host.dns = ()
            if host.ipv6:
                host.ipv6.forget_settings()
            current = self

    def active(self, wanted: "bool | None" = None) -> "bool | None":
        if wanted is None:
            return self._active
        if not wanted:
            self._stop()
        else:
            self._start()
        return None

    def _check_current(self) -> None:
        if self is not current:
            raise OSError("a newer interface has replaced this one")

    # Ctrl-C can cut these two short, so each finishes whatever either has left half done.

    def _start(self) -> None:
        self._check_current()
        with engine.lock:
            if not self._active:
                ethernet.link = self._link
                engine.release_bus = self._link.release
                self._link.start()
                self._activated_at = clock.now
                if self._poller not in engine.pollers:
                    engine.pollers.insert(0, self._poller)
                self._active = True
                self._publish()
                self._tick()
        if self._timer is not False and not self._running:
            with heap.packed():
                if hasattr(machine, "Timer"):
                    from .core import background_timer as background
                else:
                    from .core import background_thread as background  # type: ignore[no-redef, unused-ignore]
            self._background = background
            background.stop()
            background.start(self._link, self._timer)
            self._running = True

    def _stop(self) -> None:
        if self is not current:
            return
        with engine.lock:
            if self._poller in engine.pollers:
                for reset in reversed(engine.resets):  # from the top layer down
                    reset()
                self._active = self._cable = False
                self._publish()
                self._stop_dhcp()
                self._link.stop()
                engine.pollers.remove(self._poller)
            ethernet.link = None
        self._stop_background()

    def _stop_background(self) -> None:
        self._running = False
        if self._background:
            self._background.stop()

    def _publish(self, starting_dhcp: bool = False) -> None:
        """Under the lock, after a change: pass the name and the adverts on to DHCP and mDNS."""
        answered = self._active and self._named and self._wants_mdns
        if not self._standby and (answered or starting_dhcp):
            with heap.packed():  # from the bottom up, to spare the C stack
                from .udp import datagrams  # noqa: F401, I001
                from .services import state, standby  # noqa: F401
            self._standby = standby
        if self._standby:
            self._standby.publish(self.hostname, answered, self._adverts)

    def _start_dhcp(self) -> None:
        self._activated_at = clock.now  # if the heap or the stack is too short, a later tick tries again
        self._named = True
        self._publish(True)
        self._standby.start_dhcp()
        self._dhcp_runs = True

    def _stop_dhcp(self, keep_address: bool = False) -> None:
        self._dhcp_runs = False
        if self._standby and self._wants_dhcp:
            self._standby.stop_dhcp(keep_address)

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
                self._start_dhcp()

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
        if settings == "dhcp":
            self._load_settings()
            from .settings import wait_for_lease

            wait_for_lease(self)
            return None
        addresses: "list[Any]" = [host.parse(text) if isinstance(text, str) else None for text in settings]
        if len(addresses) != 4 or None in addresses:
            raise ValueError("expected (address, mask, gateway, dns), each like '192.0.2.1'")
        self._set_address(*addresses[:3])
        host.dns = (addresses[3],) if addresses[3] != host.ANY else ()
        return None

    def _set_address(self, address: bytes, mask: bytes, gateway: bytes) -> None:
        host_bits = int.from_bytes(mask, "big") ^ 0xFFFFFFFF
        if host_bits & (host_bits + 1) or address[0] >= host.MULTICAST_NET or address[0] == host.LOOPBACK_NET:
            raise ValueError("not a host's address and a subnet mask")
        self._check_current()
        with engine.lock:
            self._stop_dhcp(keep_address=True)
            self._wants_dhcp = False
            host.configure(address, mask, gateway)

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

    def advertise(
        self, service: str, port: "int | None", name: "str | None" = None, txt: "dict[str, object] | None" = None
    ) -> None:
        """Make a service such as "_http._tcp" known by DNS-SD. With a port of None, withdraw it."""
        self._load_settings()
        from .settings import advertise

        advertise(self, service, port, name, txt)

    def lightsleep(self, milliseconds: int) -> None:
        """machine.lightsleep() for the whole time. By itself that ends at the first tick of background work."""
        self._load_settings()
        from .settings import lightsleep

        lightsleep(self, milliseconds)

    def regs(self) -> None:
        if self._bus:
            heap.load("link.w5500_dump")
            from .link.w5500_dump import show

            heap.unload("link.w5500_dump")
            show()

    def hold_bus(self) -> "Any":
        """Return a context in which the stack leaves the SPI bus alone. The chip's settings are restored after it."""
        from .link.bus_hold import BusHold

        return BusHold(self._link, self._bus, self._lends_mode_0)
