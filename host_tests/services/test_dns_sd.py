"""nic.advertise()."""

from collections import Counter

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
    assert sorted(frame.qd[0].qname for frame in frames[:6]) == [INSTANCE] * 3 + [HOST] * 3
    everything = {(HOST, A), (HTTP, PTR), (INSTANCE, SRV), (INSTANCE, TXT), (b"_services._dns-sd._udp.local.", PTR)}
    assert Counter(each for frame in frames[6:] for each in kinds(frame.an)) == dict.fromkeys(everything, 2)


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
    announced = kinds(record for frame in sent(probing, 6000) for record in frame.an)
    assert {(b"Hall Light (2)." + HTTP, SRV), (HOST, A)} <= announced and (INSTANCE, SRV) not in announced


def test_its_own_announcement_is_no_conflict(probing):
    probing.inject(*(packet(frame[DNS]) for frame in sent(probing, 6000) if frame.qr))
    assert (sent(probing, 2000), probing.count("mdns_conflicts")) == ([], 0)


def test_a_withdrawn_service_says_goodbye_and_the_host_stays(advertised):
    advertised.exec("nic.advertise('_HTTP._tcp.local.', None, 'Hall Light')")
    advertised.inject(packet(query(HOST, A)), packet(query(INSTANCE, SRV)))
    goodbye, last = sent(advertised, 6000)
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


def rival(name, target=b"b.local"):
    return packet(DNS(qr=1, qd=[], an=[DNSRRSRV(rrname=name, ttl=9, port=1, target=target)]))


def resolve(stack, name, kind):
    """Return the answers that a plain resolver gets at once, and the frames that were sent before."""
    earlier = sent(stack, 0)
    stack.inject(packet(query(name, kind), 4000))
    return [record for frame in sent(stack, 0) for record in frame.an], earlier


@pytest.mark.parametrize("change", ["8080, 'Hall Light', {{'n': {}}}", "{}, 'Hall Light'"], ids=["txt", "port"])
def test_changing_data_is_only_announced_and_at_most_once_a_second(advertised, change):
    frames = []
    for number in range(1, 13):
        advertised.exec(f"nic.advertise('_http._tcp', {change.format(number)})")
        for name, kind in (HOST, A), (INSTANCE, SRV):
            answers, earlier = resolve(advertised, name, kind)
            assert kinds(answers) == {(name, kind)}
            frames += earlier
        advertised.advance(500)
    frames += sent(advertised, 5000)
    assert all(frame.qr and record.ttl for frame in frames for record in frame.an + frame.qd)
    assert {later.time - frame.time for frame, later in zip(frames, frames[1:])} == {1000}
    for frame in frames[-2:]:
        last = {record.type: record for record in frame.an}
        assert last[TXT].rdata == [b"n=12"] or last[SRV].port == 12
        assert last[TXT].cacheflush and last[SRV].cacheflush


def test_services_that_come_and_go_from_the_start_do_not_hold_the_host_up(make_stack):
    stack = make_stack(config={"hostname": "kitchen"})
    for number in range(6):
        stack.exec(
            f"nic.advertise('_osc._udp', {9 if number % 2 else None}); nic.advertise('_http._tcp', {number + 1})"
        )
        stack.advance(200)
    assert stack.eval("nic.status('hostname')") == "kitchen.local"
    assert stack.eval("nic.status('services')") == [("_http._tcp", 6, "kitchen"), ("_osc._udp", 9, None)]


def test_a_new_service_alone_is_probed_for(advertised):
    advertised.exec("nic.advertise('_osc._udp', 9, 'Desk')")
    assert kinds(resolve(advertised, INSTANCE, SRV)[0]) == {(INSTANCE, SRV)}
    assert {frame.qd[0].qname for frame in sent(advertised, 6000) if not frame.qr} == {b"Desk._osc._udp.local."}


@pytest.mark.parametrize("other", ["Desk", "Hall Light"])
def test_a_conflict_renames_and_silences_no_other_service(advertised, other):
    advertised.exec(f"nic.advertise('_osc._udp', 9, {other!r})")
    sent(advertised, 6000)
    for _ in range(2):  # the first only has it probed for again
        advertised.inject(rival(INSTANCE))
        assert advertised.eval("nic.status('services')") == [("_http._tcp", 8080, None), ("_osc._udp", 9, other)]
        assert resolve(advertised, HOST, A)[0] and resolve(advertised, f"{other}._osc._udp.local", SRV)[0]
        advertised.advance(260)
    advertised.advance(2000)
    assert advertised.eval("nic.status('services')") == [
        ("_http._tcp", 8080, "Hall Light (2)"),
        ("_osc._udp", 9, other),
    ]
    advertised.exec("nic.advertise('_http._tcp', 80, 'Hall Light', {'new': 1})")
    assert advertised.eval("nic.status('services')[0], nic.status('hostname')") == (
        ("_http._tcp", 80, "Hall Light (2)"),
        "kitchen.local",
    )


def test_a_number_that_another_of_its_own_has_is_skipped(probing):
    probing.exec("nic.advertise('_http._tcp', 81, 'Hall Light (2)')")
    probing.inject(rival(INSTANCE))
    probing.advance(2000)
    assert [name for _, _, name in probing.eval("nic.status('services')")] == ["Hall Light (3)", "Hall Light (2)"]


def test_services_follow_a_host_that_is_renamed(advertised):
    for _ in range(2):
        advertised.inject(packet(DNS(qr=1, qd=[], an=[DNSRR(rrname=HOST, type=A, ttl=9, rdata=PEER)])))
        assert advertised.eval("nic.status('hostname')") is None
        advertised.advance(260)
    announced = [record for frame in sent(advertised, 6000) for record in frame.an if record.type == SRV]
    assert [(record.rrname, record.target) for record in announced] == [(INSTANCE, b"kitchen-2.local.")] * 2
    assert advertised.eval("nic.status('hostname')") == "kitchen-2.local"
    advertised.exec("nic.config(mdns=False)")
    assert advertised.eval("nic.status('hostname'), nic.status('services')") == (None, [])


def more_known(instance=INSTANCE, source=PEER, **flags):
    known = DNSRR(rrname=HTTP, type=PTR, ttl=4500, rdata=instance)
    frame = packet(DNS(rd=0, qd=[], an=[known], **flags))
    frame.src = source
    return frame


@pytest.mark.parametrize(
    ("following", "waits"),
    [
        ([], [(400, 500)]),
        ([more_known()], []),
        ([more_known(b"Other." + HTTP)], [(400, 500)]),
        ([more_known(source="192.0.2.7")], [(400, 500)]),
        ([more_known(b"Other." + HTTP, tc=1)], [(700, 800)]),
        ([more_known(b"Other." + HTTP, tc=1), more_known()], []),
    ],
    ids=["no more", "known", "another", "from another host", "yet more to come", "known in the third"],
)
def test_a_truncated_query_waits_for_the_rest_of_its_known_answers(advertised, following, waits):
    began = advertised.now
    advertised.inject(packet(query(HTTP, PTR, tc=1)))
    for frame in following:
        advertised.advance(300)
        advertised.inject(frame)
    times = [frame.time - began for frame in sent(advertised, 2000)]
    assert len(times) == len(waits) and all(least <= time <= most for time, (least, most) in zip(times, waits))


def test_an_answer_that_another_asker_awaits_is_still_given(advertised):
    other = packet(query(HTTP, PTR, tc=1))
    other.src = "192.0.2.7"
    advertised.inject(packet(query(HTTP, PTR, tc=1)), other, more_known())
    assert [kinds(frame.an) for frame in sent(advertised, 2000)] == [{(HTTP, PTR)}]


def test_a_truncated_query_for_unicast_gets_that_later(advertised):
    advertised.inject(packet(DNS(rd=0, tc=1, qd=[DNSQR(qname=HOST, qtype=A, unicastresponse=1)])))
    assert sent(advertised, 390) == []
    assert [frame[IP].dst for frame in sent(advertised, 120)] == [PEER]
