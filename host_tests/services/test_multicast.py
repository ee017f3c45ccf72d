"""Multicast groups and IGMP."""

import errno
from socket import inet_aton, inet_ntoa

import pytest
from scapy.layers.inet import IP, UDP
from scapy.utils import checksum

from support.scripted import BOARD, PEER

GROUP = "239.255.255.250"
V1_REPORT, REPORT, LEAVE = 0x12, 0x16, 0x17


def membership(option, group=GROUP, name="s"):
    return f"{name}.setsockopt(socket.IPPROTO_IP, socket.IP_{option}_MEMBERSHIP, {inet_aton(group) + bytes(4)!r})"


def igmp(kind, tenths, group="0.0.0.0", to="224.0.0.1", more=b""):
    rest = inet_aton(group) + more
    total = checksum(bytes((kind, tenths, 0, 0)) + rest).to_bytes(2, "big")
    return IP(src=PEER, dst=to, ttl=1, proto=2) / (bytes((kind, tenths)) + total + rest)


def messages(stack):
    found = []
    for frame in stack.sent():
        options, message = frame.original[34:38], frame.original[38:46]
        assert (frame.proto, frame.ttl, options, checksum(message)) == (2, 1, b"\x94\4\0\0", 0)
        found.append((message[0], inet_ntoa(message[4:]), frame[IP].dst))
    return found


@pytest.fixture
def member(stack):
    stack.exec("s = socket.socket(socket.AF_INET, socket.SOCK_DGRAM); s.bind(('', 1900)); s.setblocking(False)")
    stack.exec(membership("ADD"))
    stack.advance(seconds=30)
    assert messages(stack) == [(REPORT, GROUP, GROUP)] * 2
    return stack


@pytest.mark.parametrize("leaving", [membership("DROP"), "s.close()"])
def test_joining_and_leaving(member, leaving):
    member.inject(*(IP(src=PEER, dst=to) / UDP(dport=1900) / to.encode() for to in ("239.1.1.1", GROUP)))
    assert member.eval("s.read(), s.read(), link.multicast_wanted") == (GROUP.encode(), None, True)
    member.exec(leaving)
    assert messages(member) == [(LEAVE, GROUP, "224.0.0.2")]
    assert not member.eval("link.multicast_wanted")


def test_a_group_is_left_by_its_last_socket(member):
    member.exec(f"t = socket.socket(2, 2); {membership('ADD', name='t')}; {membership('ADD')}; s.close()")
    assert messages(member) == []
    member.exec("t.close()")
    assert messages(member) == [(LEAVE, GROUP, "224.0.0.2")]


@pytest.mark.parametrize(
    ("frames", "kinds"),
    [
        ([igmp(0x11, 20)], [REPORT]),
        ([igmp(0x11, 20, more=bytes(4))], [REPORT]),
        ([igmp(0x11, 20, GROUP, GROUP)], [REPORT]),
        ([igmp(0x11, 20, "239.1.1.1")], []),
        ([igmp(0x11, 20), igmp(REPORT, 0, GROUP, GROUP)], []),
    ],
    ids=["general", "version 3", "this group", "another group", "another member answers"],
)
def test_queries_are_answered_in_time(member, frames, kinds):
    member.inject(*frames)
    member.advance(seconds=2)
    assert [kind for kind, _, _ in messages(member)] == kinds


def test_an_old_router_gets_old_reports(member):
    member.inject(igmp(0x11, 0))
    member.advance(seconds=10)
    member.exec("s.close()")
    assert messages(member) == [(V1_REPORT, GROUP, GROUP)]


def test_groups_are_reported_again_after_a_replug(member):
    for up in (False, True):
        member.cable(up)
        member.advance(seconds=2)
    assert messages(member) == [(REPORT, GROUP, GROUP)] * 2


def test_sending(member):
    member.exec(f"s.sendto(b'', ('{GROUP}', 9)); s.setsockopt(0, 33, 4); s.sendto(b'', ('{GROUP}', 9))")
    assert [(frame.dst, frame[IP].src, frame.ttl) for frame in member.sent()] == [
        ("01:00:5e:7f:ff:fa", BOARD, ttl) for ttl in (1, 4)
    ]


def test_bad_requests(member):
    with pytest.raises(ValueError, match="multicast group"):
        member.exec(membership("ADD", PEER))
    with pytest.raises(OSError, match="not a member"):
        member.exec(membership("DROP", "239.1.1.1"))
    member.exec("\n".join(membership("ADD", f"239.1.1.{number}") for number in range(63)))
    with pytest.raises(OSError) as raised:
        member.exec(membership("ADD", "239.2.2.2"))
    assert raised.value.errno == errno.ENOBUFS


def test_64_groups_are_heard_and_reported_beside_mdns(member):
    groups = {GROUP} | {f"239.255.0.{universe}" for universe in range(1, 64)}
    member.exec("nic.config(hostname='desk')\n" + "\n".join(membership("ADD", group) for group in groups))
    for group in groups:
        member.inject(IP(src=PEER, dst=group) / UDP(dport=1900) / group.encode())
        assert member.eval("s.read()") == group.encode()
    member.advance(seconds=5)
    for event in "query", "replug":
        member.sent()
        if event == "query":
            member.inject(igmp(0x11, 20))
        for up in (False, True) if event == "replug" else ():
            member.cable(up)
            member.advance(500)
        member.advance(seconds=3)
        assert {frame[IP].dst for frame in member.sent() if frame.proto == 2} == groups | {"224.0.0.251"}
