"""Look inside from the REPL: netstat(), counters(), arp(), ping(), trace(). Each loads at its first use."""

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from .echo import ping as ping
    from .reasons import counters as counters
    from .tables import arp as arp
    from .tables import netstat as netstat
    from .tracer import trace as trace

_HOMES = {"arp": "tables", "counters": "reasons", "netstat": "tables", "ping": "echo", "trace": "tracer"}
_MODULES = "capture", "echo", "inside", "over_ipv6", "reasons", "recorder", "tables", "tracer"


def __getattr__(name: str) -> "Any":
    """MicroPython comes here for `from . import recorder` too, and dir() asks for every name that it knows."""
    if name not in _HOMES and name not in _MODULES:
        raise AttributeError(name)
    loaded = __import__(__name__ + "." + _HOMES.get(name, name), None, None, ("_",))
    return getattr(loaded, name) if name in _HOMES else loaded
