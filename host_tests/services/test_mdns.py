"""The mDNS responder."""

import pytest
from scapy.layers.dns import DNS, DNSQR, DNSRR
from scapy.layers.inet import IP, UDP

from support.scripted import BOARD, PEER

GROUP, NAME = "224.0.0.251", b"kitchen.local."


def packet(message, port=5353, source=PEER, to=GROUP):
    return IP(src=source, dst=to, ttl=255) / UDP(sport=port, dport=5353) / message


def query(name=NAME, kind="A", unicast=0, **fields):
    return DNS(rd=0, qd=[DNSQR(qname=name, qtype=kind, unicastresponse=unicast)], **fields)


def record(address, name=NAME, ttl=120):
    return DNSRR(rrname=name, type="A", rdata=address, ttl=ttl)


def claim(address, name=NAME):
    return packet(DNS(qr=1, aa=1, qd=[], an=[record(address, name)]))


def sent(stack):
    return [frame for frame in stack.sent() if DNS in frame]


def announced(stack):
    stack.advance(seconds=4)
    return {frame.an[0].rrname for frame in sent(stack) if frame.qr and frame.an[0].ttl}


@pytest.fixture
def probing(stack):
    stack.exec("nic.config(hostname='Kitchen')")
    stack.advance(520)
    return stack


@pytest.fixture
def named(probing):
    assert announced(probing) == {NAME}
    return probing


def test_it_probes_and_then_announces(probing):
    probing.advance(minutes=1)
    frames = sent(probing)
    assert [frame.qr for frame in frames] == [0, 0, 0, 1, 1]
    assert [later.time - earlier.time for earlier, later in zip(frames, frames[1:])] == [250, 250, 250, 1000]
    assert (frames[0].qd[0].qname, frames[0].qd[0].qtype, frames[0].ns[0].rdata) == (NAME, 255, BOARD)


def test_reading_the_hostname_starts_it(stack):
    assert announced(stack) == set()
    name = stack.eval("nic.config('hostname')")
    assert announced(stack) == {f"{name}.local.".encode()}


def test_a_query_is_answered_once_a_second(named):
    named.inject(packet(query("other.local")), packet(query(NAME.upper())), packet(query()))
    (frame,) = sent(named)
    assert (frame[IP].dst, frame[IP].ttl, frame.aa, frame.qd) == (GROUP, 255, 1, [])
    assert (frame.an[0].rdata, frame.an[0].ttl, frame.an[0].cacheflush) == (BOARD, 120, 1)


def test_ipv6_is_denied_at_once(named):
    named.inject(packet(query(kind="AAAA")))
    (frame,) = sent(named)
    assert (frame.an[0].type, frame.an[0].typebitmaps, frame.ar[0].rdata) == (47, b"\0\1\x40", BOARD)


def test_unicast_answers(named):
    named.inject(packet(query(unicast=1)), packet(query(id=77), port=4000))
    asked, ordinary = sent(named)
    assert (asked[IP].dst, asked.dport) == (PEER, 5353)
    assert (ordinary[IP].dst, ordinary.dport, ordinary[DNS].id, ordinary.qd[0].qname) == (PEER, 4000, 77, NAME)
    assert (ordinary.an[0].ttl, ordinary.an[0].cacheflush) == (10, 0)


def test_what_gets_no_answer(named):
    whole = bytes(query())
    named.inject(packet(query(an=[record(BOARD)])), packet(query(opcode=2)), claim(BOARD))
    named.inject(packet(query(), 4000, "198.51.100.1", BOARD), packet(query(), 4000, "198.51.100.1"))
    named.inject(*(packet(whole[:size]) for size in range(len(whole))))
    assert announced(named) == set()


def test_a_name_that_is_taken_gets_a_number(probing):
    probing.inject(claim(PEER))
    assert announced(probing) == {b"kitchen-2.local."}


def test_a_later_conflict_is_probed_first(named):
    named.inject(claim(PEER))
    assert (announced(named), named.count("mdns_conflicts")) == ({NAME}, 1)


@pytest.mark.parametrize(("rival", "waits"), [("192.0.2.1", False), ("192.0.2.3", True)])
def test_of_two_probes_the_later_address_wins(probing, rival, waits):
    probing.inject(packet(query(kind=255, ns=[record(rival)]), source=rival))
    probing.advance(1000)
    assert any(frame.qr for frame in sent(probing)) != waits


def test_a_new_name_withdraws_the_old(named):
    named.exec("nic.config(hostname='hall')")
    assert [(frame.an[0].rrname, frame.an[0].ttl) for frame in sent(named)] == [(NAME, 0)]
    assert announced(named) == {b"hall.local."}
    assert named.eval("socket.getaddrinfo('hall.local', 1)[0][-1]") == (BOARD, 1)


def test_it_can_be_turned_off(named):
    named.exec("nic.config(mdns=False)")
    named.inject(packet(query()))
    assert (announced(named), named.eval("link.multicast_wanted")) == (set(), False)


def test_the_name_stays_with_its_interface(named):
    named.exec("nic.active(False); nic.active(True)")
    assert announced(named) == {NAME}
    named.exec("nic.active(False); nic = interface.Interface(link); nic.config(timer=False); nic.active(True)")
    named.exec(f"nic.ipconfig(addr4='{BOARD}/24')")
    assert announced(named) == set()


def test_the_program_can_bind_the_port_too(named):
    named.exec("s = socket.socket(socket.AF_INET, socket.SOCK_DGRAM); s.bind(('', 5353))")
    named.inject(packet(query()))
    assert (named.eval("s.recv(99)"), len(sent(named))) == (bytes(query()), 1)
