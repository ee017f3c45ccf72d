"""A stub resolver (RFC 1123 section 6.1), which also asks the link for names in .local (RFC 6762 section 5.1).

It runs in the program's thread, and takes the engine's lock only to send and to collect.
"""

import os

from micropython import const

from .. import services
from ..core import clock, engine
from ..core.counters import count
from ..ip import host
from ..transport import udp
from .dns_message import CNAME, A, Message, encode, header, question

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from collections.abc import Callable

    OverTcp = Callable[[bytes, bytes], bytes] | None  # given a server and a query, returns the reply

_NOT_FOUND = const(-2)  # what getaddrinfo raises on boards
_CACHED = const(8)
_LONGEST_TTL = const(86400)
_ALIASES = const(12)
_MDNS_GROUP = b"\xe0\0\0\xfb"

_cache: "dict[bytes, tuple[int, bytes]]" = {}  # by name: when it expires, and the address
_cached_from: "tuple[bytes, ...]" = ()
_preferred = b""  # the server that answered last


class _Query(udp.Endpoint):
    """One question to one server, with a random id and port of its own (RFC 5452)."""

    failed = False

    def __init__(self, name: bytes, server: bytes) -> None:
        super().__init__()
        self.name = name
        self.server = server
        self.multicast = server == _MDNS_GROUP
        self.text = header(os.urandom(2), 0 if self.multicast else 0x100, 1, 0, 0, 0) + question(name, A)
        self.limit = 2048

    def send(self) -> None:
        with engine.lock:
            if self not in udp.endpoints:
                udp.endpoints.append(self)
            udp.choose_port(self)
            try:
                source = host.source_for(self.server)
            except OSError:
                self.failed = True
                return
            path = udp.new_path(source, 0, self.server, 5353 if self.multicast else 53, 255 if self.multicast else 64)
            path[14:16] = self.path[14:16]
            if not self.multicast:
                self.path = path
            udp.send(path, self.text, len(self.text))

    def check(self, data: bytes) -> "Message | None":
        try:
            reply = Message(data)
        except ValueError:
            return count("dns_malformed")  # type: ignore[func-returns-value, no-any-return, unused-ignore]
        if data[:2] == self.text[:2] and reply.flags & 0xF800 == 0x8000:
            if self.multicast:
                return reply if _follow(reply, self.name)[1] else None
            # A server that cannot answer may leave the question out.
            if reply.questions == [(self.name, A, 1)] or not reply.questions and reply.flags & 15 not in (0, 3):
                return reply
        count("dns_unexpected")
        return None

    def collect(self, over_tcp: "OverTcp") -> "Message | None":
        """Return the server's verdict on the name, if it has come."""
        with engine.lock:
            self.failed |= self.error > 0
            datagram = self.queue.pop(0) if self.queue else None
        if not datagram or self.multicast and not host.on_link(datagram):
            return None
        if not (reply := self.check(datagram[udp.SENDER :])):
            return None
        if reply.flags & 0x200 and not self.multicast:
            try:
                reply = self.check(over_tcp(self.server, self.text)) if over_tcp else None
            except OSError:
                reply = None
        if reply and reply.flags & 15 in (0, 3):
            return reply
        self.failed = True
        return None


def _await(queries: "list[_Query]", current: _Query, timeout_ms: int, over_tcp: "OverTcp") -> "Message | None":
    global _preferred
    began = -1
    while not current.failed and (began := engine.wait(timeout_ms, began)) >= 0:
        for query in queries:  # an earlier server may still answer
            while query.queue or query.error and not query.failed:
                if reply := query.collect(over_tcp):
                    if not query.multicast:
                        _preferred = query.server
                    return reply
    return None


def _ask(name: bytes, over_tcp: "OverTcp") -> "Message | None":
    local = name.endswith(b"\5local\0")
    servers = [_MDNS_GROUP] if local else sorted(host.dns, key=lambda each: (each != _preferred, host.dns.index(each)))
    queries = [_Query(name, server) for server in servers]
    try:
        for timeout_ms in (1000, 1000, 1000) if local else (1000, 2000, 4000):
            for query in queries:
                if not query.failed:
                    query.send()
                    if reply := _await(queries, query, timeout_ms, over_tcp):
                        return reply
    finally:
        with engine.lock:
            udp.endpoints[:] = [each for each in udp.endpoints if each not in queries]
    return None


def _follow(reply: Message, name: bytes) -> "tuple[bytes, bytes, int]":
    """Return the end of the chain of aliases in a reply, its address if that is there, and the least TTL."""
    least = _LONGEST_TTL
    for _ in range(_ALIASES):
        for owner, kind, ttl, data in reply.records[: reply.answers]:
            if owner == name and kind in (A, CNAME):
                least = min(least, ttl)
                if kind == A:
                    return name, data, least
                name = data
                break
    return name, b"", least


def _look_up(name: bytes, text: str, over_tcp: "OverTcp") -> "tuple[int, bytes]":
    least = _LONGEST_TTL
    for _ in range(4):  # a server may give an alias without its address
        if not (reply := _ask(name, over_tcp)):
            raise OSError(_NOT_FOUND, f"no answer for {text}")
        target, address, ttl = _follow(reply, name)
        least = min(least, ttl)
        if reply.flags & 15 or target == name and not address:
            break
        if address:
            return clock.seconds + least, address
        name = target
    raise OSError(_NOT_FOUND, f"no such host: {text}")


def resolve(text: str, over_tcp: "OverTcp" = None) -> bytes:
    """Return the address of a name. Without `over_tcp`, a truncated answer counts as its server's failure."""
    global _cached_from
    try:
        name = encode(text)
    except ValueError:
        raise OSError(_NOT_FOUND, f"not a host name or IPv4 address: {text!r}")
    with engine.lock:
        if host.address == host.ANY:
            raise OSError(_NOT_FOUND, f"no address yet, so cannot look up {text}")
        if name == services.mdns_name:
            return host.address
        if not (host.dns or name.endswith(b"\5local\0")):
            raise OSError(_NOT_FOUND, f"no DNS server is set, so cannot look up {text}")
        if _cached_from != host.dns:
            _cache.clear()
            _cached_from = host.dns
        entry = _cache.get(name)
    if not entry or entry[0] <= clock.seconds:
        entry = _look_up(name, text, over_tcp)
        with engine.lock:
            _cache[name] = entry
            if len(_cache) > _CACHED:
                del _cache[min(_cache, key=lambda each: (each == name, _cache[each]))]
    return entry[1]


host.changes.append(_cache.clear)
