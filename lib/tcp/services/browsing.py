"""Finding the services of a type on the link (RFC 6763 section 4), by one-shot queries (RFC 6762 section 5.1)."""

import os
import struct

from micropython import const

from ..core import clock, engine
from ..core.counters import count
from ..ip import host
from ..ip.paths import ADDRESS_BYTES, new_path
from ..udp import datagrams, endpoints, queue
from . import dns_message as dns
from .destinations import fitness, is_on_link, mdns_groups
from .dns_message import AAAA, OPCODE, PTR, RCODE, RESPONSE, SRV, SRV_TARGET_AT, TXT, A, Message
from .dns_names import decode, first_label, service_type, show
from .state import MDNS_PORT, MDNS_TTL

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from .dns_message import Record

    Found = dict[str, object]

_LONGEST_SECONDS = const(3600)
_MOST = const(64)
_SPARE = const(8)  # services beyond the limit, since some may never answer in full
_FIRST_INTERVAL_MS = const(1000)  # between queries, and it doubles (RFC 6762 section 5.2)
_FOLLOW_UP_MS = const(150)  # for what an answer has left out, which may be in the next message
_MOST_ADDRESSES = const(6)


def _pairs(data: bytes) -> "dict[str, bytes | None]":
    """RFC 6763 section 6.4: keys have no case, and only the first of each counts."""
    pairs: "dict[str, bytes | None]" = {}
    at = 0
    while at < len(data):
        start, at = at + 1, at + 1 + data[at]
        key, equals, value = data[start:at].partition(b"=")
        if key and at <= len(data):
            pairs.setdefault(decode(key).lower(), value if equals else None)
    return pairs


def _shown(address: bytes) -> str:
    if len(address) == ADDRESS_BYTES:
        return host.show(address)
    from ..ip6 import text

    return text.show(address)


class _Service:
    target = b""  # its host's name
    port = 0
    text: "bytes | None" = None

    def __init__(self, name: bytes) -> None:
        self.name = name
        self.addresses: "list[bytes]" = []

    def take(self, record: "Record") -> None:
        owner, kind, _, data = record
        if owner == self.name.lower() and kind == SRV and len(data) > SRV_TARGET_AT:
            self.port, self.target = struct.unpack_from("!3H", data)[-1], data[SRV_TARGET_AT:]
        elif owner == self.name.lower() and kind == TXT:
            self.text = data
        elif owner == self.target and (kind == A or kind == AAAA and host.ipv6):
            if data not in self.addresses and len(self.addresses) < _MOST_ADDRESSES:
                self.addresses.append(data)

    def missing(self) -> "list[tuple[bytes, int]]":
        """Return the questions that are still open."""
        questions = [] if self.text is not None else [(self.name, TXT)]
        if not self.target:
            return questions + [(self.name, SRV)]
        if any(map(fitness, self.addresses)):
            return questions
        return questions + [(self.target, kind) for kind in ((A, AAAA) if host.ipv6 else (A,))]

    def described(self) -> "Found":
        return {
            "name": first_label(self.name),
            "host": show(self.target),
            "address": _shown(max(sorted(self.addresses, key=len), key=fitness)),
            "port": self.port,
            "txt": _pairs(self.text or b""),
        }


class Search(endpoints.Endpoint):
    """Call is_over() whenever a frame may have come, and close() at the end. It never waits by itself."""

    def __init__(self, service: str, timeout: float, limit: int) -> None:
        super().__init__()
        self.kind = service_type(service)
        if not (isinstance(timeout, (int, float)) and 0 < timeout <= _LONGEST_SECONDS):
            raise ValueError(f"timeout must be seconds above 0, up to {_LONGEST_SECONDS}")
        if not (isinstance(limit, int) and 0 < limit <= _MOST):
            raise ValueError(f"limit must be 1-{_MOST}")
        self.wanted = limit
        self.services: "list[_Service]" = []
        self.identifier = int.from_bytes(os.urandom(2), "big")
        self.interval_ms = _FIRST_INTERVAL_MS
        with engine.lock:  # which reads the clock
            self.ends_at = clock.after(int(timeout * 1000))
            self.ask_at = self.follow_up_at = clock.now

    def _ask(self, name: bytes, kind: int) -> None:
        """While the board has no address, the question waits for the next round."""
        message = dns.header(self.identifier, 0, 1, 0, 0, 0) + dns.question(name, kind)
        if self not in endpoints.in_use:
            endpoints.in_use.append(self)
        self.choose_port()
        for group in mdns_groups():
            try:
                path = new_path(host.source_for(group), self.port(), group, MDNS_PORT, MDNS_TTL)
            except OSError:
                continue
            datagrams.send(path, message, len(message))

    def _take(self, reply: Message) -> None:
        records = [each for each in reply.answers + reply.others if each[2]]  # a TTL of 0 is a goodbye
        for owner, kind, _, name in records:
            is_instance = (owner, kind) == (self.kind, PTR) and name[1 + name[0] :].lower() == owner
            if is_instance and len(self.services) < self.wanted + _SPARE:
                if name.lower() not in [each.name.lower() for each in self.services]:
                    self.services.append(_Service(name))
        in_order = sorted(records, key=lambda each: each[1] != SRV)  # which names the host, so it comes first
        for service in self.services:
            earlier = service.missing()
            for record in in_order:
                service.take(record)
            if service.missing() not in ([], earlier) or service.name in [each[3] for each in records]:
                self.follow_up_at = clock.after(min(clock.until(self.follow_up_at), _FOLLOW_UP_MS))

    def _next_reply(self) -> "Message | None":
        while self.queue.fill.waiting:
            with engine.lock:
                datagram = self.queue.buffers[0]
                self.queue.drop(0)
            sender, port = queue.sender(datagram)
            try:
                reply = Message(queue.payload(datagram, datagrams.LARGEST))
            except ValueError:
                count("dns_malformed")
                continue
            is_answer = reply.identifier == self.identifier and reply.flags & (RESPONSE | OPCODE | RCODE) == RESPONSE
            if is_answer and port == MDNS_PORT and is_on_link(sender):
                return reply
            count("dns_unexpected")
        return None

    def is_over(self) -> bool:
        while clock.until(self.ends_at) > 0 and (reply := self._next_reply()):
            self._take(reply)
        with engine.lock:
            if clock.until(self.ends_at) <= 0 or sum(not each.missing() for each in self.services) >= self.wanted:
                return True
            if clock.until(self.ask_at) <= 0:
                self._ask(self.kind, PTR)
                self.ask_at, self.interval_ms = clock.after(self.interval_ms), 2 * self.interval_ms
            if clock.until(self.follow_up_at) <= 0:
                for question in {question for each in self.services for question in each.missing()}:
                    self._ask(*question)
                self.follow_up_at = self.ask_at
        return False

    def found(self) -> "list[Found]":
        """Those that have answered in full come first."""
        usable = sorted((each for each in self.services if each.addresses), key=lambda each: len(each.missing()))
        return [each.described() for each in usable[: self.wanted]]

    def close(self) -> None:
        with engine.lock:
            if self in endpoints.in_use:
                endpoints.in_use.remove(self)

    def finish(self) -> "list[Found]":
        """Block until it is over."""
        try:
            for _ in engine.attempts(max(clock.until(self.ends_at), 0)):
                if self.is_over():
                    break
            return self.found()
        finally:
            self.close()
