"""Reading a request, and making the page. This leaves RAM after each call, so it keeps no state of its own.

MicroPython keeps every string of up to ten characters for good, so the short ones here are cut from longer ones.
"""

import errno
import gc

from micropython import const

import tcp

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Any, Iterable, Iterator

    from . import Server

_MOST_CLIENTS = const(4)  # browsers open connections that they never use; the oldest makes room
_MOST_ROWS = const(12)
_LONGEST_LINE = const(128)
_LONGEST_REQUEST = const(32768)  # an endless one would starve the program
_GARBAGE_BYTES = const(3000)  # what outlasts the call would lie above the garbage, and split the free heap

_HEAD = """<!doctype html><html lang="en"><meta charset="utf-8"><meta name="viewport" content="width=device-width">
<link rel="icon" href="data:,"><title>%s</title><style>:root{color-scheme:light dark}
body{font:16px system-ui;max-width:46em;margin:2em auto;padding:0 1em}h2{font-size:1.1em;margin:1.6em 0 .3em}
table{border-collapse:collapse;width:100%%}td,th{text-align:left;padding:.25em .8em .25em 0;border-top:1px solid #8884}
</style><h1>%s</h1>"""
_SUMMARY = "Address,Netmask,Gateway,DNS,MAC,Link,Connections,Free heap".split(",")
_COLUMNS = "local remote state unread unacknowledged".split()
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


def page(nic: "Any") -> "Iterator[str]":
    """It comes in small parts, which fit beside a program that has taken nearly all of the heap."""
    connections = tcp.connections()
    count, rows = len(connections), [[each[key] for key in _COLUMNS] for each in connections[:_MOST_ROWS]]
    connections.clear()
    counters = sorted(item for item in tcp.counters().items() if item[1])
    gc.collect()
    mac, link = nic.config("mac").hex(":"), "up" if nic.status() else "down"
    summary = zip(_SUMMARY, nic.ifconfig() + (mac, link, count, "%d bytes" % gc.mem_free()))
    name = escape(nic.config("hostname"))
    yield _HEAD % (name, name)
    yield '<meta http-equiv="refresh" content="5">'
    yield from _table("Board", summary)
    if addresses := nic.ipconfig("addr6"):
        own = ((address, _STATES.get(state, "tentative"), valid or "") for address, state, _, valid in addresses)
        yield from _table("IPv6", own, ("address", "state", "seconds left"))
    yield from _table("Connections", rows, _COLUMNS)
    yield from _table("Counters", counters)


def response(nic: "Any", request_line: bytes) -> "Iterator[str]":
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
    if status == "200 OK":
        yield from page(nic)
    else:
        yield _HEAD % (status, status) + "<p>%s %s" % (escape(method), escape(path))


def _read_request(client: "list[Any]") -> bool:
    """Read what has come, and return whether it ends a request. Raises EAGAIN while more is awaited."""
    peer, start, last, size = client
    while size < _LONGEST_REQUEST and (data := peer.recv(256)):
        start += data[: _LONGEST_LINE - len(start)]  # the rest is not kept
        size += len(data)
        data = (last + data).replace(b"\r", b"")
        last = data[-1:]
        client[1:] = start, last, size
        if b"\n\n" in data:
            return True
    return False


def _serve(server: "Server", client: "list[Any]") -> None:
    peer = client[0]
    try:
        if _read_request(client):
            peer.settimeout(1)  # the page fits the send buffer, so this waits only if buffers are short
            for part in response(server.nic, client[1].split(b"\n")[0]):
                peer.sendall(part)
    except OSError as error:
        if error.errno == errno.EAGAIN:
            return
    server.clients.remove(client)
    peer.close()


def attend(server: "Server") -> None:
    earlier: "Any" = gc.threshold()
    gc.threshold(_GARBAGE_BYTES)
    try:
        _attend(server)
    finally:
        gc.threshold(earlier)


def _attend(server: "Server") -> None:
    for client in server.clients[:]:
        _serve(server, client)
    for _ in range(_MOST_CLIENTS):
        try:
            client = [server.listener.accept()[0], b"", b"", 0]
        except OSError as error:
            if error.errno == errno.ECONNABORTED:  # the interface went down, and the listener stays readable for ever
                server.close()
            return
        server.drop(_MOST_CLIENTS - 1)
        server.clients.append(client)
        server.watch(client[0])
        _serve(server, client)
