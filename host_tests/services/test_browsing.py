"""nic.browse()."""

import pytest
from scapy.layers.dns import DNS, DNSRR, DNSRRSRV, dns_compress
from scapy.layers.inet import IP, UDP

from support.scripted import BOARD, PEER

MQTT = b"_mqtt._tcp.local."
A, PTR, TXT, SRV = 1, 12, 16, 33
BROKER = {"name": "Big Broker", "host": "pi.local", "address": PEER, "port": 1883, "txt": {"v": b"5", "tls": None}}


def records(name=b"Big Broker", host=b"pi.local.", address=PEER, text=(b"V=5", b"tls", b"v=3", b"=x"), ttl=10):
    instance = name + b"." + MQTT
    return [
        DNSRR(rrname=MQTT, type=PTR, ttl=ttl, rdata=instance),
        DNSRR(rrname=host, type=A, ttl=10, rdata=address),
        DNSRR(rrname=instance, type=TXT, ttl=10, rdata=list(text)),
        DNSRRSRV(rrname=instance, ttl=10, port=1883, target=host),
    ]


def serve(stack, *zones, additions=True, source=PEER, skip=0, change=bytes):
    """Each zone is a host that answers for itself. Return the list that gets each question's time and type."""
    asked = []

    def answer(frame):
        if DNS not in frame or frame[DNS].qr:
            return
        question = frame[DNS].qd[0]
        asked.append((frame.time, question.qtype))
        for zone in zones if len(asked) > skip else ():
            wanted = question.qname.lower(), question.qtype
            if answers := [each for each in zone if (each.rrname.lower(), each.type) == wanted]:
                others = [each for each in zone if each not in answers and additions]
                reply = dns_compress(DNS(id=frame[DNS].id, qr=1, aa=1, qd=[question], an=answers, ar=others))
                yield IP(src=source, dst=BOARD) / UDP(sport=5353, dport=frame.sport) / change(reply)

    stack.responder(lambda frame: list(answer(frame)))
    return asked


def browse(stack, arguments=""):
    began = stack.now
    return stack.eval(f"nic.browse('_mqtt._tcp', {arguments})"), stack.now - began


def test_all_that_answer_are_listed_once(stack):
    asked = serve(stack, records(), records("Küche".encode(), b"nas.local.", "192.0.2.7", [b""]))
    found, took = browse(stack)
    other = {"name": "Küche", "host": "nas.local", "address": "192.0.2.7", "port": 1883, "txt": {}}
    assert sorted(found, key=lambda each: each["name"]) == [BROKER, other]
    assert 2000 <= took <= 2010 and [kind for _, kind in asked] == [PTR, PTR]


def test_a_limit_ends_the_wait(stack):
    serve(stack, records())
    assert browse(stack, "timeout=60, limit=1") == ([BROKER], 0)


def test_what_an_answer_leaves_out_is_asked_for(stack):
    serve(stack, records(), additions=False)
    found, took = browse(stack, "limit=1")
    assert found == [BROKER] and took < 1000


def test_the_question_is_repeated_less_and_less_often(stack):
    asked = serve(stack, records(), skip=3)
    assert browse(stack, "10, 1")[0] == [BROKER]
    assert [round((later[0] - each[0]) / 1000) for each, later in zip(asked, asked[1:])] == [1, 2, 4]


def test_a_reachable_address_is_chosen(make_stack):
    stack = make_stack(address=(BOARD, "255.255.255.0", "0.0.0.0", "0.0.0.0"))
    serve(stack, records(address="198.51.100.1") + records()[1:2])
    assert browse(stack, "limit=1")[0] == [BROKER]


@pytest.mark.parametrize(
    ("zone", "options"),
    [
        (records(ttl=0), {}),
        (records()[:1], {}),
        (records(), {"source": "198.51.100.1"}),
        (records(), {"change": lambda reply: bytes(reply)[:-3]}),
        (records(), {"change": lambda reply: bytes(reply)[:12]}),
        ([DNSRR(rrname=MQTT, type=PTR, ttl=9, rdata=b".")] + records()[1:], {}),
    ],
    ids=["a goodbye", "only a name", "off the link", "cut short", "no records", "no instance"],
)
def test_what_finds_nothing(stack, zone, options):
    serve(stack, zone, **options)
    assert browse(stack)[0] == []


def test_with_no_address_it_finds_nothing(make_stack):
    assert browse(make_stack(address=None), "0.5")[0] == []


def test_it_leaves_no_port_open(stack):
    serve(stack, records())
    browse(stack)
    port = next(frame.sport for frame in stack.sent() if DNS in frame)
    stack.inject(IP(src=PEER, dst=BOARD) / UDP(sport=5353, dport=port))
    assert stack.count("udp_no_port") == 1


def test_mistakes_are_named(stack):
    for arguments, cause in {
        "'mqtt'": "like '_http._tcp'",
        "'_mqtt._tcp', None": "timeout",
        "'_mqtt._tcp', 0": "timeout",
        "'_mqtt._tcp', limit=0": "limit",
    }.items():
        with pytest.raises(ValueError, match=cause):
            stack.exec(f"nic.browse({arguments})")
