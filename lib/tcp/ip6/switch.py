"""Switching IPv6 on. It then stays on until MicroPython restarts."""

from ..core import engine, heap
from ..ip import host

automatic = True  # autoconf6, as the program has last set it


def on() -> None:
    if not host.ipv6:
        with heap.packed():  # from the bottom up, since each nested import takes a tenth of an RP2040's C stack
            from . import state, packet, handles, discovery_message, neighbours, mld  # noqa: F401, I001
            from . import autoconf, outbound, discovery, routers, icmp6, disguise, inbound, hooks, names  # noqa: F401
            from . import layer
        with engine.lock:
            if not host.ipv6:
                layer.start(automatic)
