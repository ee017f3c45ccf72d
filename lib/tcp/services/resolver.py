"""The names that are known. For any other, lookup.py asks the network."""

from micropython import const

from ..allocator import heap
from ..core import clock, engine, features
from ..ip import host
from .destinations import fitness

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from collections.abc import Generator

_CACHED = const(8)
_LOOKUP_MS = const(5000)  # in all. With the loading of its code, a call ends within 6 s: an RP2040's watchdog allows 8.

_cache: "dict[str, tuple[int, bytes, int]]" = {}  # by name: when it expires, the address, and its fitness then
_cached_from: "tuple[object, ...]" = ()  # the servers, and the domains
_answered = [b""]  # the server that answered last, which is asked first


def _recall(name: str) -> "bytes | None":
    global _cached_from
    with engine.lock:
        if _cached_from != (host.dns, host.domains):
            _cache.clear()
            _cached_from = host.dns, host.domains
        expires, address, earlier_fitness = _cache.get(name, (0, b"", 0))
        return address if expires > clock.seconds and fitness(address) == earlier_fitness else None


def _remember(name: str, address: bytes, ttl: int) -> None:
    heap.prepare_for_lasting()
    with engine.lock:
        if name not in _cache and len(_cache) >= _CACHED:
            del _cache[min(_cache, key=lambda each: _cache[each])]
        _cache[name.lower()] = clock.seconds + ttl, heap.moved_down(address), fitness(address)  # lower() copies too


def _look_up(text: str, versions: "tuple[int, ...]") -> "Generator[int, None, tuple[bytes, int]]":
    ends_at = clock.after(_LOOKUP_MS)
    with features.using("lookups"):
        from . import lookup

        return (yield from lookup.find(text, _answered, versions, ends_at))


def resolve(text: str, versions: "tuple[int, ...]") -> "Generator[int, None, bytes]":
    """Return a name's address, in 4 or 16 bytes, for the first of these versions of IP by which it can be reached."""
    key = text.lower() + str(versions)
    if address := _recall(key):
        return address
    address, ttl = yield from _look_up(text, versions)
    _remember(key, address, ttl)
    return address


def forget() -> None:
    _cache.clear()
