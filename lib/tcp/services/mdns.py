"""The mDNS responder (RFC 6762). standby.py calls it, under the engine's lock.

The host's name and each service's is a claim of its own. It is probed for, announced and defended by itself.
"""

import os

from micropython import const

from ..core import clock, engine
from ..core.counters import count
from ..ip import host
from ..ip.paths import IPV6_GROUP_NET, IPV6_NET, new_path
from ..udp import datagrams
from . import dns_message as dns
from .dns_message import (
    AAAA,
    ANY,
    AUTHORITATIVE,
    CLASS_BITS,
    IN,
    NSEC,
    OPCODE,
    PTR,
    RCODE,
    RESPONSE,
    TRUNCATED,
    A,
    Message,
)
from .mdns_records import claims, held_records, ipv6_addresses, published, take_next_number
from .state import ANNOUNCING, FIRST_PHASE, MDNS_GROUP, MDNS_PORT, MDNS_TTL, responder

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from collections.abc import Sequence

    from .dns_message import Record
    from .state import Claim

# A claim's phases: a random wait, three probes, and two announcements (section 8).
_FIRST_PROBE = const(1)
_SETTLED = ANNOUNCING + 2
_PROBE_MS = const(250)
_SECOND = const(1000)
_MOST_CONFLICTS = const(15)
_SLOW_PROBE_MS = const(5000)

_SHARED_MS = const(20)  # many hosts answer for a shared name, so each waits for this and up to 100 ms more
_TRUNCATED_MS = const(400)  # and so long for the rest of an asker's known answers (section 7.2)
_MOST_ASKERS = const(8)

_UNIQUE = const(0x8000)  # in a record's class it flushes caches, and in a question's it asks for unicast
_ANY_TTL = const(0xFFFF)
_LEGACY_TTL = const(10)
_LONGEST_BODY = const(1400)
_STAY_LOADED = const(2)  # seconds
_BUSY = const(4)  # messages in close succession. After fewer, the code leaves RAM at once: a page may be wanted next.

# By asker, or MDNS_GROUP for shared ones: when they are due, the answers, and for unicast the address that was asked.
_delayed: "dict[bytes, tuple[int, list[Record], bytes]]" = {}


def _transmit(data: bytes, peer: bytes = MDNS_GROUP, port: int = MDNS_PORT, asked: bytes = host.ANY) -> None:
    """What is for the group goes over both versions of IP."""
    if peer[0] != IPV6_NET and host.address != host.ANY:
        datagrams.send(new_path(host.address, MDNS_PORT, peer, port, MDNS_TTL), data, len(data))
    if host.ipv6:
        from . import mdns_ipv6

        mdns_ipv6.transmit(data, peer, port, asked)


def _on_link(peer: bytes) -> bool:
    return host.ipv6.on_link(peer) if host.ipv6 and peer[0] == IPV6_NET else host.on_link(peer)


def _encoded(record: "Record", longest_ttl: int, flush: bool) -> bytes:
    name, kind, ttl, data = record
    return dns.record(name, kind, IN | _UNIQUE if flush and kind != PTR else IN, min(ttl, longest_ttl), data)


def _additions(answers: "list[Record]") -> "list[Record]":
    """What the asker will want next (section 6.1, and RFC 6763 section 12)."""
    names, additions = [responder.held], []
    for name, kind, _, data in answers:
        names.append(data if kind == PTR else name)
    for record in held_records(claims()):
        if record[0] in names and record[1] != PTR and record not in answers:
            additions.append(record)
    return additions


def _respond(answers: "list[Record]", peer: bytes = MDNS_GROUP, asked: bytes = host.ANY, ttl: int = _ANY_TTL) -> None:
    """Send as many messages as the answers need, with the additions that fit."""
    waiting = answers + _additions(answers) if ttl and answers else answers
    unsent = len(answers)
    while unsent > 0:
        body, taken = b"", 0
        for record in waiting:
            entry = _encoded(record, ttl, True)
            if taken and len(body) + len(entry) > _LONGEST_BODY:
                break
            body, taken = body + entry, taken + 1
        start = dns.header(0, RESPONSE | AUTHORITATIVE, 0, min(taken, unsent), 0, max(taken - unsent, 0))
        _transmit(start + body, peer, MDNS_PORT, asked)
        waiting, unsent = waiting[taken:], unsent - taken


def _said_of(name: bytes, records: "list[Record]") -> "list[tuple[int, bytes]]":
    """What the records say of a name that only one host may have, in the order of section 8.2."""
    said = []
    for owner, kind, ttl, data in records:
        if ttl and kind != NSEC and owner.lower() == name.lower():
            said.append((kind, data))
    return sorted(said)


def _probe_again(claim: "Claim", delay_ms: int) -> None:
    words = set(responder.own_words)  # the first label of each name, which a message about it must spell out somewhere
    for name, _, _, _ in published(claim)[1]:
        words.add(name[: 1 + name[0]].lower())
    responder.own_words = tuple(words)
    responder.multicast_at.clear()
    claim.held, claim.phase, claim.step_at = b"", _FIRST_PROBE, clock.after(delay_ms)


def _probe(name: bytes, records: "list[Record]") -> None:
    body, entries = dns.question(name, ANY, IN | _UNIQUE), 0
    for record in records:
        if record[0] == name and record[1] != NSEC:
            body, entries = body + _encoded(record, _ANY_TTL, False), entries + 1
    _transmit(dns.header(0, 0, 1, 0, entries, 0) + body)


def _take_steps() -> None:
    announcing, first_delay_ms = [], os.urandom(1)[0]
    for claim in claims():
        if claim.phase == FIRST_PHASE:
            _probe_again(claim, first_delay_ms)
        if claim.phase == _SETTLED or 0 < clock.until(claim.step_at) < _SLOW_PROBE_MS + _SECOND:  # or it has wrapped
            continue
        name, records = published(claim)
        if claim.phase < ANNOUNCING:
            _probe(name, records)
        else:
            announcing.append(claim)
            for advert in responder.adverts if claim is responder and claim.conflicts and not claim.held else ():
                advert.phase = min(advert.phase, ANNOUNCING)  # its SRV record has the host's new name
            claim.held = name
        claim.step_at = clock.after(_SECOND if claim.held else _PROBE_MS)
        claim.phase += 1
    _respond([each for each in held_records(announcing) if each[1] != NSEC])


def _contradicts(theirs: "list[tuple[int, bytes]]", ours: "list[tuple[int, bytes]]") -> bool:
    """A message that has one of this host's addresses is its own, which may have had others too."""
    for kind, data in theirs:
        if kind in dict(ours) and (kind, data) not in ours and not (kind in (A, AAAA) and set(theirs) & set(ours)):
            return True
    return False


def _check_rival(claim: "Claim", message: Message) -> None:
    name, records = published(claim)
    ours, delay_ms = _said_of(name, records), os.urandom(1)[0]
    if not message.flags & RESPONSE:
        # Section 8.2: of two hosts that probe at once, the one with the later data goes on.
        if not claim.held and _said_of(name, message.others) > ours:
            _probe_again(claim, _SECOND + delay_ms)
    elif claim.phase > _FIRST_PROBE and _contradicts(_said_of(name, message.answers + message.others), ours):
        # Section 9: a name that was held is probed for again, and one that is refused gets a number.
        count("mdns_conflicts")
        if not claim.held:
            take_next_number(claim)
        _probe_again(claim, delay_ms if claim.conflicts < _MOST_CONFLICTS else _SLOW_PROBE_MS + delay_ms)


def _answers_to(message: Message) -> "list[Record]":
    own = held_records(claims())
    answers: "list[Record]" = []
    for name, kind, group in message.questions:
        matched = False
        for record in own if group & CLASS_BITS in (IN, ANY) else ():
            # A name's NSEC record comes after its others.
            if record[0].lower() == name and (not matched if record[1] == NSEC else kind in (record[1], ANY)):
                matched = True
                if record not in answers:
                    answers.append(record)
    return answers


def _drop_known(answers: "list[Record]", message: Message) -> None:
    """Section 7.1: the asker has listed these, with at least half of their life left."""
    for record in answers[:]:
        name, kind, ttl, data = record
        for known in message.answers:
            is_same = known[3].lower() == data.lower() if kind == PTR else known[3] == data
            if is_same and known[:2] == (name.lower(), kind) and known[2] >= ttl // 2:
                answers.remove(record)
                break


def _answer_resolver(message: Message, answers: "list[Record]", peer: bytes, port: int, asked: bytes) -> None:
    """Section 6.7: one that knows nothing of mDNS gets an ordinary reply."""
    question = dns.question(*message.questions[0])
    entries, size = [], len(question)
    for record in answers + _additions(answers):
        entry = _encoded(record, _LEGACY_TTL, False)
        if (size := size + len(entry)) <= _LONGEST_BODY:
            entries.append(entry)
    answered = min(len(answers), len(entries))
    start = dns.header(message.identifier, RESPONSE | AUTHORITATIVE, 1, answered, 0, len(entries) - answered)
    _transmit(start + question + b"".join(entries), peer, port, asked)


def _give(answers: "list[Record]", peer: bytes, asked: bytes, interval_ms: int = _SECOND) -> None:
    """Send those that still hold. With no address that was `asked`, multicast those that have rested (section 6)."""
    giving, moments = [], responder.multicast_at
    for at, record in enumerate(held_records(claims()) if answers else ()):
        if record in answers and (asked or at not in moments or clock.since(moments[at]) >= interval_ms):
            giving.append(record)
            if not asked:
                moments[at] = clock.now
    _respond(giving, peer if asked else MDNS_GROUP, asked or host.ANY)


def _delay(answers: "list[Record]", asker: bytes, asked: bytes, least_ms: int) -> None:
    due = clock.after(least_ms + os.urandom(1)[0] % 100)
    if asker in _delayed:
        earlier_due, earlier, earlier_asked = _delayed[asker]
        answers, asked = list(set(earlier + answers)), asked or earlier_asked
        due = earlier_due if asker == MDNS_GROUP else due
    if answers:
        _delayed[asker] = due, answers, asked


def _answer(message: Message, peer: bytes, port: int, local: bytes) -> None:
    answers = _answers_to(message)
    _drop_known(answers, message)
    if port != MDNS_PORT:
        return _answer_resolver(message, answers, peer, port, local) if answers else None
    if peer in _delayed:
        _drop_known(_delayed[peer][1], message)
    is_direct = host.is_own(local)
    for _, _, group in message.questions:
        is_direct |= group & _UNIQUE != 0
    asked = local if is_direct and _on_link(peer) else b""
    if message.flags & TRUNCATED and (peer in _delayed or len(_delayed) < _MOST_ASKERS):
        return _delay(answers, peer, asked, _TRUNCATED_MS)
    if asked:
        _give(answers, peer, asked)
    if message.others or not asked:  # a probe is answered both ways
        shared = [each for each in answers if each[1] == PTR]
        _give(list(set(answers) - set(shared)), peer, b"", _PROBE_MS if message.others else _SECOND)
        _delay(shared, MDNS_GROUP, b"", _SHARED_MS)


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
    for claim in claims() if port == MDNS_PORT and (message.answers or message.others) else ():
        _check_rival(claim, message)
    if not message.flags & RESPONSE:
        _answer(message, peer, port, local)


def _wake_for(moment: int) -> None:
    if responder.due is None or clock.until(moment) < clock.until(responder.due):
        responder.due = moment
        engine.wake_in(clock.until(moment))


def work() -> None:
    if host.address == host.ANY and not ipv6_addresses():
        responder.inbox.clear()
        responder.due = None  # until there is an address
        return
    if responder.phase == FIRST_PHASE and host.ipv6:
        from . import mdns_ipv6

        mdns_ipv6.listen(True)
    while responder.inbox:
        responder.heard = responder.heard + 1 if clock.seconds < responder.heard_at + _STAY_LOADED else 1
        responder.heard_at = clock.seconds
        _receive(*responder.inbox.pop(0))
    _take_steps()
    for asker in list(_delayed):
        if clock.until(_delayed[asker][0]) <= 0:
            _, answers, asked = _delayed.pop(asker)
            _give(answers, asker, asked)
    responder.due = None
    for claim in claims():
        if claim.phase < _SETTLED:
            _wake_for(claim.step_at)
    for due, _, _ in _delayed.values():
        _wake_for(due)
    responder.keep_until = responder.heard_at + _STAY_LOADED if _delayed or responder.heard > _BUSY else 0


def withdraw(leaving: "Sequence[Claim]") -> None:
    """Say goodbye for the records that only these have (section 10.1)."""
    staying = held_records([each for each in claims() if each not in leaving])
    _respond([each for each in held_records(leaving) if each not in staying], ttl=0)
