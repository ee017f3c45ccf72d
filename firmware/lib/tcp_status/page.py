"""The page. MicroPython keeps every short string for good, so those here are cut from longer ones."""

import gc

from micropython import const

import tcp

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from collections.abc import Iterable, Iterator

    from .server import Server

_SUMMARY = const("Address,Netmask,Gateway,DNS,MAC,Link,Connections,Free heap,Version")
_HEAD = const("""<!doctype html><html lang="en"><meta charset="utf-8"><meta http-equiv="refresh" content="5">
<meta name="viewport" content="width=device-width"><link rel="icon" href="data:,">""")
_STYLE = const("""<style>:root{color-scheme:light dark}
body{font:16px system-ui;max-width:46em;margin:2em auto;padding:0 1em}h2{font-size:1.1em;margin:1.6em 0 .3em}""")
_TABLE_STYLE = const("""
table{border-collapse:collapse;width:100%}td,th{text-align:left;padding:.25em .8em .25em 0;border-top:1px solid #8884}
</style>""")


def _table(title: str, rows: "Iterable[str]") -> "Iterator[str]":
    yield '<h2>%s</h2><table id="%s">' % (title, title.lower())
    yield from rows
    yield "</table>"


def _pair(items: "tuple[str, object]") -> str:
    return "<tr><td>%s<td>%s" % items


def run(
    server: "Server",
    count: object = "not counted: the heap is short",
    connections: "Iterable[str]" = (),
    addresses: "Iterable[str]" = (),
) -> "Iterator[str]":
    """It has no text that came from the network."""
    nic, free = server.nic, server.free_heap
    if not free:
        gc.collect()
        free = gc.mem_free()
    yield from (_HEAD, _STYLE, _TABLE_STYLE)  # in pieces, which fit the gaps of a short heap
    yield "<title>{0}</title><h1>{0}</h1>".format(nic.config("hostname"))
    values = nic.ifconfig() + (nic.config("mac").hex(":"), "up" if nic.status() else "down", count, "%d bytes" % free)
    yield from _table("Board", map(_pair, zip(_SUMMARY.split(","), values + (tcp.__version__,))))
    if nic.status("conflict"):
        yield "<p><b>Another host has this address. Its MAC is %s.</b>" % nic.status("conflict")
    if server.free_heap:
        yield "<p>Resident: the heap was measured only once, at the start."
    if addresses:
        yield from _table("IPv6", addresses)
    yield from _table("Connections", connections)
    yield from _table("Counters", map(_pair, sorted(item for item in tcp.counters().items() if item[1])))
