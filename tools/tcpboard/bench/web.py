"""The host's half of the Microdot rows: the files that the board serves, and a client that loads them as a browser."""

import importlib.util
import socket
import subprocess
import tempfile
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import mpy_cross

from .. import streams
from ..errors import ToolError

PORT = 5002
ASSETS, ASSET_BYTES, PAGE_BYTES = 10, 4096, 1024
AT_ONCE = 6  # a browser's connections to one host
TRIES = 5  # a stack with few connections resets some

Connect = Callable[[], socket.socket]

_PAGE, *_ASSETS = "/static/page.html", *(f"/static/{number}.js" for number in range(ASSETS))
_SITE = {_PAGE: streams.pattern(PAGE_BYTES)} | dict.fromkeys(_ASSETS, streams.pattern(ASSET_BYTES))


def board_files() -> dict[str, bytes]:
    """Return the site, and this PC's Microdot compiled but unchanged, by path on the board."""
    if not (package := importlib.util.find_spec("microdot")) or not package.origin:
        raise ToolError("The microdot rows need Microdot.", "Run `pip install microdot`, or leave them out of --rows.")
    mpy_cross.fix_perms()
    with tempfile.TemporaryDirectory() as folder:
        compiled, source = Path(folder, "microdot.mpy"), Path(package.origin).with_name("microdot.py")
        subprocess.run([mpy_cross.mpy_cross, "-s", source.name, "-o", compiled, source], check=True)
        return {"lib/microdot.mpy": compiled.read_bytes()} | {path[1:]: content for path, content in _SITE.items()}


def _get(connect: Connect, path: str, wanted: bytes) -> None:
    with connect() as server:
        server.sendall(f"GET {path} HTTP/1.1\r\nHost: board\r\nAccept: */*\r\n\r\n".encode())
        with server.makefile("rb") as reply:
            head, _, body = reply.read().partition(b"\r\n\r\n")
    if b" 200 " not in head or body != wanted:
        raise ConnectionError(f"a wrong reply for {path}: {head[:40]!r}, and {len(body)} bytes")


def hello(connect: Connect) -> None:
    _get(connect, "/", b"Hello, world!")


def load_page(connect: Connect) -> None:
    def get(path: str) -> None:
        for tries_left in reversed(range(TRIES)):
            try:
                return _get(connect, path, _SITE[path])
            except (ConnectionResetError, ConnectionRefusedError):
                if not tries_left:
                    raise

    get(_PAGE)
    with ThreadPoolExecutor(AT_ONCE) as pool:
        list(pool.map(get, _ASSETS))
