"""Making the page. It keeps no state of its own.

MicroPython keeps every string of up to ten characters for good, so the short ones here are cut from longer ones.
"""

import gc

from micropython import const

import tcp

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Iterable, Iterator

    from tcp.socket import socket

    from . import Server

    Facts = tuple[int, list[str], list[list[object]]]

_HEAD = """<!doctype html><html lang="en"><meta charset="utf-8"><meta name="viewport" content="width=device-width">
<link rel="icon" href="data:,"><style>:root{color-scheme:light dark}
body{font:16px system-ui;max-width:46em;margin:2em auto;padding:0 1em}h2{font-size:1.1em;margin:1.6em 0 .3em}
table{border-collapse:collapse;width:100%}td,th{text-align:left;padding:.25em .8em .25em 0;border-top:1px solid #8884}
</style>"""
_TITLE = "<title>%s</title><h1>%s</h1>"
_SUMMARY = "Address,Netmask,Gateway,DNS,MAC,Link,Connections,Free heap".split(",")
_ENTITIES = '&&amp; <&lt; >&gt; "&quot;'.split()  # each after its character
_STATES = {0x10: "deprecated", 0x30: "preferred", 0x40: "duplicate"}  # of an IPv6 address


def escape(value: object) -> str:
    if isinstance(value, tuple):
        value = ("[%s]:%s" if ":" in value[0] else "%s:%s") % value
    text = "" if value is None else str(value)
    for entity in _ENTITIES:
        text = text.replace(entity[0], entity[1:])
    return text


def _table(title: str, rows: "Iterable[Iterable[object]]", heading: "Iterable[str]" = ()) -> "Iterator[str]":
    yield '<h2>%s</h2><table id="%s">' % (title, title.lower())
    if heading:
        yield "<tr><th>" + "<th>".join(heading)
    for row in rows:
        yield "<tr><td>" + "<td>".join(escape(cell) for cell in row)
    yield "</table>"


def page(server: "Server", facts: "Facts") -> "Iterator[str]":
    """It comes in small parts, which fit beside a program that has taken nearly all of the heap."""
    count, columns, rows = facts
    nic, free = server.nic, server.free_heap
    if not free:
        gc.collect()
        free = gc.mem_free()
    mac, link = nic.config("mac").hex(":"), "up" if nic.status() else "down"
    summary = zip(_SUMMARY, nic.ifconfig() + (mac, link, count, "%d bytes" % free))
    name = escape(nic.config("hostname"))
    yield '<meta http-equiv="refresh" content="5">'
    yield _TITLE % (name, name)
    yield from _table("Board", summary)
    if server.free_heap:
        yield "<p>The stack is resident, so the heap was measured only once, as this page was started."
    if addresses := nic.ipconfig("addr6"):
        own = ((address, _STATES.get(state, "tentative"), valid or "") for address, state, _, valid in addresses)
        yield from _table("IPv6", own, ("address", "state", "seconds left"))
    yield from _table("Connections", rows, columns)
    yield from _table("Counters", sorted(item for item in tcp.counters().items() if item[1]))


def response(server: "Server", facts: "Facts", request_line: bytes) -> "Iterator[str]":
    words = "".join(chr(byte) if byte < 127 else "?" for byte in request_line).split()
    method, path = (words + ["", ""])[:2]
    if method not in ("GET", "HEAD"):
        status = "405 Method Not Allowed"
    else:
        status = "200 OK" if path.split("?")[0] == "/" else "404 Not Found"
    yield (
        "HTTP/1.0 %s\r\nContent-Type: text/html; charset=utf-8\r\n"
        "Allow: GET, HEAD\r\nCache-Control: no-store\r\n\r\n" % status
    )
    if method == "HEAD":
        return
    yield _HEAD
    if status == "200 OK":
        yield from page(server, facts)
    else:
        yield _TITLE % (status, status) + "<p>%s %s" % (escape(method), escape(path))


def run(server: "Server", facts: "Facts", peer: "socket", request: bytes) -> None:
    peer.settimeout(1)  # the page fits the send buffer, so this waits only if buffers are short
    try:
        for part in response(server, facts, request.split(b"\n")[0]):
            peer.sendall(part)
    except OSError:
        peer.abort()
