"""Switching IPv6 on. It then stays on until MicroPython restarts."""

from ..core import engine, features
from ..ip import host

automatic = True  # autoconf6, as the program has last set it


def on() -> None:
    if not host.ipv6:
        features.load("ipv6")
        from . import layer

        with engine.lock:
            if not host.ipv6:
                layer.start(automatic)
