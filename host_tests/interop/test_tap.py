"""tcp.TAP on each kind of descriptor that keeps frames apart."""

import socket

import pytest
from scapy.layers.l2 import ARP, Ether

from support.interop import start_on
from support.network import BOARD_ADDRESS, PATIENCE, PIPES, STATIC, Process
from tcpboard import unix_port


@pytest.fixture(params=[(kind, blocking) for kind in ("SOCK_SEQPACKET", "SOCK_DGRAM") for blocking in (True, False)])
def wired(request):
    """Return a function that starts a program on one end of a socket pair, and returns it and the other end."""
    ours, theirs = socket.socketpair(socket.AF_UNIX, getattr(socket, request.param[0]))
    ours.settimeout(PATIENCE)
    theirs.setblocking(request.param[1])
    started = []

    def start(source):
        popen = start_on(theirs.fileno(), f"{STATIC}\n{source}")
        theirs.close()
        started.append(Process(popen))
        return started[0], ours

    with ours:
        yield start
    started[0].stop()


def answers_a_burst(wire):
    senders = [f"192.0.2.{number}" for number in range(10, 18)]
    for sender in senders:
        asker = "02:00:00:00:00:01"
        wire.send(bytes(Ether(src=asker, dst="ff:ff:ff:ff:ff:ff") / ARP(hwsrc=asker, psrc=sender, pdst=BOARD_ADDRESS)))
    answered = []
    while len(answered) < len(senders):
        frame = Ether(wire.recv(2000))
        if ARP in frame and frame.op == 2:
            answered.append(frame.pdst)
    return answered == senders


def test_frames_stay_apart_and_a_long_one_is_counted(wired):
    board, wire = wired("print('ready'); input(); print('too long', tcp.counters()['ethernet_too_long'])")
    board.expect("ready")
    wire.send(bytes(3000))
    wire.send(b"")
    assert answers_a_burst(wire)
    board.send_line()
    board.expect("too long 1")
    board.finish()


def test_a_second_interface_keeps_the_descriptor_open(wired):
    board, wire = wired(f"import gc\nfor _ in range(20):\n {STATIC}; gc.collect()\nprint('ready'); input()")
    board.expect("ready")
    assert answers_a_burst(wire)


def test_losing_the_far_end_raises_nothing(wired):
    source = """
import time
print('ready'); input()
peer = socket.socket()
peer.settimeout(0.3)
try:
    peer.connect(('192.0.2.1', 1))
except OSError:
    print('failed sends', tcp.counters()['link_send_failed'], 'internal_error' in tcp.counters())
"""
    board, wire = wired(source)
    board.expect("ready")
    wire.close()
    board.send_line()
    board.expect(r"failed sends \d+ False")
    board.finish()


@pytest.mark.parametrize("descriptor", ["99", "-1", "None", "'tap0'"])
def test_a_bad_descriptor_gets_a_clear_error(descriptor):
    board = Process(unix_port.start(["-c", f"import tcp; tcp.TAP({descriptor})"], **PIPES))
    assert "tcp.TAP needs an open descriptor" in board.finish(status=1)
    board.stop()
