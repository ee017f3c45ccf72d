"""Look inside from the REPL: netstat(), counters(), arp(), ping(), trace(). Each loads at its first use."""

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from .echo import ping as ping
    from .reasons import counters as counters
    from .tables import arp as arp
    from .tables import netstat as netstat
    from .tracer import trace as trace


def __getattr__(name: str) -> "Any":
    module = {"arp": "tables", "counters": "reasons", "netstat": "tables", "ping": "echo", "trace": "tracer"}.get(name)
    try:  # MicroPython comes here for `from . import recorder` too
        loaded = __import__(__name__ + "." + (module or name), None, None, ("_",))
    except ImportError as error:
        raise AttributeError(str(error))
    return getattr(loaded, name) if module else loaded
