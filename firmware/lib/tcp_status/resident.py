"""The page on a resident stack, where a request must load nothing and collect no garbage."""

import gc

from micropython import const

import tcp

from . import facts, page, request  # noqa: F401

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from .server import Server

_AMPLE_BYTES = const(200_000)  # with less, the names of all counters are not worth their 2 KB


def prepare(server: "Server") -> None:
    facts.run(server)  # which loads what it needs
    if server.nic.ifconfig()[0] != "0.0.0.0":  # or else DHCP will do this
        server.nic.config("hostname")  # the page shows it, and its first use switches mDNS on
    server.zeros = gc.mem_free() > _AMPLE_BYTES
    tcp.counters(server.zeros)
    gc.collect()
    server.free_heap = gc.mem_free()
