"""Accepting the page's clients, reading their requests, and answering all but the page itself. It keeps no state."""

import errno

from micropython import const

import tcp
from tcp import socket

from .server import SO_CALLBACK

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from collections.abc import Iterable, Iterator
    from typing import Any

    from .server import Server

_MOST_CLIENTS = const(4)  # browsers open connections that they never use; the oldest makes room
_LONGEST_LINE = const(128)
_LONGEST_REQUEST = const(32768)  # an endless one would starve the program
_HEADER = const("HTTP/1.0 %s\r\nContent-Type: text/%s\r\nAllow: GET, HEAD\r\nCache-Control: no-store\r\n\r\n")


def _read_request(client: "list[Any]") -> bool:
    """Read what has come, and return whether it ends a request. Raises EAGAIN while more is awaited."""
    peer, start, last, size = client
    while size < _LONGEST_REQUEST and (data := peer.recv(256)):
        size += len(data)
        if not start:
            data = data.lstrip(b"\r\n")  # RFC 9112 section 2.2
        start += data[: _LONGEST_LINE - len(start)]  # the rest is not kept
        data = (last + data).replace(b"\r", b"")
        last = data[-1:]
        client[1:] = start, last, size
        if b"\n\n" in data:
            return True
    return False


def _is_complete(server: "Server", client: "list[Any]") -> bool:
    try:
        if _read_request(client):
            return True
    except OSError as error:
        if error.errno == errno.EAGAIN:
            return False
    server.clients.remove(client)
    client[0].close()
    return False


def _metrics(server: "Server") -> "Iterator[str]":
    yield _HEADER % ("200 OK", "plain; version=0.0.4")  # Prometheus's format
    for name, total in sorted(tcp.counters(server.zeros).items()):
        yield "# TYPE net_%s_total counter\nnet_%s_total %d\n" % (name, name, total)


def _reply(server: "Server", start: bytes) -> "tuple[Iterable[str], bool]":
    """Return the reply, which has no text that came from the network, and whether the page follows it."""
    method, target = (start.split(b"\n")[0].split() + [b"", b""])[:2]
    path = target.split(b"?")[0]
    if path.lower().startswith(b"http://"):  # RFC 9112 section 3.2.2
        path = b"/" + b"/".join(path.split(b"/")[3:])
    if method != b"GET" and method != b"HEAD":
        return [_HEADER % ("405 Method Not Allowed", "plain")], False
    if path == b"/":
        return [_HEADER % ("200 OK", "html; charset=utf-8")], method == b"GET"
    if path != b"/metrics":
        return [_HEADER % ("404 Not Found", "plain")], False
    return _metrics(server) if method == b"GET" else [next(_metrics(server))], False


def run(server: "Server") -> "list[list[Any]]":
    """Return the clients whose requests are complete. Each has the two results of _reply() after its socket."""
    if not server.free_heap and server.nic.config("resident"):  # it has become so since the page was started
        from . import resident

        resident.prepare(server)
    ready = [client for client in server.clients[:] if _is_complete(server, client)]
    while len(ready) < _MOST_CLIENTS:
        try:
            client: "list[Any]" = [server.listener.accept()[0], b"", b"", 0]
        except OSError as error:
            if error.errno == errno.ECONNABORTED:  # the interface went down, and the listener stays readable for ever
                server.close()
            break
        server.clients.append(client)
        server.watch(client[0])
        if _is_complete(server, client):
            ready.append(client)
        elif len(server.clients) > _MOST_CLIENTS:
            break  # one is about to be dropped, so a flood of them ends the call
    for client in ready:
        server.clients.remove(client)
        client[0].setsockopt(socket.SOL_SOCKET, SO_CALLBACK, None)  # or it would outlast its page, and split the heap
        client[0].settimeout(1)  # the page fits the send buffer, so this waits only if buffers are short
        client[1:] = _reply(server, client[1])
    server.drop(_MOST_CLIENTS)
    return ready
