"""Making the interface, starting and stopping it, and giving it its address. This leaves RAM after each use."""

import hashlib
import os

from micropython import const

from .core import clock, engine, heap
from .ip import host
from .link import ethernet

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Any

    from .interface import Interface


def leave_ram() -> None:
    heap.unload("lifecycle")


def adopt(nic: "Interface", link: "Any", earlier: "Interface | None") -> None:
    import machine

    leave_ram()
    nic._link = link
    nic._poller = link.receive
    nic._bus = str(getattr(link, "spi", ""))  # machine.SPI tells its settings only in its repr
    seed = machine.unique_id() if hasattr(machine, "unique_id") else os.urandom(8)
    with engine.lock:
        ethernet.mac[:] = b"\2" + hashlib.sha256(seed).digest()[: ethernet.MAC_BYTES - 1]  # unicast, and local
        ethernet.forget_address()
        host.configure(host.ANY, host.ANY, host.ANY)
        host.dns = ()
        if host.ipv6:
            host.ipv6.forget_settings()
        if earlier:
            earlier._replaced = True


def _check_current(nic: "Interface") -> None:
    if nic._replaced:
        raise OSError("a newer interface has replaced this one")


def activate(nic: "Interface", wanted: bool) -> None:
    """Ctrl-C can cut either way short, so each finishes whatever either has left half done."""
    leave_ram()
    if wanted:
        _start(nic)
    elif not nic._replaced:
        _stop(nic)


def _start(nic: "Interface") -> None:
    import machine

    _check_current(nic)
    with engine.lock:
        if not nic._active:
            ethernet.link = nic._link
            engine.release_bus = nic._link.release
            nic._link.start()
            nic._activated_at = clock.now
            if nic._poller not in engine.pollers:
                engine.pollers.insert(0, nic._poller)
            nic._active = True
            publish(nic)
            nic._tick()
    if nic._timer is not False and not nic._running:
        with heap.packed():
            if hasattr(machine, "Timer"):
                from .core import background_timer as background
            else:
                from .core import background_thread as background  # type: ignore[no-redef, unused-ignore]
        nic._background = background
        background.stop()
        background.start(nic._link, nic._timer)
        nic._running = True


def _stop(nic: "Interface") -> None:
    with engine.lock:
        if nic._poller in engine.pollers:
            for reset in reversed(engine.resets):  # from the top layer down
                reset()
            nic._active = nic._cable = False
            publish(nic)
            stop_dhcp(nic)
            nic._link.stop()
            engine.pollers.remove(nic._poller)
        ethernet.link = None
    stop_background(nic)


def stop_background(nic: "Interface") -> None:
    nic._running = False
    if nic._background:
        nic._background.stop()


def publish(nic: "Interface", starting_dhcp: bool = False) -> None:
    """Under the lock, after a change: pass the name and the adverts on to DHCP and mDNS."""
    answered = nic._active and nic._named and nic._wants_mdns
    if not nic._standby and (answered or starting_dhcp):
        with heap.packed():  # from the bottom up, to spare the C stack
            from .udp import datagrams  # noqa: F401, I001
            from .services import state, standby  # noqa: F401
        nic._standby = standby
    if nic._standby:
        nic._standby.publish(nic.hostname, answered, nic._adverts)


def start_dhcp(nic: "Interface") -> None:
    leave_ram()
    nic._named = True
    publish(nic, True)
    nic._standby.start_dhcp()
    nic._dhcp_runs = True


def stop_dhcp(nic: "Interface", keep_address: bool = False) -> None:
    nic._dhcp_runs = False
    if nic._standby and nic._wants_dhcp:
        nic._standby.stop_dhcp(keep_address)


def set_address(nic: "Interface", address: bytes, mask: bytes, gateway: bytes) -> None:
    host_bits = int.from_bytes(mask, "big") ^ 0xFFFFFFFF
    if host_bits & (host_bits + 1) or address[0] >= host.MULTICAST_NET or address[0] == host.LOOPBACK_NET:
        raise ValueError("not a host's address and a subnet mask")
    _check_current(nic)
    with engine.lock:
        stop_dhcp(nic, keep_address=True)
        nic._wants_dhcp = False
        host.configure(address, mask, gateway)


def ifconfig(nic: "Interface", settings: "Any") -> None:
    leave_ram()
    if settings == "dhcp":
        nic._wait_for_lease()
        return
    addresses: "list[Any]" = [host.parse(text) if isinstance(text, str) else None for text in settings]
    if len(addresses) != 4 or None in addresses:
        raise ValueError("expected (address, mask, gateway, dns), each like '192.0.2.1'")
    set_address(nic, *addresses[:3])
    host.dns = (addresses[3],) if addresses[3] != host.ANY else ()
