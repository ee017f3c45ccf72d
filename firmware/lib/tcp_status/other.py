"""Answering any request but a GET of the page."""

from micropython import const

from . import head

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from tcp.socket import socket

    from . import Server

_ENTITIES = '&&amp; <&lt; >&gt; "&quot;'  # each after its character


def _escape(text: str) -> str:
    for entity in _ENTITIES.split():
        text = text.replace(entity[0], entity[1:])
    return text


def run(server: "Server", peer: "socket", request: "tuple[bytes, bytes]") -> None:
    method, path = ("".join(chr(byte) if byte < 127 else "?" for byte in word) for word in request)
    if method not in ("GET", "HEAD"):
        status = "405 Method Not Allowed"
    else:
        status = "200 OK" if path == "/" else "404 Not Found"
    head.run(server, peer, status, status, method != "HEAD")
    if method != "HEAD":
        server.send(peer, "<p>%s %s" % (_escape(method), _escape(path)))
