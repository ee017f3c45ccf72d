"""getaddrinfo against scripted servers."""

import pytest
from scapy.layers.dns import DNS, DNSQR, DNSRR, dns_compress
from scapy.layers.inet import ICMP, IP, TCP, UDP

from support.dhcp_server import Server
from support.scripted import BOARD, PEER

NAME, ADDRESS, SECOND = "www.example.test", "192.0.2.80", "192.0.2.53"
ON_LINK = "224.0.0.251", 5353, 0


def address_record(name=NAME, address=ADDRESS, ttl=60):
    return DNSRR(rrname=name, type="A", rdata=address, ttl=ttl)


def alias(name, target, ttl=60):
    return DNSRR(rrname=name, type="CNAME", rdata=target, ttl=ttl)


def carrying(query, message, source=None, port=None):
    return IP(src=source or query[IP].dst, dst=BOARD) / UDP(sport=port or query.dport, dport=query.sport) / message


def message_for(query, *records, **fields):
    return DNS(**{"id": query[DNS].id, "qr": 1, "qd": query[DNS].qd, "an": list(records)} | fields)


def answer(query, *records, **fields):
    return carrying(query, dns_compress(message_for(query, *records, **fields)))


def serve(stack, respond):
    """Return the list that the queries are added to."""
    queries = []
    stack.responder(lambda frame: UDP in frame and (queries.append(frame) or respond(frame)))
    return queries


def look_up(stack, name=NAME):
    return stack.eval(f"socket.getaddrinfo({name!r}, 80)[0][-1][0]")


def failure(stack, name=NAME):
    with pytest.raises(OSError) as raised:
        look_up(stack, name)
    assert raised.value.errno == -2
    return raised.value.strerror


@pytest.fixture
def two_servers(stack):
    stack.exec("from tcp.ip import host; host.dns += (host.parse('192.0.2.53'),)")
    return stack


def test_the_result_is_as_on_boards(stack):
    queries = serve(stack, lambda query: [answer(query, address_record(NAME.upper()))])
    assert stack.eval("socket.getaddrinfo('WWW.Example.test.', 80)") == [(2, 1, 0, "", (ADDRESS, 80))]
    (query,) = queries
    assert (query[IP].dst, query.dport, query.rd, query.qd[0].qname) == (PEER, 53, 1, f"{NAME}.".encode())


def test_a_chain_of_aliases_in_any_order(stack):
    records = address_record("other.test", "192.0.2.66"), address_record("c.example.test"), alias(NAME, "b.test")
    serve(stack, lambda query: [answer(query, *records, alias("b.test", "c.example.test"))])
    assert look_up(stack) == ADDRESS


def test_an_alias_without_its_address_is_asked_for(stack):
    zone = {f"{NAME}.".encode(): alias(NAME, "b.test"), b"b.test.": address_record("b.test")}
    serve(stack, lambda query: [answer(query, zone[query.qd[0].qname])])
    assert look_up(stack) == ADDRESS


@pytest.mark.parametrize(
    ("records", "code"),
    [([], 3), ([], 0), ([alias(NAME, "b.test"), alias("b.test", NAME)], 0), ([address_record("other.test")], 0)],
    ids=["no such name", "no address", "a loop of aliases", "another name"],
)
def test_a_missing_name_fails_at_once(two_servers, records, code):
    serve(two_servers, lambda query: [answer(query, *records, rcode=code)])
    began = two_servers.now
    assert failure(two_servers) == f"no such host: {NAME}"
    assert two_servers.now - began < 100


def test_retries_back_off_and_end(stack):
    queries = serve(stack, lambda query: None)
    began = stack.now
    assert failure(stack) == f"no answer for {NAME}"
    assert [query.time - began for query in queries] + [stack.now - began] == pytest.approx([0, 1e3, 3e3, 5e3], abs=9)
    assert stack.eval("__import__('sys').modules['tcp.udp.endpoints'].in_use") == []


@pytest.mark.parametrize(
    ("first", "delay"),
    [
        (lambda query: None, 1000),
        (lambda query: [answer(query, rcode=2)], 0),
        (lambda query: [answer(query, rcode=5, qd=[])], 0),
        (lambda query: [IP(src=PEER, dst=BOARD) / ICMP(type=3, code=3) / bytes(query[IP])[:28]], 0),
    ],
    ids=["silent", "failing", "refusing", "closed"],
)
def test_the_second_server_takes_over(two_servers, first, delay):
    def respond(query):
        return first(query) if query[IP].dst == PEER else [answer(query, address_record(ttl=0))]

    queries = serve(two_servers, respond)
    assert look_up(two_servers) == look_up(two_servers) == ADDRESS
    assert [query[IP].dst for query in queries] == [PEER, SECOND, SECOND]
    assert queries[1].time - queries[0].time == pytest.approx(delay, abs=9)


def with_servers(stack, count):
    stack.exec(f"from tcp.ip import host; host.dns += tuple(bytes((192, 0, 2, 53 + n)) for n in range({count - 1}))")


@pytest.mark.parametrize("name", [NAME, "www", "printer.local"])
@pytest.mark.parametrize("behaviour", ["silent", "slow to deny", "truncating, and silent over TCP"])
def test_a_lookup_ends_within_five_seconds_whatever_its_servers_and_domains(make_stack, name, behaviour):
    stack = make_stack(address=None)
    server = Server(stack, name_server=PEER, domain=b"a.test b.test c.test d.test e.test f.test")
    server.address = BOARD
    stack.advance(seconds=5)
    stack.answer_arp(True)
    with_servers(stack, 3)
    seen = set()

    def respond(query):
        if behaviour == "silent" or query.dport != 53:
            return None
        if behaviour != "slow to deny":
            return [answer(query, tc=1)]
        is_repeated = query[DNS].id in seen
        seen.add(query[DNS].id)
        return [answer(query, rcode=3)] if is_repeated else None

    queries = serve(stack, respond)
    began = stack.now
    failure(stack, name)
    assert 3000 <= stack.now - began <= 5010
    assert len({query[IP].dst for query in queries if query.dport == 53}) >= 2
    assert stack.eval("tcp.connections()") == []


def test_each_dead_server_costs_under_a_second_and_only_once(stack):
    with_servers(stack, 3)
    serve(stack, lambda query: query[IP].dst == "192.0.2.54" and [answer(query, address_record(ttl=0))])
    for least, most in (1900, 2000), (0, 9):
        began = stack.now
        assert look_up(stack) == ADDRESS
        assert least <= stack.now - began < most


def test_forged_and_malformed_replies_do_not_end_the_wait(stack):
    def respond(query):
        wrong = address_record(address="192.0.2.66")
        whole = bytes(message_for(query, wrong))
        start = whole[: len(query[DNS])]
        bad = [
            carrying(query, whole, source=SECOND),
            carrying(query, whole, port=54),
            answer(query, wrong, id=query[DNS].id ^ 1),
            answer(query, wrong, qr=0),
            answer(query, wrong, qd=[DNSQR(qname="other.test")]),
            carrying(query, start + b"\xc0" + bytes([len(start)]) + whole[-14:]),  # a pointer to itself
            carrying(query, start + b"\xff\xff" + whole[-14:]),
            *(carrying(query, whole[:size]) for size in range(len(whole))),
        ]
        return [*bad, answer(query, address_record())]

    queries = serve(stack, respond)
    assert (look_up(stack), len(queries)) == (ADDRESS, 1)


def test_ids_and_ports_are_random(stack):
    queries = serve(stack, lambda query: [answer(query, address_record(ttl=0))])
    for _ in range(16):
        look_up(stack)
    for values in ([query[DNS].id for query in queries], [query.sport for query in queries]):
        assert len({later - earlier for earlier, later in zip(values, values[1:])}) > 12


def test_a_truncated_answer_is_not_used_when_tcp_is_refused(stack):
    def respond(frame):
        if TCP in frame:
            return [IP(src=PEER, dst=BOARD) / TCP(sport=53, dport=frame.sport, flags="RA", ack=frame.seq + 1)]
        return [answer(frame, address_record(), tc=1)]

    stack.responder(respond)
    assert failure(stack) == f"no answer for {NAME}"
    assert stack.eval("tcp.connections()") == []


@pytest.mark.parametrize(("ttl", "kept"), [(60, 60), (30 * 86400, 86400)])
def test_the_cache_keeps_the_least_ttl_of_a_chain(stack, ttl, kept):
    queries = serve(
        stack, lambda query: [answer(query, alias(NAME, "b.test", ttl), address_record("b.test", ttl=9**9))]
    )
    for seconds, expected in ((0, 1), (kept - 2, 1), (2, 2)):
        stack.advance(seconds=seconds, step=600_000)
        assert (look_up(stack), len(queries)) == (ADDRESS, expected)


def test_an_expired_entry_never_comes_back_as_the_clock_wraps(stack):
    queries = serve(stack, lambda query: [answer(query, address_record())])
    for periods in (0, 1, 2, 4, 8, 2):  # of 6.2 days: 105 days in all
        stack.advance(periods << 29, step=36_000_000)
        look_up(stack)
    assert len(queries) == 6


def test_the_cache_is_small_and_belongs_to_one_network(stack):
    queries = serve(stack, lambda query: [answer(query, address_record(query.qd[0].qname, ttl=60 + len(queries)))])
    for number in (*range(9), *range(1, 9)):
        look_up(stack, f"host{number}.test")
    assert len(queries) == 9
    look_up(stack, "host0.test")
    stack.exec(f"nic.ipconfig(dns='{SECOND}')")
    look_up(stack, "host0.test")
    assert len(queries) == 11


def test_without_a_server_or_an_address(stack):
    stack.exec("nic.ipconfig(dns='0.0.0.0')")
    assert "no DNS server" in failure(stack)
    stack.exec("nic.ipconfig(dhcp4=True)")
    assert "no address yet" in failure(stack)


def test_local_names_are_asked_of_the_link(stack):
    def respond(query):
        record = address_record("printer.local")
        if query.qd[0].qname == b"printer.local.":
            return [
                carrying(query, message_for(query, address_record("printer.local", PEER)), "198.51.100.1"),
                carrying(query, message_for(query, record, qd=[]), ADDRESS),
            ]
        return None

    queries = serve(stack, respond)
    assert look_up(stack, "printer.local") == ADDRESS
    assert failure(stack, "absent.local") == "no answer for absent.local"
    assert [(query[IP].dst, query.dport, query.rd) for query in queries[:3]] == [ON_LINK, ON_LINK, (PEER, 53, 1)]


def zone(stack, *names):
    """Serve these names by DNS alone, and return the list that those asked of it are added to."""
    asked = []

    def respond(query):
        if query.dport == 53:
            asked.append(name := query.qd[0].qname.decode().rstrip("."))
            return [answer(query, address_record(name)) if name in names else answer(query, rcode=3)]
        return None

    serve(stack, respond)
    return asked


@pytest.mark.parametrize(("name", "delay"), [("broker.office.local", 0), ("office.local", 1000)])
def test_a_local_name_that_only_the_server_knows(stack, name, delay):
    zone(stack, name)
    began = stack.now
    assert (look_up(stack, name), stack.now - began) == (ADDRESS, pytest.approx(delay, abs=9))


def test_the_link_is_still_asked_when_the_server_denies_a_local_name(stack):
    def respond(query):
        record = address_record("a.b.local")
        return [answer(query, rcode=3) if query.dport == 53 else carrying(query, message_for(query, record), ADDRESS)]

    serve(stack, respond)
    assert look_up(stack, "a.b.local") == ADDRESS


@pytest.mark.parametrize(
    ("options", "name", "expected"),
    [
        ({"domain": b"b.test"}, "www", ["www.b.test"]),
        ({"domain": b"A.test. b.test\0"}, "www", ["www.a.test", "www.b.test"]),
        ({"domain": b"\xff! b.test"}, "www", ["www.b.test"]),
        ({"domain": b"office.local"}, "broker", ["broker.office.local"]),
        ({"domain": b"c.test", 119: b"\1a\4test\0\1b\xc0\2\xc0"}, "www", ["www.a.test", "www.b.test"]),
        ({"domain": b"a.test"}, "bare", ["bare.a.test", "bare"]),
        ({"domain": b"test"}, "www.b", ["www.b", "www.b.test"]),
        ({"domain": b"a.test"}, "bare.", ["bare"]),
    ],
    ids=str,
)
def test_a_short_name_is_tried_in_the_domains_of_the_lease(make_stack, options, name, expected):
    stack = make_stack(address=None)
    server = Server(stack, name_server=PEER)
    server.address, server.options = BOARD, server.options | options
    stack.advance(seconds=5)
    stack.answer_arp(True)
    asked = zone(stack, "www.b.test", "broker.office.local", "bare")
    assert (look_up(stack, name), asked) == (ADDRESS, expected)


def test_several_servers_and_search_domains_of_the_programs_choosing(stack):
    stack.exec(f"nic.ipconfig(dns=[{PEER!r}, {SECOND!r}], search='lab.test example.test.')")
    assert stack.eval("[nic.ipconfig(name) for name in ('dns', 'dns_servers', 'search')]") == [
        PEER,
        (PEER, SECOND),
        ("lab.test", "example.test"),
    ]

    def respond(query):
        if query[IP].dst == SECOND:
            known = query[DNS].qd[0].qname == NAME.encode() + b"."
            return [answer(query, address_record()) if known else answer(query, rcode=3)]
        return None

    serve(stack, respond)
    assert look_up(stack, "www") == ADDRESS
    stack.exec("nic.ipconfig(search=None)")
    failure(stack, "www")


@pytest.mark.parametrize("bad", ["dns=['192.0.2.9', 'x']", "dns=['192.0.2.9'] * 4", "dns=5", "search='a..b'"])
def test_bad_servers_or_domains_change_nothing(stack, bad):
    with pytest.raises(ValueError):
        stack.exec(f"nic.ipconfig(gw4='192.0.2.254', {bad})")
    assert stack.eval("nic.ifconfig()[2:]") == (PEER, PEER)
