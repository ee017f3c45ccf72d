"""The page's tables. MicroPython keeps every short string for good, so those here are cut from longer ones."""

import gc

from micropython import const

import tcp

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from collections.abc import Iterable

    from tcp.socket import socket

    from . import Server

_SUMMARY = "Address,Netmask,Gateway,DNS,MAC,Link,Connections,Free heap"


def _table(server: "Server", peer: "socket", title: str, rows: "Iterable[str]") -> None:
    server.send(peer, '<h2>%s</h2><table id="%s">' % (title, title.lower()))
    for row in rows:
        server.send(peer, row)
    server.send(peer, "</table>")


def _pair(pair: "tuple[str, object]") -> str:
    return "<tr><td>%s<td>%s" % pair


def run(server: "Server", peer: "socket", count: int, connections: "list[str]", addresses: "list[str]") -> None:
    """Nothing that it shows comes from the network as text."""
    nic, free = server.nic, server.free_heap
    if not free:
        gc.collect()
        free = gc.mem_free()
    values = nic.ifconfig() + (nic.config("mac").hex(":"), "up" if nic.status() else "down", count, "%d bytes" % free)
    server.send(peer, '<meta http-equiv="refresh" content="5">')
    _table(server, peer, "Board", map(_pair, zip(_SUMMARY.split(","), values)))
    if server.free_heap:
        server.send(peer, "<p>The stack is resident, so the heap was measured only once, as this page was started.")
    if addresses:
        _table(server, peer, "IPv6", addresses)
    _table(server, peer, "Connections", connections)
    _table(server, peer, "Counters", map(_pair, sorted(item for item in tcp.counters().items() if item[1])))
