"""Streams with the Linux kernel over a cable that loses frames both ways, with and without each TCP option."""

import os
import random
import select
import socket
import threading

import pytest
from scapy.layers.inet import IP, TCP
from scapy.layers.l2 import Ether

from support import interop
from support.interop import ECHO, payload

SIZES = {1: 400_000, 5: 150_000, 20: 50_000}  # by percentage lost
SWITCHES = {"SAck": "net.ipv4.tcp_sack", "Timestamp": "net.ipv4.tcp_timestamps", "ECN": "net.ipv4.tcp_ecn"}
SIGNS = {"SAck": {"SAck"}, "Timestamp": {"Timestamp"}, "ECN": {"ECT", "ECE", "CWR"}}


def losses(percent):
    """Lose one frame of each hundred/percent, at a random place, so that a short run has its share."""
    chooser = random.Random(percent)
    while True:
        unlucky = chooser.randrange(100 // percent)
        yield from (index == unlucky for index in range(100 // percent))


class Direction:
    """One way of the cable. It notes what it has seen after the handshake, and marks some congestion."""

    def __init__(self, percent):
        self.fates = {True: losses(percent), False: losses(percent)}  # for data, and for bare ACKs
        self.seen = set()
        self.lost = self.capable = 0

    def carry(self, raw):
        frame = Ether(raw)
        if TCP not in frame or frame[TCP].flags.S:
            return raw
        packet, header = frame[IP], frame[TCP]
        self.seen |= {name for name, _ in header.options if name in SIGNS}
        self.seen |= {
            name for name, on in (("ECT", packet.tos & 3), ("ECE", header.flags.E), ("CWR", header.flags.C)) if on
        }
        if next(self.fates[packet.len > 4 * (packet.ihl + header.dataofs)]):
            self.lost += 1
            return None
        self.capable += packet.tos & 3 > 0
        if packet.tos & 3 and self.capable % 25 == 2:
            packet.tos |= 3
            del packet.chksum
            return bytes(frame)
        return raw


@pytest.fixture
def cable(network, percent):
    """Join the kernel's TAP to a socket for the stack. Return that socket's descriptor, and the two directions."""
    ours, theirs = socket.socketpair(socket.AF_UNIX, socket.SOCK_SEQPACKET)
    ways = {network.tap: (Direction(percent), ours.fileno()), ours.fileno(): (Direction(percent), network.tap)}
    done = threading.Event()

    def relay():
        while not done.is_set():
            for source in select.select(list(ways), [], [], 0.1)[0]:
                direction, target = ways[source]
                if (frame := direction.carry(os.read(source, 2000))) and select.select([], [target], [], 0)[1]:
                    os.write(target, frame)

    thread = threading.Thread(target=relay)
    thread.start()
    with ours, theirs:
        yield theirs.fileno(), [direction for direction, _ in ways.values()]
        done.set()
        thread.join()


@pytest.mark.parametrize("percent", SIZES)
@pytest.mark.parametrize("role, off", [("server", None), ("client", None), *zip(("server", "client") * 2, SWITCHES)])
def test_echo_under_loss(network, cable, percent, role, off):
    for option, name in SWITCHES.items():
        network.sysctl(name, int(option != off))
    network.run("ip", "route", "replace", "192.0.2.0/24", "dev", "tap0", "rto_min", "20ms", "congctl", "reno")
    descriptor, directions = cable
    listener = interop.listen(network)
    source = "peer = connect()" if role == "client" else "peer, _ = listen().accept()"
    board = interop.start(network, source + ECHO + "input()", descriptor=descriptor)
    with interop.accept(listener) if role == "client" else interop.connect(network, board) as peer:
        peer.settimeout(250)
        assert interop.exchange(peer, payload(SIZES[percent])) == payload(SIZES[percent])
    board.send_line()
    board.finish()
    for direction in directions:
        assert direction.lost
        assert direction.seen == {sign for option, signs in SIGNS.items() if option != off for sign in signs}
