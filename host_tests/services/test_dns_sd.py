"""nic.advertise()."""

import pytest
from scapy.layers.dns import DNS, DNSQR, DNSRR, DNSRRSRV, dns_compress
from scapy.layers.inet import IP, UDP

from support.scripted import BOARD, PEER

HTTP, INSTANCE, HOST = b"_http._tcp.local.", b"Hall Light._http._tcp.local.", b"kitchen.local."
A, PTR, TXT, SRV, NSEC = 1, 12, 16, 33, 47


def packet(message, port=5353):
    return IP(src=PEER, dst="224.0.0.251", ttl=255) / UDP(sport=port, dport=5353) / dns_compress(message)


def query(name, kind, **fields):
    return DNS(rd=0, qd=[DNSQR(qname=name, qtype=kind)], **fields)


def sent(stack, milliseconds=130):
    stack.advance(milliseconds)
    return [frame for frame in stack.sent() if DNS in frame]


def kinds(section):
    return {(record.rrname, record.type) for record in section}


@pytest.fixture
def probing(make_stack):
    stack = make_stack(config={"hostname": "kitchen"})
    stack.exec(
        "nic.advertise('_http._tcp', 8080, 'Hall Light', {'path': '/on', 'v': 2, 'raw': b'\\xff', 'bare': None})"
    )
    stack.advance(520)
    return stack


@pytest.fixture
def advertised(probing):
    sent(probing, 6000)
    return probing


def test_both_names_are_probed_and_then_all_is_announced(probing):
    frames = sent(probing, 6000)
    assert [frame.qd[0].qname for frame in frames[:6]] == [HOST, INSTANCE] * 3
    everything = {(HOST, A), (HTTP, PTR), (INSTANCE, SRV), (INSTANCE, TXT), (b"_services._dns-sd._udp.local.", PTR)}
    assert [kinds(frame.an) for frame in frames[6:]] == [everything] * 2


def test_a_browser_gets_all_that_it_needs_after_a_short_wait(advertised):
    began = advertised.now
    advertised.inject(packet(query(HTTP, PTR)), packet(query(HTTP, PTR)))
    (frame,) = sent(advertised)
    (pointer,), more = frame.an, {record.type: record for record in frame.ar}
    assert (pointer.rdata, pointer.cacheflush, 20 <= frame.time - began <= 120) == (INSTANCE, 0, True)
    assert (more[SRV].port, more[SRV].target, more[A].rdata) == (8080, HOST, BOARD)
    assert set(more[TXT].rdata) == {b"path=/on", b"v=2", b"raw=\xff", b"bare"}


def test_each_record_has_a_second_of_its_own(advertised):
    advertised.inject(*(packet(query(*asked)) for asked in [(INSTANCE.upper(), SRV), (HOST, A), (INSTANCE, A)]))
    assert [kinds(frame.an) for frame in sent(advertised)] == [{(INSTANCE, SRV)}, {(HOST, A)}, {(INSTANCE, NSEC)}]


@pytest.mark.parametrize(("ttl", "answers"), [(4500, 0), (2000, 1)])
def test_a_known_answer_is_not_repeated(advertised, ttl, answers):
    advertised.inject(packet(query(HTTP, PTR, an=[DNSRR(rrname=HTTP, type=PTR, ttl=ttl, rdata=INSTANCE)])))
    assert len(sent(advertised)) == answers


def test_only_the_name_that_is_taken_gets_a_number(probing):
    other = DNSRR(rrname=HTTP, type=PTR, ttl=9, rdata=b"Other." + HTTP)
    probing.inject(packet(DNS(qr=1, qd=[], an=[other, DNSRRSRV(rrname=INSTANCE, ttl=9, port=1, target=b"b.local")])))
    assert {(b"Hall Light (2)." + HTTP, SRV), (HOST, A)} <= kinds(sent(probing, 6000)[-1].an)


def test_its_own_announcement_is_no_conflict(probing):
    probing.inject(packet(sent(probing, 6000)[-1][DNS]))
    assert (sent(probing, 2000), probing.count("mdns_conflicts")) == ([], 0)


def test_a_withdrawn_service_says_goodbye_and_the_host_stays(advertised):
    advertised.exec("nic.advertise('_HTTP._tcp.local.', None, 'Hall Light')")
    goodbye, *_, last = sent(advertised, 6000)
    assert {(HTTP, PTR), (INSTANCE, SRV)} <= kinds(goodbye.an) and {record.ttl for record in goodbye.an} == {0}
    assert (HOST, A) not in kinds(goodbye.an) and kinds(last.an) == {(HOST, A)}


def test_the_most_and_largest_services_are_sent_in_whole_frames(stack):
    stack.exec("nic.config(hostname='h' * 63)")
    stack.exec("for n in range(8): nic.advertise('_s%d._udp' % n, 9, txt={key: 'x' * 222 for key in 'abcd'})")
    frames = sent(stack, 6000)
    assert len({record.rrname for frame in frames for record in frame.an if record.type == TXT}) == 8
    assert not any(frame[IP].flags.MF for frame in frames)
    with pytest.raises(ValueError, match="at most 8"):
        stack.exec("nic.advertise('_more._udp', 9)")


def test_mistakes_are_named_and_change_nothing(advertised):
    for arguments, cause in {
        "'http', 80": "like '_http._tcp'",
        "'_http._sctp', 80": "like '_http._tcp'",
        "'_a b._tcp', 80": "like '_http._tcp'",
        "80, '_http._tcp'": "like '_http._tcp'",
        "'_http._tcp', 0": "1-65535",
        "'_http._tcp', 80, 'é' * 32": "1-63 bytes",
        "'_http._tcp', 80, txt='a=b'": "dict",
        "'_http._tcp', 80, txt={'a=': 1}": "txt key",
        "'_http._tcp', 80, txt={'a': 'x' * 254}": "255",
    }.items():
        with pytest.raises(ValueError, match=cause):
            advertised.exec(f"nic.advertise({arguments})")
    assert sent(advertised, 2000) == []
    with pytest.raises(OSError, match="mdns=True"):
        advertised.exec("nic.config(mdns=False); nic.advertise('_http._tcp', 80)")
