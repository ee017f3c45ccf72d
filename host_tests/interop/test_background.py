"""The stack works while the program does something else, and after it has ended."""

import socket

import pytest
from scapy.layers.inet import ICMP

from support import interop
from support.interop import payload
from support.network import BOARD_ADDRESS


def ping(network, data):
    pinger = network.socket(socket.AF_INET, socket.SOCK_RAW, socket.IPPROTO_ICMP)
    pinger.sendto(bytes(ICMP(id=7, seq=9) / data), (BOARD_ADDRESS, 0))
    assert pinger.recv(2000)[20:] == bytes(ICMP(type="echo-reply", id=7, seq=9) / data)


@pytest.mark.parametrize("occupation", ["time.sleep(600)", "while True: str(time.ticks_ms() ** 9)", "input()"])
def test_progress_while_the_program_is_elsewhere(network, occupation):
    source = f"""
        listener = listen()
        peer, _ = listener.accept()
        peer.sendall(PAYLOAD)  # more than the initial window: the rest waits for ACKs
        peer.shutdown(1)
        print("listening")
        {occupation}
    """
    board = interop.start(network, source, 15_000)
    first = interop.connect(network, board)
    interop.connect(network, board)
    assert interop.read_all(first) == payload(15_000)
    for size in (0, 1, 56, 1471, 1472):
        ping(network, payload(size))


@pytest.mark.parametrize("ending, status", [("", 0), ("peer.close()", 0), ("sys.exit(3)", 3), ("1 / 0", 1)])
def test_data_written_just_before_the_end_is_delivered(network, ending, status):
    listener = interop.listen(network)
    board = interop.start(network, f"peer = connect()\npeer.sendall(PAYLOAD)\n{ending}", 100_000)
    with interop.accept(listener) as peer:
        assert interop.read_all(peer) == payload(100_000)
    board.finish(status=status)


def test_the_wait_at_the_end_is_bounded(network):
    listener = interop.listen(network)
    listener.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 2048)
    board = interop.start(network, "connect().sendall(PAYLOAD)", 15_000)
    with interop.accept(listener):  # and never read
        board.finish()


def test_an_exit_handler_of_the_program_still_runs(network):
    listener = interop.listen(network)
    prelude = "import sys; sys.atexit(lambda: peer.sendall(b'goodbye')); " + interop.STATIC
    board = interop.start(network, "peer = connect()", prelude=prelude)
    with interop.accept(listener) as peer:
        assert interop.read_all(peer) == b"goodbye"
    board.finish()
