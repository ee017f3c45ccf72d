"""The beginning of every reply."""

from micropython import const

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from tcp.socket import socket

    from . import Server


def run(server: "Server", peer: "socket", status: str, title: str, with_body: bool) -> None:
    """`title` needs no escaping."""
    server.send(peer, "HTTP/1.0 %s\r\nContent-Type: text/html; charset=utf-8\r\n" % status)
    server.send(peer, "Allow: GET, HEAD\r\nCache-Control: no-store\r\n\r\n")
    if with_body:
        server.send(
            peer,
            """<!doctype html><html lang="en"><meta charset="utf-8"><meta name="viewport" content="width=device-width">
<link rel="icon" href="data:,"><style>:root{color-scheme:light dark}
body{font:16px system-ui;max-width:46em;margin:2em auto;padding:0 1em}h2{font-size:1.1em;margin:1.6em 0 .3em}
table{border-collapse:collapse;width:100%}td,th{text-align:left;padding:.25em .8em .25em 0;border-top:1px solid #8884}
</style>""",
        )
        server.send(peer, "<title>%s</title><h1>%s</h1>" % (title, title))
