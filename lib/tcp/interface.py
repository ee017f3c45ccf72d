"""The network interface, with the methods of network.WIZNET5K and network.LAN.

The stack has one interface at a time. Making another, as a script that is run again does, ends the first.
"""

import hashlib
import os

import machine
from micropython import const

from .core import clock, engine
from .core.counters import count
from .ip import arp, host, ipv4  # noqa: F401  (ipv4 registers itself)
from .link import ethernet

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Any

_DHCP_DELAY_MS = const(200)  # a program that sets an address straight after active(True) never loads DHCP

current: "Interface | None" = None


def _tick() -> None:
    if current and current._active:
        current._tick()


engine.tasks.append(_tick)


def retire_current() -> None:
    if current:
        current.active(False)


class Interface:
    hostname = "micropython"
    _active = False
    _cable = False
    _wants_dhcp = True
    _activated_at = 0
    _dhcp: "Any" = None  # the module, while it runs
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
            ethernet.mac[:] = b"\2" + hashlib.sha256(seed).digest()[:5]  # unicast, locally administered
            host.configure(host.ANY, host.ANY, host.ANY)
            host.dns = ()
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
                self._tick()
        if self._timer is not False and not self._running:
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
                self._stop_dhcp()
                self._active = self._cable = False
                self._link.stop()
                engine.pollers.remove(self._poller)
            ethernet.link = None
        self._running = False
        if self._background:
            self._background.stop()

    def _stop_dhcp(self) -> None:
        if self._dhcp:
            self._dhcp.stop()
            self._dhcp = None

    def _tick(self) -> None:
        cable = self._link.maintain()
        if cable != self._cable:
            self._cable = cable
            count("link_ups" if cable else "link_downs")
            if cable:
                arp.announce()
                for job in host.link_ups:
                    job()
        if self._wants_dhcp and not self._dhcp and cable and clock.since(self._activated_at) >= _DHCP_DELAY_MS:
            from .services import dhcp

            dhcp.start(self)
            self._dhcp = dhcp

    def status(self, _name: "str | None" = None) -> int:
        """0 with no link, 1 with no address, 2 when ready."""
        return 0 if not self._cable else 1 if host.address == host.ANY else 2

    def isconnected(self) -> bool:
        return self.status() == 2

    def ifconfig(self, settings: "Any" = None) -> "tuple[str, ...] | None":
        if settings is None:
            return tuple(map(host.show, (host.address, host.mask, host.gateway, (host.dns or (host.ANY,))[0])))
        if settings == "dhcp":
            from . import settings as rare

            rare.wait_for_lease(self)
            return None
        addresses: "list[Any]" = [host.parse(text) if isinstance(text, str) else None for text in settings]
        if len(addresses) != 4 or None in addresses:
            raise ValueError("expected (address, mask, gateway, dns), each like '192.0.2.1'")
        self._set_address(*addresses[:3])
        host.dns = (addresses[3],) if addresses[3] != host.ANY else ()
        return None

    def _set_address(self, address: bytes, mask: bytes, gateway: bytes) -> None:
        host_bits = int.from_bytes(mask, "big") ^ 0xFFFFFFFF
        if host_bits & (host_bits + 1) or address[0] >= 224 or address[0] == 127:
            raise ValueError("not a host's address and a subnet mask")
        self._check_current()
        with engine.lock:
            self._wants_dhcp = False
            self._stop_dhcp()
            host.configure(address, mask, gateway)

    def ipconfig(self, *name: str, **values: "Any") -> "Any":
        from . import settings

        return settings.ipconfig(self, name, values)

    def config(self, *name: str, **values: "Any") -> "Any":
        from . import settings

        return settings.config(self, name, values)

    def hold_bus(self) -> "Any":
        """Return a context in which the stack leaves the SPI bus alone. The chip's settings are restored after it."""
        from .link.bus_hold import BusHold

        return BusHold(self._link, self._bus)
