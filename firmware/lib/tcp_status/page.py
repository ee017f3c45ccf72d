"""The page's tables. MicroPython keeps every short string for good, so those here are cut from longer ones."""

import gc

from micropython import const

import tcp

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from collections.abc import Iterable

    from .server import Server

_SUMMARY = const("Address,Netmask,Gateway,DNS,MAC,Link,Connections,Free heap,Version")


def _table(title: str, rows: "Iterable[str]") -> "list[str]":
    return ['<h2>%s</h2><table id="%s">' % (title, title.lower())] + list(rows) + ["</table>"]


def _pair(pair: "tuple[str, object]") -> str:
    return "<tr><td>%s<td>%s" % pair


def run(server: "Server", count: int, connections: "list[str]", addresses: "list[str]") -> "list[str]":
    """Nothing that it shows comes from the network as text."""
    nic, free = server.nic, server.free_heap
    if not free:
        gc.collect()
        free = gc.mem_free()
    values = nic.ifconfig() + (nic.config("mac").hex(":"), "up" if nic.status() else "down", count, "%d bytes" % free)
    values += (tcp.__version__,)
    parts = ['<meta http-equiv="refresh" content="5">'] + _table("Board", map(_pair, zip(_SUMMARY.split(","), values)))
    if server.free_heap:
        parts.append("<p>The stack is resident, so the heap was measured only once, as this page was started.")
    if addresses:
        parts += _table("IPv6", addresses)
    parts += _table("Connections", connections)
    return parts + _table("Counters", map(_pair, sorted(item for item in tcp.counters().items() if item[1])))
