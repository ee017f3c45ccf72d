"""The names that are known. For any other, lookup.py is loaded to ask the network, and then leaves RAM again."""

from micropython import const

from ..core import clock, engine, heap
from ..ip import host
from ..udp import endpoints  # noqa: F401  (it stays, so it should lie below what does not)

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from .lookup import OverTcp

_CACHED = const(8)

_cache: "dict[str, tuple[int, bytes]]" = {}  # by name: when it expires, and the address
_cached_from: "tuple[bytes, ...]" = ()
_answered = [b""]  # the server that answered last, which is asked first


def _recall(name: str) -> "bytes | None":
    global _cached_from
    with engine.lock:
        if _cached_from != host.dns:
            _cache.clear()
            _cached_from = host.dns
        expires, address = _cache.get(name, (0, None))
        return address if expires > clock.seconds else None


def _remember(name: str, address: bytes, ttl: int) -> None:
    with engine.lock, heap.packed():
        if name not in _cache and len(_cache) >= _CACHED:
            del _cache[min(_cache, key=lambda each: _cache[each])]
        _cache[name.lower()] = clock.seconds + ttl, bytes(list(address))  # copies, which lie low in the heap


def resolve(text: str, over_tcp: "OverTcp" = None, versions: "tuple[int, ...]" = (4,)) -> bytes:
    """Return a name's address, in 4 or 16 bytes, for the first of these versions of IP that it has one for.

    Without `over_tcp`, a truncated answer counts as its server's failure.
    """
    key = text.lower() + str(versions)
    if address := _recall(key):
        return address
    try:
        with heap.packed():
            from . import dns_message, state  # noqa: F401, I001  (from the bottom up, to spare the C stack)
            from . import lookup
        address, ttl = lookup.find(text, _answered, over_tcp, versions)
    finally:
        heap.unload("services.lookup")
        heap.unload("services.dns_message")
    _remember(key, address, ttl)
    return address


host.changes.append(_cache.clear)
