"""Making the page. It keeps no state of its own.

It goes out in small parts, which fit beside a program that has taken nearly all of the heap. MicroPython keeps every
string of up to ten characters for good, so the short ones here are cut from longer ones.
"""

import gc

from micropython import const

import tcp

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from collections.abc import Iterable

    from tcp.socket import socket

    from . import Server

_PART_BYTES = const(200)  # a queue holds this much even with no heap for a buffer
_SUMMARY = "Address,Netmask,Gateway,DNS,MAC,Link,Connections,Free heap"


def send(peer: "socket", text: str) -> None:
    for at in range(0, len(text), _PART_BYTES):
        peer.sendall(text[at : at + _PART_BYTES])


def begin(peer: "socket", status: str, title: str, with_body: bool) -> None:
    """`title` needs no escaping."""
    send(peer, "HTTP/1.0 %s\r\nContent-Type: text/html; charset=utf-8\r\n" % status)
    send(peer, "Allow: GET, HEAD\r\nCache-Control: no-store\r\n\r\n")
    if with_body:
        send(
            peer,
            """<!doctype html><html lang="en"><meta charset="utf-8"><meta name="viewport" content="width=device-width">
<link rel="icon" href="data:,"><style>:root{color-scheme:light dark}
body{font:16px system-ui;max-width:46em;margin:2em auto;padding:0 1em}h2{font-size:1.1em;margin:1.6em 0 .3em}
table{border-collapse:collapse;width:100%}td,th{text-align:left;padding:.25em .8em .25em 0;border-top:1px solid #8884}
</style>""",
        )
        send(peer, "<title>%s</title><h1>%s</h1>" % (title, title))


def _table(peer: "socket", title: str, rows: "Iterable[str]") -> None:
    send(peer, '<h2>%s</h2><table id="%s">' % (title, title.lower()))
    for row in rows:
        send(peer, row)
    send(peer, "</table>")


def _pair(pair: "tuple[str, object]") -> str:
    return "<tr><td>%s<td>%s" % pair


def run(server: "Server", peer: "socket", count: int, connections: "list[str]", addresses: "list[str]") -> None:
    """Nothing that it shows comes from the network as text."""
    nic, free = server.nic, server.free_heap
    if not free:
        gc.collect()
        free = gc.mem_free()
    values = nic.ifconfig() + (nic.config("mac").hex(":"), "up" if nic.status() else "down", count, "%d bytes" % free)
    begin(peer, "200 OK", nic.config("hostname"), True)
    send(peer, '<meta http-equiv="refresh" content="5">')
    _table(peer, "Board", map(_pair, zip(_SUMMARY.split(","), values)))
    if server.free_heap:
        send(peer, "<p>The stack is resident, so the heap was measured only once, as this page was started.")
    if addresses:
        _table(peer, "IPv6", addresses)
    _table(peer, "Connections", connections)
    _table(peer, "Counters", map(_pair, sorted(item for item in tcp.counters().items() if item[1])))
