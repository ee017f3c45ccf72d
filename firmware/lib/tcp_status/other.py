"""Answering any request but a GET of the page."""

from . import head

_ENTITIES = '&&amp; <&lt; >&gt; "&quot;'  # each after its character


def _escape(text: str) -> str:
    for entity in _ENTITIES.split():
        text = text.replace(entity[0], entity[1:])
    return text


def run(request: "tuple[bytes, bytes]") -> "list[str]":
    method, path = ("".join(chr(byte) if byte < 127 else "?" for byte in word) for word in request)
    if method not in ("GET", "HEAD"):
        status = "405 Method Not Allowed"
    else:
        status = "200 OK" if path == "/" else "404 Not Found"
    parts = head.run(status, status)
    return parts[:1] if method == "HEAD" else parts + ["<p>%s %s" % (_escape(method), _escape(path))]
