"""The mDNS responder (RFC 6762). standby.py calls it, under the engine's lock."""

import os

from micropython import const

from ..core import clock, engine
from ..core.counters import count
from ..ip import host
from ..ip.paths import IPV6_GROUP_NET, IPV6_NET, new_path
from ..udp import datagrams
from . import dns_message as dns
from .dns_message import AAAA, ANY, AUTHORITATIVE, CLASS_BITS, IN, NSEC, OPCODE, PTR, RCODE, RESPONSE, A, Message
from .mdns_records import host_name, ipv6_addresses, published, words
from .state import FIRST_PHASE, MDNS_GROUP, MDNS_PORT, MDNS_TTL, responder

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from .dns_message import Record
    from .state import Advert

# Phases: a random wait, three probes, and two announcements (section 8).
_FIRST_PROBE = const(1)
_LAST_PROBE = const(3)
_LAST_ANNOUNCEMENT = const(5)
_PROBE_MS = const(250)
_SECOND = const(1000)
_MOST_CONFLICTS = const(15)
_SLOW_PROBE_MS = const(5000)

_UNIQUE = const(0x8000)  # in a record's class it flushes caches, and in a question's it asks for unicast
_LEGACY_TTL = const(10)
_LONGEST_BODY = const(1400)
_STAY_LOADED = const(2)  # seconds
_BUSY = const(4)  # messages in close succession. After fewer, the code leaves RAM at once: a page may be wanted next.

_delayed: "list[Record]" = []


def _own() -> "list[Record]":
    return published(responder.hostname, responder.adverts)


def _transmit(data: bytes, peer: bytes = MDNS_GROUP, port: int = MDNS_PORT) -> None:
    """What is for the group goes over both versions of IP."""
    if peer[0] != IPV6_NET and host.address != host.ANY:
        datagrams.send(new_path(host.address, MDNS_PORT, peer, port, MDNS_TTL), data, len(data))
    if host.ipv6 and (peer == MDNS_GROUP or peer[0] == IPV6_NET) and ipv6_addresses():
        from . import mdns_ipv6

        peer = mdns_ipv6.group() if peer == MDNS_GROUP else peer
        try:
            source = host.ipv6.source_for(peer or host.ANY)
        except OSError:
            return count("ip_no_route")
        datagrams.send(new_path(source, MDNS_PORT, peer, port, MDNS_TTL), data, len(data))


def _has_address() -> bool:
    return host.address != host.ANY or bool(ipv6_addresses())


def _on_link(peer: bytes) -> bool:
    return host.ipv6.on_link(peer) if host.ipv6 and peer[0] == IPV6_NET else host.on_link(peer)


def _listen_over_ipv6(wanted: bool) -> None:
    if host.ipv6:
        from . import mdns_ipv6

        mdns_ipv6.listen(wanted)


def _encoded(record: "Record", longest_ttl: int, flush: bool) -> bytes:
    name, kind, ttl, data = record
    return dns.record(name, kind, IN | _UNIQUE if flush and kind != PTR else IN, min(ttl, longest_ttl), data)


def _additions(answers: "list[Record]") -> "list[Record]":
    """What the asker will want next (section 6.1, and RFC 6763 section 12)."""
    names = [data if kind == PTR else name for name, kind, _, data in answers] + [host_name(responder.hostname)]
    return [each for each in _own() if each[0] in names and each[1] != PTR and each not in answers]


def _respond(answers: "list[Record]", peer: bytes = MDNS_GROUP, goodbye: bool = False) -> None:
    """Send as many messages as the answers need, with the additions that fit."""
    waiting = answers + ([] if goodbye else _additions(answers))
    unsent = len(answers)
    while unsent > 0:
        body, taken = b"", 0
        for record in waiting:
            entry = _encoded(record, 0 if goodbye else 0xFFFF, True)
            if taken and len(body) + len(entry) > _LONGEST_BODY:
                break
            body, taken = body + entry, taken + 1
        _transmit(
            dns.header(0, RESPONSE | AUTHORITATIVE, 0, min(taken, unsent), 0, max(taken - unsent, 0)) + body, peer
        )
        waiting, unsent = waiting[taken:], unsent - taken


def _claims(records: "list[Record]", name: bytes) -> "list[tuple[int, bytes]]":
    """What the records say of a name that only one host may have, in the order of section 8.2."""
    name = name.lower()
    return sorted((kind, data) for owner, kind, ttl, data in records if ttl and kind != NSEC and owner.lower() == name)


def _unique_names(own: "list[Record]") -> "list[bytes]":
    return [name for name, kind, _, _ in own if kind == NSEC]


def _wait(milliseconds: int) -> None:
    responder.due = clock.after(milliseconds)
    engine.wake_in(milliseconds)


def _probe_again(delay_ms: int = 0) -> None:
    responder.held = b""
    responder.own_words = words(_own())
    _delayed.clear()
    responder.multicast_at.clear()
    _wait(delay_ms + os.urandom(1)[0])
    responder.phase = _FIRST_PROBE


def _step() -> None:
    if not _has_address():
        responder.due = None  # until there is one
        return
    if responder.phase == FIRST_PHASE:
        _listen_over_ipv6(True)
        return _probe_again()
    own = _own()
    if responder.phase <= _LAST_PROBE:
        _wait(_PROBE_MS)
        for name in _unique_names(own):
            claims = [_encoded(each, 0xFFFF, False) for each in own if each[0] == name and each[1] != NSEC]
            _transmit(dns.header(0, 0, 1, 0, len(claims), 0) + dns.question(name, ANY, IN | _UNIQUE) + b"".join(claims))
    elif responder.phase <= _LAST_ANNOUNCEMENT:
        responder.held = host_name(responder.hostname)
        _respond([each for each in own if each[1] != NSEC])
    else:
        _respond(_delayed)
    _delayed.clear()
    if responder.phase >= _LAST_ANNOUNCEMENT:
        responder.due = None
    elif responder.held:
        _wait(_SECOND)
    responder.phase = min(responder.phase, _LAST_ANNOUNCEMENT) + 1


def _check_response(message: Message) -> None:
    """Section 9: a name that was held is probed for again, and one that is refused gets a number."""
    own = _own()
    for name in _unique_names(own):
        ours = _claims(own, name)
        theirs = [claim for claim in _claims(message.answers + message.others, name) if claim[0] in dict(ours)]
        if any(claim not in ours and not (set(theirs) & set(ours) and claim[0] in (A, AAAA)) for claim in theirs):
            count("mdns_conflicts")
            if not responder.held and name == host_name(responder.hostname):
                responder.host_conflicts += 1
            elif not responder.held:
                responder.advert_conflicts += 1
            too_many = responder.host_conflicts + responder.advert_conflicts >= _MOST_CONFLICTS
            return _probe_again(_SLOW_PROBE_MS if too_many else 0)


def _check_probe(message: Message) -> None:
    """Section 8.2: of two hosts that probe at once, the one with the later data goes on."""
    own = _own()
    if any(_claims(message.others, name) > _claims(own, name) for name in _unique_names(own)):
        _probe_again(_SECOND)


def _answers_to(message: Message) -> "list[Record]":
    own = _own()
    answers: "list[Record]" = []
    for name, kind, group in message.questions:
        if group & CLASS_BITS in (IN, ANY):
            named = [each for each in own if each[0].lower() == name]
            matching = [each for each in named if kind in (each[1], ANY) and each[1] != NSEC]
            answers += [each for each in matching or named if each not in answers and (matching or each[1] == NSEC)]
    return [each for each in answers if not _is_known(each, message)]


def _is_known(record: "Record", message: Message) -> bool:
    """Section 7.1: the asker has listed it, with at least half of its life left."""
    name, kind, ttl, data = record
    same = name.lower(), kind, data.lower() if kind == PTR else data
    return any((each[0], each[1], each[3]) == same and each[2] >= ttl // 2 for each in message.answers)


def _answer_resolver(message: Message, answers: "list[Record]", peer: bytes, port: int) -> None:
    """Section 6.7: one that knows nothing of mDNS gets an ordinary reply."""
    question = dns.question(*message.questions[0])
    entries, size = [], len(question)
    for record in answers + _additions(answers):
        entry = _encoded(record, _LEGACY_TTL, False)
        if (size := size + len(entry)) <= _LONGEST_BODY:
            entries.append(entry)
    answered = min(len(answers), len(entries))
    start = dns.header(message.identifier, RESPONSE | AUTHORITATIVE, 1, answered, 0, len(entries) - answered)
    _transmit(start + question + b"".join(entries), peer, port)


def _rested(records: "list[Record]", interval_ms: int) -> "list[Record]":
    """Section 6: return those that were not multicast within the interval, and note that they now are."""
    own, moments = _own(), responder.multicast_at
    places = [at for at in map(own.index, records) if at not in moments or clock.since(moments[at]) >= interval_ms]
    for at in places:
        moments[at] = clock.now
    return [own[at] for at in places]


def _answer(message: Message, peer: bytes, port: int, to_group: bool) -> None:
    if not (answers := _answers_to(message)):
        return
    if port != MDNS_PORT:
        return _answer_resolver(message, answers, peer, port)
    probe = bool(message.others)
    if _on_link(peer) and (not to_group or any(group & _UNIQUE for _, _, group in message.questions)):
        _respond(answers, peer)
        if not probe:
            return
    answers = _rested(answers, _PROBE_MS if probe else _SECOND)
    _respond([each for each in answers if each[1] != PTR])
    # Many hosts answer for a shared name, so each waits for 20 to 120 ms.
    _delayed.extend([each for each in answers if each[1] == PTR and each not in _delayed])
    if _delayed and responder.due is None:
        _wait(20 + os.urandom(1)[0] % 100)


def _receive(data: bytes, peer: bytes, port: int, local: bytes) -> None:
    to_mdns_group = local == MDNS_GROUP or local[0] == IPV6_GROUP_NET
    from_host = peer[0] == IPV6_NET or peer[0] and not host.is_group(peer)
    if not (from_host and (_on_link(peer) or to_mdns_group and port == MDNS_PORT)):
        return count("mdns_off_link")  # section 11
    try:
        message = Message(data)
    except ValueError:
        return count("mdns_malformed")
    if message.flags & (OPCODE | RCODE) or not port:
        return
    if message.flags & RESPONSE:
        if port == MDNS_PORT and responder.phase > _FIRST_PROBE:
            _check_response(message)
    elif responder.held:
        _answer(message, peer, port, not host.is_own(local))
    else:
        _check_probe(message)


def work() -> None:
    while responder.inbox:
        responder.heard = responder.heard + 1 if clock.seconds < responder.heard_at + _STAY_LOADED else 1
        responder.heard_at = clock.seconds
        datagram = responder.inbox.pop(0)
        if _has_address():
            _receive(*datagram)
    if responder.due is not None and clock.until(responder.due) <= 0:
        _step()
    responder.keep_until = responder.heard_at + _STAY_LOADED if _delayed or responder.heard > _BUSY else 0


def withdraw(hostname: str, adverts: "tuple[Advert, ...]") -> None:
    """Say goodbye for the records that this new name and these adverts leave out (section 10.1)."""
    staying = published(hostname, adverts) if hostname else []
    _respond([each for each in _own() if each not in staying], goodbye=True)
    _listen_over_ipv6(bool(hostname))
