"""Lookups and browsing for asyncio, during which other tasks run. See docs/api.md."""

import asyncio
import errno

from micropython import const

from . import install as install_sockets
from .core import engine
from .core.counters import traffic
from .interface import new_search
from .ip.host import show
from .socket import getaddrinfo as _getaddrinfo
from .socket import socket
from .sockets import addresses

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from collections.abc import Generator
    from typing import Any

_LOOK_MS = const(10)  # between looks for an answer

_streams: "Any" = __import__("asyncio.stream", None, None, "_")  # its stubs lack what install() builds on
_stock_start_server = _streams.start_server


async def _finish(steps: "Generator[int, None, bytes]") -> bytes:
    """As host_names.finish(), but other tasks run. A cancelled one closes the steps, and so their ports."""
    try:
        while True:
            seen = traffic.received
            left = min(next(steps), engine.TICK_MS)
            while True:
                await asyncio.sleep_ms(min(left, _LOOK_MS))
                engine.poll()
                left -= _LOOK_MS
                if left <= 0 or traffic.received != seen:
                    break
    except StopIteration as end:
        return end.value
    finally:
        steps.close()


async def _numeric(name: "str | None", port: "int | str | None", family: int, to_use: bool) -> "tuple[str, int]":
    number = addresses.port_number(port or 0)
    found = addresses.resolve(name or "", family, to_use, _finish)
    return show(found if isinstance(found, bytes) else await found), number


async def getaddrinfo(
    host: "str | None", port: "int | str | None", af: int = 0, type: int = 0, proto: int = 0, flags: int = 0
) -> "list[tuple[int, int, int, str, tuple[str, int]]]":
    address, number = await _numeric(host, port, af, False)
    return _getaddrinfo(address, number, 0, type, proto)


async def browse(service: str, timeout: float = 2, limit: int = 16) -> "list[dict[str, object]]":
    search = new_search(service, timeout, limit)
    try:
        while not search.is_over():
            await asyncio.sleep_ms(_LOOK_MS)
            engine.poll()
        return search.found()
    finally:
        search.close()


def _writable(stream: object) -> "Any":
    yield _streams.core._io_queue.queue_write(stream)


def _secure(sock: socket, context: "Any", name: str) -> object:
    if context is True:
        tls: "Any" = __import__("ssl")
        context = tls.SSLContext(tls.PROTOCOL_TLS_CLIENT)
    secure = context.wrap_socket(sock, server_hostname=name, do_handshake_on_connect=False)
    secure.setblocking(False)
    return secure


async def _open_connection(
    host: str, port: int, ssl: object = None, server_hostname: "str | None" = None
) -> "tuple[Any, Any]":
    """As asyncio's own, which keeps its socket to itself, and so leaves it open when it is cancelled."""
    address = await _numeric(host, port, 0, True)
    sock = socket()
    try:
        sock.setblocking(False)
        try:
            sock.connect(address)
        except OSError as error:
            if error.errno != errno.EINPROGRESS:
                raise
        wrapped = _secure(sock, ssl, server_hostname or host) if ssl else sock
        stream = _streams.Stream(wrapped)
        await _writable(wrapped)
        return stream, stream
    except BaseException:
        sock.close()
        raise


async def _start_server(cb: object, host: "str | None", port: int, *rest: object, **options: object) -> object:
    return await _stock_start_server(cb, *(await _numeric(host, port, 0, True) + rest), **options)


def install() -> None:
    """Have asyncio.open_connection() and start_server() look names up as getaddrinfo() does. It calls tcp.install()."""
    install_sockets()
    modules: "tuple[Any, Any]" = asyncio, _streams
    for module in modules:
        module.open_connection, module.start_server = _open_connection, _start_server
