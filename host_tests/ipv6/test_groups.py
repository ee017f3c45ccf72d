"""IPV6_JOIN_GROUP and IPV6_LEAVE_GROUP."""

import errno

import pytest
from scapy.layers.inet import UDP
from scapy.layers.inet6 import ICMPv6MLReport2, IPv6

from support.ipv6 import PEER6, packed
from support.tcp_peer import error_of

GROUP = "ff05::fd"
LEFT, JOINED = 3, 4


def membership(option, group=GROUP, name="s"):
    return f"{name}.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_{option}_GROUP, {packed(group) + bytes(4)!r})"


def reports(net):
    net.quiet = False
    net.advance(3000)
    return [(frame.records[0].rtype, frame.records[0].dst) for frame in net.messages(ICMPv6MLReport2)]


def hears(net, group=GROUP):
    net.inject(IPv6(src=PEER6, dst=group) / UDP(dport=5683) / b"hello")
    return net.eval("listener.read()") == b"hello"


@pytest.fixture
def member(net):
    net.exec("listener, s, t = [socket.socket(socket.AF_INET6, socket.SOCK_DGRAM) for _ in range(3)]")
    net.exec("listener.bind(('::', 5683)); listener.setblocking(False)")
    assert not hears(net)
    net.exec(membership("JOIN"))
    assert reports(net) == [(JOINED, GROUP)] * 2
    return net


@pytest.mark.parametrize("leaving", [membership("LEAVE"), "s.close()"])
def test_joining_and_leaving(member, leaving):
    assert hears(member)
    member.exec(leaving)
    assert (reports(member), hears(member)) == ([(LEFT, GROUP)] * 2, False)


def test_a_group_is_left_by_its_last_holder(member):
    member.exec(f"{membership('JOIN', name='t')}; {membership('JOIN')}; s.close()")
    assert (reports(member), hears(member)) == ([], True)
    member.exec(f"nic.config(hostname='board'); {membership('JOIN', 'ff02::fb', 't')}")
    reports(member)
    member.exec("nic.config(mdns=False)")
    assert (reports(member), hears(member, "ff02::fb")) == ([], True)


def test_a_group_within_the_interface_is_not_reported(member):
    member.exec(membership("JOIN", "ff01::5"))
    assert reports(member) == []


def test_there_can_be_64_and_they_leave_room_for_peers(member):
    groups = [f"ff18::8300:{universe}" for universe in range(1, 64)]
    member.exec("\n".join(membership("JOIN", group) for group in groups))
    assert sorted(reports(member)) == sorted([(JOINED, group) for group in groups] * 2)
    assert error_of(member, membership("JOIN", "ff18::1")) == errno.ENOBUFS
    assert all(hears(member, group) for group in groups)
    member.exec("listener.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 8192)")
    for number in range(50):
        member.inject(IPv6(src=f"2001:db8::7:{number}", dst=GROUP) / UDP(dport=5683))
    assert member.eval("len({listener.recvfrom(1)[1] for _ in range(50)})") == 50


def test_bad_requests(member, make_net):
    for request in packed(PEER6) + bytes(4), packed(GROUP)[:15], b"":
        with pytest.raises(ValueError, match="IPv6 multicast group"):
            member.exec(f"s.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_JOIN_GROUP, {request!r})")
    with pytest.raises(OSError, match="not a member"):
        member.exec(membership("LEAVE", "ff05::1"))
    with pytest.raises(OSError, match="AF_INET6"):
        make_net().exec("s = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)\n" + membership("JOIN"))
