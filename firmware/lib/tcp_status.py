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


class Server:
    """Everything here runs in callbacks, between two bytecodes of the program: it never waits for a request."""

    def __init__(self, nic: "Any", port: int) -> None:
        self._nic = nic
        self._clients: list[list[Any]] = []  # socket, the request's first bytes, its last bytes
        self._listener = socket.socket()
        self._listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        self._listener.bind(("0.0.0.0", port))
        self._listener.listen(_MOST_CLIENTS)
        self._listener.setblocking(False)
        self._listener.setsockopt(socket.SOL_SOCKET, _SO_CALLBACK, self._accept)

    def close(self) -> None:
        self._listener.close()
        while self._clients:
            self._clients.pop()[0].close()

    def _accept(self, _: object) -> None:
        while True:
            try:
                peer = self._listener.accept()[0]
            except OSError:
                return
            if len(self._clients) == _MOST_CLIENTS:
                self._clients.pop(0)[0].close()
            self._clients.append([peer, b"", b""])
            peer.setblocking(False)
            peer.setsockopt(socket.SOL_SOCKET, _SO_CALLBACK, self._receive)
            self._receive(peer)

    def _receive(self, peer: "Any") -> None:
        for client in self._clients:
            if client[0] is peer:
                if self._serve(client):
                    self._clients.remove(client)
                    peer.close()
                return

    def _serve(self, client: "list[Any]") -> bool:
        """Read what has come, and answer a whole request. Return whether the client is finished with."""
        peer = client[0]
        try:
            while data := peer.recv(512):
                client[1] += data[: _LONGEST_LINE - len(client[1])]
                data = (client[2] + data).replace(b"\r", b"")
                client[2] = data[-1:]
                if b"\n\n" in data:
                    peer.settimeout(1)  # the page fits the send buffer, so this is a wait only if the pool is empty
                    peer.sendall(response(self._nic, client[1].split(b"\n")[0]))
                    break
        except OSError as error:
            return error.errno != errno.EAGAIN
        except MemoryError:
            pass
        return True


def serve(nic: "Any", port: int = 80) -> Server:
    """Start serving the page, and return at once. The result's close() frees the port."""
    return Server(nic, port)
