"""A stub resolver (RFC 1123 section 6.1), which also asks the link for names in .local (RFC 6762 section 5.1).

It runs in the program's thread, and takes the engine's lock only to send and to collect. It never waits by itself:
it yields the most ms until it should go on, and the caller blocks or lets other tasks run.
"""

import os

from micropython import const

from ..core import clock, engine
from ..core.counters import count
from ..ip import host
from ..ip.paths import IPV6_GROUP_NET, IPV6_NET, new_path
from ..udp import datagrams, endpoints, queue
from . import dns_message as dns
from . import dns_over_tcp
from .destinations import FIT, fitness, is_on_link, mdns_groups
from .dhcp_options import DOMAIN, SEARCH_LIST
from .dns_message import AAAA, CNAME, IN, LOCAL, OPCODE, RCODE, RECURSION_DESIRED, RESPONSE, TRUNCATED, A, Message
from .dns_names import encode
from .state import MDNS_GROUP, MDNS_PORT, MDNS_TTL, client, responder

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from collections.abc import Generator

_NOT_FOUND = const(-2)  # what getaddrinfo raises on boards
_DNS_PORT = const(53)
_NO_ERROR = const(0)
_NO_SUCH_NAME = const(3)
_LONGEST_TTL = const(86400)
_ALIASES = const(12)
_FOLLOW_UPS = const(4)  # a server may give an alias without its address
_MOST_DOMAINS = const(6)
_DNS_MS = 995, 2000, 4000  # the wait for each server, in each round. A dead one costs under a second.
_LOCAL_MS = 1000, 1000, 1000


class _Query(endpoints.Endpoint):
    """One question to one server, with a random id and port of its own (RFC 5452)."""

    failed = False

    def __init__(self, name: bytes, kind: int, server: bytes) -> None:
        super().__init__()
        self.name = name
        self.kind = kind
        self.server = server
        self.multicast = server == MDNS_GROUP or server[0] == IPV6_GROUP_NET
        self.identifier = int.from_bytes(os.urandom(2), "big")
        flags = 0 if self.multicast else RECURSION_DESIRED
        self.text = dns.header(self.identifier, flags, 1, 0, 0, 0) + dns.question(name, kind)
        self.limit = 2048

    def send(self) -> None:
        if self.failed:
            return
        with engine.lock:
            if self not in endpoints.in_use:
                endpoints.in_use.append(self)
            self.choose_port()
            try:
                source = host.source_for(self.server)
            except OSError:
                self.failed = True
                return
            if self.multicast:  # any host may answer, so the endpoint stays unconnected
                path = new_path(source, self.port(), self.server, MDNS_PORT, MDNS_TTL)
            else:
                path = self.path = new_path(source, self.port(), self.server, _DNS_PORT)
            datagrams.send(path, self.text, len(self.text))

    def check(self, data: bytes) -> "Message | None":
        try:
            reply = Message(data)
        except ValueError:
            count("dns_malformed")
            return None
        if reply.identifier == self.identifier and reply.flags & (RESPONSE | OPCODE) == RESPONSE:
            if self.multicast:
                return reply if _follow(reply, self.name, self.kind)[1] else None
            # A server that cannot answer may leave the question out.
            if reply.questions == [(self.name, self.kind, IN)] or not (reply.questions or _is_verdict(reply)):
                return reply
        count("dns_unexpected")
        return None

    def collect(self) -> "Message | None":
        """Return the server's reply, if it has come."""
        while True:
            with engine.lock:
                self.failed |= self.error > 0
                if not self.queue.fill.waiting:
                    return None
                datagram = self.queue.buffers[0]
                self.queue.drop(0)
            sender = queue.sender(datagram)[0]
            if self.multicast and not is_on_link(sender):
                continue
            if reply := self.check(queue.payload(datagram, datagrams.LARGEST)):
                return reply


def _is_verdict(reply: Message) -> bool:
    return reply.flags & RCODE in (_NO_ERROR, _NO_SUCH_NAME)


def _follow(reply: Message, name: bytes, wanted: int) -> "tuple[bytes, bytes, int]":
    """Return the end of the chain of aliases in a reply, its fittest address if any, and the least TTL."""
    least = _LONGEST_TTL
    for _ in range(_ALIASES):
        addresses: "list[bytes]" = []
        for owner, kind, ttl, data in () if reply.flags & RCODE else reply.answers:
            if owner == name and (kind == wanted or kind == CNAME and not addresses):
                least = min(least, ttl)
                if kind == CNAME:
                    name = data
                    break
                addresses.append(data)
        if addresses:
            return name, max(addresses, key=fitness), least
    return name, b"", least


def _servers() -> "tuple[bytes, ...]":
    if not host.ipv6:
        return host.dns
    from ..ip6 import names

    return host.dns + names.name_servers()


def _queries(name: bytes, kind: int, on_link: bool, preferred: bytes) -> "list[_Query]":
    servers = _servers()
    order = sorted(servers, key=lambda server: (server != preferred, servers.index(server)))
    if on_link:  # mDNS names have one label before .local. Offices have longer ones, in their DNS.
        with engine.lock:
            order = mdns_groups() + order if name[1 + name[0] :] == LOCAL else order + mdns_groups()
    return [_Query(name, kind, server) for server in order]


def _ask(
    name: bytes, kind: int, on_link: bool, answered: "list[bytes]", ends_at: int
) -> "Generator[int, None, Message | None]":
    """Return a verdict on the name. The loops are in one function because a board's stack is small."""
    queries = _queries(name, kind, on_link, answered[0])
    try:
        for timeout_ms, current in [(ms, each) for ms in (_LOCAL_MS if on_link else _DNS_MS) for each in queries]:
            if clock.until(ends_at) <= 0:
                break
            current.send()
            next_at = clock.after(min(timeout_ms, clock.until(ends_at)))
            while True:
                for query in queries:  # an earlier server may still answer
                    if query.failed or not (reply := query.collect()):
                        continue
                    if reply.flags & TRUNCATED and not query.multicast:
                        reply = query.check((yield from dns_over_tcp.exchange(query.server, query.text, ends_at)))
                    # That a server does not know a name in .local says nothing of the link.
                    if reply and _is_verdict(reply) and not (on_link and _follow(reply, name, kind)[:2] == (name, b"")):
                        answered[0] = answered[0] if query.multicast else query.server
                        return reply
                    query.failed = True
                if current.failed or clock.until(next_at) <= 0:
                    break
                yield clock.until(next_at)
    finally:
        with engine.lock:
            endpoints.in_use[:] = [each for each in endpoints.in_use if each not in queries]
    return None


def _search_list() -> "list[bytes]":
    """The program's, or the lease's: those of RFC 3397 if it has any, or else its own, which may be several."""
    if host.domains:
        return list(map(encode, host.domains))
    lease, domains, at = client.lease or {}, [], 0
    try:
        while at < len(listed := lease.get(SEARCH_LIST, b"")):
            domain, at = dns.read_name(listed, at)
            domains.append(domain.lower())
    except ValueError:
        pass  # those before it will do
    for word in () if domains else lease.get(DOMAIN, b"").rstrip(b"\0").split():
        try:
            domains.append(encode(word.decode()))
        except ValueError:
            continue
    return domains[:_MOST_DOMAINS]


def _candidates(text: str, name: bytes) -> "list[bytes]":
    """As in other resolvers, a short name is tried in the domains first, and one with dots as it stands first."""
    if text.endswith(".") or name.endswith(LOCAL):
        return [name]
    longer = [name[:-1] + domain for domain in _search_list() if len(name) + len(domain) <= dns.LONGEST_NAME]
    return [name] + longer if "." in text else longer + [name]


def _own_addresses(kind: int) -> "list[bytes]":
    if kind == A:
        return [host.address] if host.address != host.ANY else []
    from . import mdns_ipv6

    return mdns_ipv6.addresses()


def find(
    text: str, answered: "list[bytes]", versions: "tuple[int, ...]", ends_at: int
) -> "Generator[int, None, tuple[bytes, int]]":
    """Return the address of a name, and for how many seconds it holds. `answered` has the last server to do so."""
    try:
        name = encode(text)
    except ValueError:
        raise OSError(_NOT_FOUND, f"not a host name or IPv4 address: {text!r}")
    if host.address == host.ANY and not host.ipv6:
        raise OSError(_NOT_FOUND, f"no address yet, so cannot look up {text}")
    local = name.endswith(LOCAL)
    if host.ipv6 and not local and all(server[0] == IPV6_NET for server in host.dns):
        from ..ip6 import names

        yield from names.await_name_server(ends_at)
    if not (local or _servers()):
        raise OSError(_NOT_FOUND, f"no DNS server is set, so cannot look up {text}")
    kinds = [A if version == 4 else AAAA for version in versions]
    if name == responder.held:
        for kind in kinds:
            for address in _own_addresses(kind):
                return address, 0
    for candidate in _candidates(text, name):
        heard = False  # some servers ignore a question for AAAA (RFC 4074), and over mDNS silence is the answer
        found = []
        for kind in kinds:
            asked, least = candidate, _LONGEST_TTL
            until = ends_at if kind == kinds[-1] else clock.after(clock.until(ends_at) // 2)  # so both get their turn
            for _ in range(_FOLLOW_UPS):
                if not (reply := (yield from _ask(asked, kind, local and asked.endswith(LOCAL), answered, until))):
                    break
                target, address, ttl = _follow(reply, asked, kind)
                least = min(least, ttl)
                if address and fitness(address) == FIT:
                    return address, least
                if address:
                    found.append((address, least))
                if address or target == asked:
                    break
                asked = target
            heard |= reply is not None
        if found:
            return max(found, key=lambda each: fitness(each[0]))
        if not heard:
            raise OSError(_NOT_FOUND, f"no answer for {text}")
    raise OSError(_NOT_FOUND, f"no such host: {text}")
