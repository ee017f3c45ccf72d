"""The beginning of the page, and the whole reply to any other request."""

from micropython import const

_ENTITIES = const('&&amp; <&lt; >&gt; "&quot;')  # each after its character


def run(request: "tuple[bytes, bytes] | None", title: str = "") -> "list[str]":
    """With no `request`, it is a GET of the page. `title` needs no escaping."""
    method, path = request or (b"GET", b"/")
    status = "200 OK" if path == b"/" else "404 Not Found"
    if method not in (b"GET", b"HEAD"):
        status = "405 Method Not Allowed"
    title = title or status
    parts = [
        "HTTP/1.0 %s\r\nContent-Type: text/html; charset=utf-8\r\nAllow: GET, HEAD\r\nCache-Control: no-store\r\n\r\n"
        % status,
        """<!doctype html><html lang="en"><meta charset="utf-8"><meta name="viewport" content="width=device-width">
<link rel="icon" href="data:,"><style>:root{color-scheme:light dark}
body{font:16px system-ui;max-width:46em;margin:2em auto;padding:0 1em}h2{font-size:1.1em;margin:1.6em 0 .3em}
table{border-collapse:collapse;width:100%}td,th{text-align:left;padding:.25em .8em .25em 0;border-top:1px solid #8884}
</style>""",
        "<title>%s</title><h1>%s</h1>" % (title, title),
    ]
    if method == b"HEAD":
        return parts[:1]
    if request:
        text = "".join(chr(byte) if byte < 127 else "?" for byte in method + b" " + path)
        for entity in _ENTITIES.split():
            text = text.replace(entity[0], entity[1:])
        parts.append("<p>" + text)
    return parts
