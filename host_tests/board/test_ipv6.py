"""IPv6 on the emulated RP2040, where the chip filters frames, alignment matters and the C stack is small."""

import random
import socket
import sys

import pytest

from support.ipv6 import PEER6, start_router
from support.network import require
from tcpboard import bundle, streams

PATIENCE = 280
SWITCH_ON = """
    import time
    nic.ipconfig(autoconf6=True)
    while not nic.ipconfig("has_autoconf6"):
        time.sleep_ms(500)
"""


def connect(board, kind, address, port):
    peer = board.network.socket(socket.AF_INET6, kind)
    peer.settimeout(PATIENCE)
    peer.connect((address, port))
    return peer


def assert_undamaged(board):
    faults = {"internal_error", "out_of_stack", "ip_malformed", "tcp_bad_checksum", "udp_bad_checksum", "chip_lost"}
    assert not board.eval("tcp.counters()").keys() & faults


@pytest.mark.emulated
@pytest.mark.parametrize("profile, portable", [("fast", False), ("small", True)])
def test_streams_datagrams_and_names(make_board, profile, portable):
    board = make_board(profile=profile, resident=False).bring_up(portable=portable)  # all three need the heap
    start_router(board.network)
    board.exec(SWITCH_ON)
    address = board.eval("nic.ipconfig('addr6')")[1][0]
    assert board.eval("socket.getaddrinfo('six.test', 80)") == [(10, 1, 0, "", (PEER6, 80))]
    board.exec("""
        listener, udp = socket.socket(socket.AF_INET6), socket.socket(socket.AF_INET6, socket.SOCK_DGRAM)
        for each in (listener, udp):
            each.bind(("::", 7))
        listener.listen(1)
    """)
    program = board.start("""
        peer = listener.accept()[0]
        size = 1
        while data := peer.recv(size):
            peer.sendall(data)
            size = size * 7 % 1999
        peer.close()
        udp.sendto(*udp.recvfrom(4000))
    """)
    data = random.Random(6).randbytes(12 * 1024)
    with connect(board, socket.SOCK_STREAM, address, 7) as peer:
        for _ in range(3):
            peer.sendall(data)
            streams.expect(peer, data)
    with connect(board, socket.SOCK_DGRAM, address, 7) as peer:
        peer.send(data[:3001])
        assert peer.recv(4000) == data[:3001]
    program.finish()
    with connect(board, socket.SOCK_DGRAM, address, 8) as peer, pytest.raises(ConnectionRefusedError):
        peer.send(b"to a closed port, while the board is at its prompt")
        peer.recv(1)
    assert_undamaged(board)


def test_a_stream_allocates_nothing(board):
    start_router(board.network)
    board.exec(SWITCH_ON + "    listener = socket.socket()\n    listener.bind(('::', 7))\n    listener.listen(1)")
    address = board.eval("nic.ipconfig('addr6')")[1][0]
    program = board.start("""
        import gc
        peer, buffer = listener.accept()[0], bytearray(2048)
        gc.collect()  # only here: after each, the stack fills the heap's gaps again
        gc.disable()
        def echo(rounds):
            before = gc.mem_alloc()
            for _ in range(rounds):
                peer.write(buffer, peer.readinto(buffer))
            return gc.mem_alloc() - before
        spent = [echo(2) for _ in range(24)]  # less than none where the budget, in a short heap, has collected
        print(min(each for each in spent if each >= 0))  # the ticks and Linux's solicitations do allocate
    """)
    with connect(board, socket.SOCK_STREAM, address, 7) as peer:
        for _ in range(48):
            peer.sendall(streams.pattern(2048))
            streams.expect(peer, streams.pattern(2048))
        assert int(program.finish()) == 0


@pytest.mark.emulated
def test_the_filter_survives_a_brown_out(board):
    start_router(board.network)
    board.exec(SWITCH_ON)
    address = board.eval("nic.ipconfig('addr6')")[1][0]
    board.allow_misuse = True
    board.control("brownout")
    board.sleep(1000)
    board.network.run("ip", "neighbour", "flush", "dev", "tap0")
    with pytest.raises(ConnectionRefusedError):
        connect(board, socket.SOCK_STREAM, address, 9)


def test_the_default_program_serves_its_page_over_ipv6(make_board, network):
    start_router(network, "--dhcp-host=*:*:*:*:*:*,192.0.2.2")
    board = make_board({"main.py": bundle.main_program()})
    assert "IPv6" not in board.status_page()
    board.exec(SWITCH_ON)
    address = board.eval("nic.ipconfig('addr6')")[1][0]
    page = network.run(require("curl", "curl"), "--silent", "--globoff", f"http://[{address}]/", timeout=PATIENCE)
    assert f"<td>{address}<td>preferred" in page and f"<td>[{address}]:80<td>[{PEER6}]:" in page
    board.exec("import tcp")
    assert_undamaged(board)


def doctor(board, *words):
    return board.network.start(sys.executable, "-m", "tcpboard", "doctor", "--port", board.release_port(), *words)


def test_doctor_finds_the_router_and_a_name(bare_board):
    start_router(bare_board.network)
    report = doctor(bare_board, "--ipv6", "--name", "six.test").finish(PATIENCE)
    assert "ok      IPv6      fe80::" in report and ", 2001:db8::" in report and "answers pings" in report
    assert f"six.test is {PEER6}" in report and "DHCP" not in report


def test_doctor_misses_a_router(bare_board):
    report = doctor(bare_board, "--ipv6", "--wait", "2").finish(PATIENCE, status=1)
    assert "FAILED  IPv6      No router" in report
