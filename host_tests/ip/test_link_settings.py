"""nic.config(mtu=) and nic.send_ethernet()."""

import pytest
from scapy.layers.inet import ICMP, IP, UDP, defragment
from scapy.layers.l2 import Ether

from support.scripted import BOARD, BOARD_MAC, PEER
from support.tcp_peer import Peer, accepted, listen

LLDP = bytes(Ether(dst="01:80:c2:00:00:0e", src="02:00:00:00:00:77", type=0x88CC))


@pytest.mark.parametrize("mtu", [576, 1401, 1492])
def test_no_packet_is_larger_than_the_mtu(stack, mtu):
    earlier = accepted(stack, name="earlier", port=1)
    stack.exec(f"nic.config(mtu={mtu})")
    later = accepted(stack, name="later", port=2)
    assert (stack.eval("nic.config('mtu')"), later.syn.options["MSS"]) == (mtu, mtu - 40)
    for peer in earlier, later:
        stack.exec(f"{peer.name}.send(bytes(2000))")
        assert peer.received()[0].frame[IP].len == mtu
    stack.exec("u = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)")
    for size in mtu - 28, mtu - 27, 3000:
        stack.exec(f"u.sendto(b'x' * {size}, ({PEER!r}, 9))")
        frames = stack.sent()
        assert max(frame[IP].len for frame in frames) <= mtu and (len(frames) == 1) == (size == mtu - 28)
        assert defragment([frame[IP] for frame in frames])[0][UDP].load == b"x" * size
    stack.inject(IP(src=PEER, dst=BOARD) / ICMP() / bytes(1472))
    assert max(frame[IP].len for frame in stack.sent()) <= mtu


def test_a_cookie_offers_the_smaller_size_too(stack):
    stack.exec("nic.config(mtu=1400)")
    listen(stack)
    for port in range(1000, 1020):
        (peer := Peer(stack, port=port)).send("S")
    assert stack.count("tcp_cookies_sent") and peer.expect("SA").options["MSS"] == 1360


@pytest.mark.parametrize("mtu", [575, 1501, "1400", None])
def test_a_wrong_mtu(stack, mtu):
    with pytest.raises(ValueError, match="mtu must be 576-1500"):
        stack.exec(f"nic.config(mtu={mtu!r})")


@pytest.mark.parametrize("size", [0, 46, 1500])
def test_a_frame_goes_as_it_is_and_the_next_packet_has_its_own_header(stack, size):
    peer = accepted(stack)
    frame = LLDP + b"\7" * size
    stack.exec(f"s.send(b'one'); nic.send_ethernet(bytearray({frame!r})); s.shutdown(socket.SHUT_WR)")
    one, raw, last = (raw for _, raw in stack.sent_raw())
    assert (raw, last[:14], Ether(last).src) == (frame.ljust(60, b"\0"), one[:14], BOARD_MAC)
    assert peer.state() == "FIN-WAIT-1"


def test_what_is_no_frame_is_refused(stack):
    for size in 13, 1515:
        with pytest.raises(ValueError, match="14-1514 bytes"):
            stack.exec(f"nic.send_ethernet(bytes({size}))")
    with pytest.raises(TypeError):
        stack.exec("nic.send_ethernet(60)")
    stack.exec("nic.active(False)")
    with pytest.raises(OSError, match="not active"):
        stack.exec("nic.send_ethernet(bytes(60))")
    assert stack.sent() == []
