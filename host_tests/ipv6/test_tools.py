"""IPv6 addresses in netstat, arp, ping, trace and `tcpboard plot`."""

import re
import socket

import pytest
from scapy.layers.inet import TCP
from scapy.layers.inet6 import IPv6, IPv6ExtHdrDestOpt
from scapy.layers.l2 import Ether
from scapy.utils import wrpcap

from support.ipv6 import PEER6, ROUTER, start_router
from tcpboard import cli

FIXED = "2001:db8::2"


def test_the_repl_calls(network):
    start_router(network)
    board = network.micropython(f"""
        nic.ipconfig(addr6="{FIXED}", autoconf6=False)
        ping = tcp.debug.ping
        print("answers", ping("{PEER6}", 2, 1472, 20), ping("{ROUTER}", 1, 0, 20), ping("::1", 1, 9, 20))
        print("silence", ping("2001:db8::9", 1, 1, 0.1))
        listener = socket.socket()
        listener.bind(("::", 7))
        listener.listen(2)
        tcp.debug.trace()
        print("listening")
        peer = listener.accept()[0]
        peer.read(2)
        tcp.debug.trace(False)
        tcp.debug.netstat()
        tcp.debug.arp()
    """)
    board.expect(rf"^{PEER6}: reply 2, 1472 bytes")
    for line in "answers 2 1 1", "silence 0", "listening":
        board.expect(line)
    peer = network.socket(socket.AF_INET6)
    peer.connect((FIXED, 7))
    peer.sendall(b"hello")
    end = re.escape(f"[{PEER6}]:{peer.getsockname()[1]}")
    for line in f"<- {end} SYN", f"-> {end} SYN,ACK", f"<- {end} PSH,ACK .* len=5$":
        board.expect(line)
    listening = board.expect(r"^tcp +0 +0 \[::\]:7 +\*:\* +LISTEN$")[0]
    connected = board.expect(rf"^tcp +3 +0 \[{FIXED}\]:7 +{end} +ESTABLISHED$")[0]
    assert listening.index("LISTEN") == connected.index("ESTABLISHED")
    mac = re.search(r"link/ether (\S+)", network.run("ip", "link", "show", "tap0"))[1]
    board.expect(rf"^{PEER6} +{mac} +\d+$")
    assert "SYN-RECEIVED to ESTABLISHED" in board.finish()


@pytest.mark.parametrize("sender", [FIXED, "2001:DB8:0::2", f"[{FIXED}]", f"[{FIXED}]:80"])
def test_plot(tmp_path, capsys, sender):
    frame = Ether(src="02:00:00:00:00:01", dst="02:00:00:00:00:02")
    up, down = frame / IPv6(src=PEER6, dst=FIXED), frame / IPv6(src=FIXED, dst=PEER6)
    frames = [
        up / TCP(sport=4000, dport=80, flags="A", seq=1, ack=1) / bytes(900),
        down / TCP(sport=80, dport=4000, flags="A", seq=1, ack=901) / bytes(100),
        down / IPv6ExtHdrDestOpt() / TCP(sport=80, dport=4000, flags="A", seq=101, ack=901) / bytes(50),
    ]
    wrpcap(str(tmp_path / "wire.pcap"), frames)
    assert cli.main(["plot", str(tmp_path / "wire.pcap"), "--sender", sender]) == 0
    assert f"[{FIXED}]:80 > [{PEER6}]:4000, 150 bytes, 2 segments" in capsys.readouterr().out
