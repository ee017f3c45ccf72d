"""The page on a resident stack, where a request must load nothing and collect no garbage."""

import gc

from micropython import const

from . import facts, ipv6, page, request  # noqa: F401

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from .server import Server


def prepare(server: "Server") -> None:
    facts.run(server)  # which loads what it needs
    if server.nic.ifconfig()[0] != "0.0.0.0":  # or else DHCP will do this
        server.nic.config("hostname")  # the page shows it, and its first use switches mDNS on
    gc.collect()
    server.free_heap = gc.mem_free()
