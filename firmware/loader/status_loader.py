"""/lib/tcp_status/__init__ on a flashed board. The page's files lie beside the build that runs."""

import tcp

__path__ = tcp.__path__ + "_status"  # type: ignore[operator]  # in MicroPython, one string
del tcp

from .server import Server, serve  # type: ignore[import-not-found]  # noqa: E402, F401
