"""The replies. MicroPython keeps every short string for good, so those here are cut from longer ones."""

import gc

from micropython import const

import tcp

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from collections.abc import Iterable, Iterator

    from .server import Server

_SUMMARY = const("Address,Netmask,Gateway,DNS,MAC,Link,Connections,Free heap,Version")
_ENTITIES = const('&&amp; <&lt; >&gt; "&quot;')  # each after its character


def _head(status: str, title: str) -> "list[str]":
    return [
        "HTTP/1.0 %s\r\nContent-Type: text/html; charset=utf-8\r\nAllow: GET, HEAD\r\nCache-Control: no-store\r\n\r\n"
        % status,
        """<!doctype html><html lang="en"><meta charset="utf-8"><meta name="viewport" content="width=device-width">
<link rel="icon" href="data:,"><style>:root{color-scheme:light dark}
body{font:16px system-ui;max-width:46em;margin:2em auto;padding:0 1em}h2{font-size:1.1em;margin:1.6em 0 .3em}
table{border-collapse:collapse;width:100%}td,th{text-align:left;padding:.25em .8em .25em 0;border-top:1px solid #8884}
</style>""",
        "<title>%s</title><h1>%s</h1>" % (title, title),
    ]


def _other(method: bytes, path: bytes) -> "list[str]":
    """Answer anything but a GET of the page."""
    status = "200 OK" if path == b"/" else "404 Not Found"
    if method not in (b"GET", b"HEAD"):
        status = "405 Method Not Allowed"
    parts = _head(status, status)
    if method == b"HEAD":
        return parts[:1]
    text = "".join(chr(byte) if byte < 127 else "?" for byte in method + b" " + path)
    for entity in _ENTITIES.split():
        text = text.replace(entity[0], entity[1:])
    return parts + ["<p>" + text]


def _table(title: str, rows: "Iterable[str]") -> "Iterator[str]":
    yield '<h2>%s</h2><table id="%s">' % (title, title.lower())
    yield from rows
    yield "</table>"


def _pair(items: "tuple[str, object]") -> str:
    return "<tr><td>%s<td>%s" % items


def run(
    server: "Server",
    request: "tuple[bytes, bytes] | None",
    count: object = "not counted: the heap is short",
    connections: "Iterable[str]" = (),
    addresses: "Iterable[str]" = (),
) -> "Iterator[str]":
    """With no `request`, it is a GET of the page. Nothing that the page shows comes from the network as text."""
    if request:
        yield from _other(*request)
        return
    nic, free = server.nic, server.free_heap
    if not free:
        gc.collect()
        free = gc.mem_free()
    yield from _head("200 OK", nic.config("hostname"))
    yield '<meta http-equiv="refresh" content="5">'
    values = nic.ifconfig() + (nic.config("mac").hex(":"), "up" if nic.status() else "down", count, "%d bytes" % free)
    yield from _table("Board", map(_pair, zip(_SUMMARY.split(","), values + (tcp.__version__,))))
    if server.free_heap:
        yield "<p>The stack is resident, so the heap was measured only once, as this page was started."
    if addresses:
        yield from _table("IPv6", addresses)
    yield from _table("Connections", connections)
    yield from _table("Counters", map(_pair, sorted(item for item in tcp.counters().items() if item[1])))
