"""nic.config(vlan=), and frames that are longer for their tags."""

import pytest
from scapy.layers.dhcp import DHCP
from scapy.layers.inet import ICMP, IP, TCP, UDP
from scapy.layers.l2 import ARP, Dot1Q, Ether

from support.scripted import BOARD, BOARD_MAC, PEER, PEER_MAC, verified

TO_BOARD = Ether(src=PEER_MAC, dst=BOARD_MAC)
PING = IP(src=PEER, dst=BOARD) / ICMP()


def tagged(packet, vlan=10, **fields):
    return TO_BOARD / Dot1Q(vlan=vlan, **fields) / packet


def untagged(stack):
    """Return what was sent, all of which must have been on VLAN 10."""
    frames = [frame.original for frame in stack.sent()]
    assert all(frame[12:16] == b"\x81\0\0\x0a" for frame in frames)
    return [verified(frame[:12] + frame[16:]) for frame in frames]


@pytest.fixture
def member(make_stack):
    stack = make_stack(config={"vlan": 10})
    stack.advance(4000)
    stack.inject(tagged(ARP(hwsrc=PEER_MAC, psrc=PEER, pdst=BOARD)))
    assert [frame[ARP].op for frame in untagged(stack)] == [1] * 5 + [2]
    return stack


def test_only_its_own_vlan_is_heard(member):
    for frame in TO_BOARD / PING, tagged(PING, 0), tagged(PING, 11), tagged(PING, 0x80A), tagged(Dot1Q(vlan=10) / PING):
        member.inject(frame)
    assert (member.sent(), member.count("ethernet_not_ours"), member.count("ethernet_unknown_type")) == ([], 4, 1)
    member.inject(tagged(PING / b"abc", prio=5, dei=1))
    assert [frame[ICMP].load for frame in untagged(member)] == [b"abc"]


def test_full_payloads_come_in_and_go_out_in_frames_that_the_chip_can_send(member):
    data = bytes(range(184)) * 8
    member.exec("s = socket.socket(socket.AF_INET, socket.SOCK_DGRAM); s.bind(('', 7))")
    member.inject(tagged(IP(src=PEER, dst=BOARD) / UDP(dport=7) / data))
    assert member.eval("nic.config('mtu'), s.recvfrom(2000)[0]") == (1496, data)
    member.exec(f"s.sendto({data[:1468]!r}, ({PEER!r}, 9)); s.sendto({data!r}, ({PEER!r}, 9))")
    whole, *pieces = untagged(member)
    assert (whole[UDP].load, [frame[IP].frag for frame in pieces]) == (data[:1468], [0, 184])
    member.exec("t = socket.socket(); t.bind(('', 80)); t.listen(1)")
    member.inject(tagged(IP(src=PEER, dst=BOARD) / TCP(dport=80)))
    assert dict(untagged(member)[0][TCP].options)["MSS"] == 1456


def test_a_programs_own_frame_goes_as_it_is(member):
    frame = bytes(Ether(src=BOARD_MAC, dst="01:80:c2:00:00:0e", type=0x88CC) / bytes(1500))
    member.exec(f"nic.send_ethernet({frame!r})")
    assert [each.original for each in member.sent()] == [frame]
    member.inject(tagged(PING))
    assert len(untagged(member)) == 1


def test_the_setting_and_the_mtu(member):
    for settings, expected in [
        ("mtu=1500", (10, 1496)),
        ("vlan=None", (None, 1500)),
        ("vlan=4094, mtu=1400", (4094, 1400)),
        ("vlan=0", (None, 1400)),
    ]:
        member.exec(f"nic.config({settings})")
        assert member.eval("nic.config('vlan'), nic.config('mtu')") == expected
    for value in "4095", "-1", "'10'", "True", "1.5":
        with pytest.raises(ValueError, match="vlan must be"):
            member.exec(f"nic.config(vlan={value})")
    member.sent()
    member.inject(TO_BOARD / PING, tagged(PING))
    assert [frame.type for frame in member.sent()] == [0x800]


def test_dhcp_starts_over_on_the_new_network(make_stack):
    stack = make_stack(address=None)
    stack.advance(seconds=70)
    stack.sent()
    stack.exec("nic.config(vlan=10)")
    stack.advance(300)
    assert any(DHCP in frame for frame in untagged(stack))


@pytest.mark.parametrize("size", [1515, 1518, 1522])
def test_a_long_frame_with_no_tag_is_dropped(stack, size):
    stack.inject(TO_BOARD / PING / bytes(size - 42))
    assert (stack.sent(), stack.count("ethernet_too_long")) == ([], 1)


def test_a_trace_shows_the_segments_of_its_vlan(capfd, make_stack):
    member = make_stack(config={"vlan": 10})
    member.inject(tagged(ARP(hwsrc=PEER_MAC, psrc=PEER, pdst=BOARD)))
    member.exec("tcp.debug.trace()")
    member.inject(*(tagged(IP(src=PEER, dst=BOARD) / TCP(sport=4000, dport=vlan), vlan) for vlan in (10, 11)))
    member.exec("tcp.debug.trace(False)")
    lines = [line.split()[1:5] for line in capfd.readouterr().out.splitlines()]
    assert lines == [[":10", "<-", f"{PEER}:4000", "SYN"], [":10", "->", f"{PEER}:4000", "RST,ACK"]]
