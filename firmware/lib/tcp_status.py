"""A status page that is served in the background, so that the REPL or your own program keeps the foreground."""

import errno
import gc

from micropython import const

import tcp
from tcp import socket

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any, Iterable

_SO_CALLBACK = const(20)  # as on lwIP: called when a connection or data arrives
_MOST_CLIENTS = const(4)  # browsers open connections that they never use; the oldest makes room
_MOST_ROWS = const(12)
_LONGEST_LINE = const(128)
_LONGEST_REQUEST = const(32768)  # an endless one would starve the program

_HEAD = """<!doctype html><html lang="en"><meta charset="utf-8"><meta name="viewport" content="width=device-width">
<link rel="icon" href="data:,"><title>%s</title><style>:root{color-scheme:light dark}
body{font:16px system-ui;max-width:46em;margin:2em auto;padding:0 1em}h2{font-size:1.1em;margin:1.6em 0 .3em}
table{border-collapse:collapse;width:100%%}td,th{text-align:left;padding:.25em .8em .25em 0;border-top:1px solid #8884}
</style><h1>%s</h1>"""
_COLUMNS = ("local", "remote", "state", "unread", "unacknowledged")


def escape(value: object) -> str:
    if isinstance(value, tuple):
        value = "%s:%s" % value
    text = "" if value is None else str(value)
    return text.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;").replace('"', "&quot;")


def _table(title: str, rows: "Iterable[Iterable[object]]", heading: "tuple[str, ...]" = ()) -> str:
    parts = ['<h2>%s</h2><table id="%s">' % (title, title.lower())]
    if heading:
        parts.append("<tr><th>" + "<th>".join(heading))
    parts.extend("<tr><td>" + "<td>".join(escape(cell) for cell in row) for row in rows)
    return "".join(parts) + "</table>"


def page(nic: "Any") -> str:
    address, mask, gateway, dns = nic.ifconfig()
    connections = tcp.connections()
    gc.collect()
    summary = (
        ("Address", address),
        ("Netmask", mask),
        ("Gateway", gateway),
        ("DNS", dns),
        ("MAC", nic.config("mac").hex(":")),
        ("Link", "up" if nic.status() else "down"),
        ("Connections", len(connections)),
        ("Free heap", "%d bytes" % gc.mem_free()),
    )
    name = escape(nic.config("hostname"))
    return (
        _HEAD % (name, name)
        + '<meta http-equiv="refresh" content="5">'
        + _table("Board", summary)
        + _table("Connections", ([each[key] for key in _COLUMNS] for each in connections[:_MOST_ROWS]), _COLUMNS)
        + _table("Counters", sorted(item for item in tcp.counters().items() if item[1]))
    )


def response(nic: "Any", request_line: bytes) -> bytes:
    words = "".join(chr(byte) if byte < 127 else "?" for byte in request_line).split()
    method, path = (words + ["", ""])[:2]
    if method not in ("GET", "HEAD"):
        status = "405 Method Not Allowed"
    else:
        status = "200 OK" if path.split("?")[0] == "/" else "404 Not Found"
    text = page(nic) if status == "200 OK" else _HEAD % (status, status) + "<p>%s %s" % (escape(method), escape(path))
    body = text.encode()
    head = (
        "HTTP/1.0 %s\r\nContent-Type: text/html; charset=utf-8\r\nContent-Length: %d\r\n"
        "Allow: GET, HEAD\r\nCache-Control: no-store\r\n\r\n" % (status, len(body))
    )
    return head.encode() + (b"" if method == "HEAD" else body)


class _Client:
    def __init__(self, peer: "Any") -> None:
        self.peer = peer
        self.start = b""  # of the request; the rest is not kept
        self._last = b""
        self._size = 0

    def read_request(self) -> bool:
        """Read what has come, and return whether it ends a request. Raises EAGAIN while more is awaited."""
        while self._size < _LONGEST_REQUEST and (data := self.peer.recv(512)):
            self._size += len(data)
            self.start += data[: _LONGEST_LINE - len(self.start)]
            data = (self._last + data).replace(b"\r", b"")
            self._last = data[-1:]
            if b"\n\n" in data:
                return True
        return False


class Server:
    """Everything here runs in callbacks, between two bytecodes of the program: it never waits for a request."""

    def __init__(self, nic: "Any", port: int) -> None:
        self._nic = nic
        self._clients: list[_Client] = []
        self._listener = socket.socket()
        self._listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        self._listener.bind(("0.0.0.0", port))
        self._listener.listen(_MOST_CLIENTS)
        self._listener.setblocking(False)
        self._listener.setsockopt(socket.SOL_SOCKET, _SO_CALLBACK, self._accept)

    def close(self) -> None:
        self._listener.close()
        while self._clients:
            self._drop(self._clients[0])

    def _drop(self, client: _Client) -> None:
        self._clients.remove(client)
        client.peer.close()

    def _accept(self, _: object) -> None:
        for _ in range(_MOST_CLIENTS):
            try:
                client = _Client(self._listener.accept()[0])
            except OSError:
                return
            if len(self._clients) == _MOST_CLIENTS:
                self._drop(self._clients[0])
            self._clients.append(client)
            client.peer.setblocking(False)
            client.peer.setsockopt(socket.SOL_SOCKET, _SO_CALLBACK, lambda _, client=client: self._serve(client))
            self._serve(client)

    def _serve(self, client: _Client) -> None:
        try:
            if client.read_request():
                client.peer.settimeout(1)  # the page fits the send buffer, so this waits only if the pool is empty
                client.peer.sendall(response(self._nic, client.start.split(b"\n")[0]))
        except OSError as error:
            if error.errno == errno.EAGAIN:
                return
        except MemoryError:
            pass  # the program needs the heap more than the page does
        self._drop(client)


def serve(nic: "Any", port: int = 80) -> Server:
    """Start serving the page, and return at once. The result's close() frees the port."""
    return Server(nic, port)
