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

    # Loads a function that is given a server and a query, and returns the reply or b"".
    OverTcp = Callable[[], Callable[[bytes, bytes], bytes]] | None

_NOT_FOUND = const(-2)  # what getaddrinfo raises on boards
_CACHED = const(8)
_LONGEST_TTL = const(86400)
_ALIASES = const(12)
_DNS_MS = 1000, 2000, 4000  # the wait for each server, in each round
_MDNS_MS = 1000, 1000, 1000
_LOCAL = b"\5local\0"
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
        if self.failed:
            return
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

    def collect(self) -> "Message | None":
        """Return the server's reply, if it has come."""
        while True:
            with engine.lock:
                self.failed |= self.error > 0
                if not self.queue:
                    return None
                datagram = self.queue.pop(0)
            if (not self.multicast or host.on_link(datagram)) and (reply := self.check(datagram[udp.SENDER :])):
                return reply


def _ask(name: bytes, over_tcp: "OverTcp") -> "Message | None":
    """Return a server's verdict on the name. The loops are in one function because a board's stack is small."""
    global _preferred
    local = name.endswith(_LOCAL)
    servers = [_MDNS_GROUP] if local else sorted(host.dns, key=lambda each: (each != _preferred, host.dns.index(each)))
    queries = [_Query(name, server) for server in servers]
    try:
        for timeout_ms, current in [(ms, each) for ms in (_MDNS_MS if local else _DNS_MS) for each in queries]:
            current.send()
            began = -1
            while not current.failed and (began := engine.wait(timeout_ms, began)) >= 0:
                for query in queries:  # an earlier server may still answer
                    if query.failed or not (reply := query.collect()):
                        continue
                    if reply.flags & 0x200 and not local:
                        reply = query.check(over_tcp()(query.server, query.text)) if over_tcp else None
                    if reply and reply.flags & 15 in (0, 3):
                        _preferred = _preferred if local else query.server
                        return reply
                    query.failed = True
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


def _known(name: bytes, text: str) -> "bytes | None":
    """Return the address if nobody need be asked, and raise if nobody can be."""
    global _cached_from
    with engine.lock:
        if host.address == host.ANY:
            raise OSError(_NOT_FOUND, f"no address yet, so cannot look up {text}")
        if name == services.mdns_name:
            return host.address
        if not (host.dns or name.endswith(_LOCAL)):
            raise OSError(_NOT_FOUND, f"no DNS server is set, so cannot look up {text}")
        if _cached_from != host.dns:
            _cache.clear()
            _cached_from = host.dns
        expires, address = _cache.get(name, (0, None))
        return address if expires > clock.seconds else None


def _remember(name: bytes, address: bytes, ttl: int) -> None:
    with engine.lock:
        if name not in _cache and len(_cache) >= _CACHED:
            del _cache[min(_cache, key=lambda each: _cache[each])]
        _cache[name] = clock.seconds + ttl, address


def resolve(text: str, over_tcp: "OverTcp" = None) -> bytes:
    """Return the address of a name. Without `over_tcp`, a truncated answer counts as its server's failure."""
    try:
        name = asked = encode(text)
    except ValueError:
        raise OSError(_NOT_FOUND, f"not a host name or IPv4 address: {text!r}")
    if address := _known(name, text):
        return address
    least = _LONGEST_TTL
    for _ in range(4):  # a server may give an alias without its address
        if not (reply := _ask(asked, over_tcp)):
            raise OSError(_NOT_FOUND, f"no answer for {text}")
        target, address, ttl = _follow(reply, asked)
        least = min(least, ttl)
        if reply.flags & 15 or target == asked and not address:
            break
        if address:
            _remember(name, address, least)
            return address
        asked = target
    raise OSError(_NOT_FOUND, f"no such host: {text}")


host.changes.append(_cache.clear)
