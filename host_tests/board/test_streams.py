"""Verified streams between Linux and the emulated RP2040, where ints have 31 bits and alignment matters."""

import hashlib
import random
import socket
import struct

import pytest

from support.network import BOARD_ADDRESS
from tcpboard import streams

TCP_REPAIR, TCP_REPAIR_QUEUE, TCP_QUEUE_SEQ, SEND_QUEUE = 19, 20, 21, 2
BURST = 12 * 1024  # the chip holds that much, so no frame is lost however slowly the stack reads
WARM_UP, LOCKED = 4 * BURST, 3 * BURST

SERVER = """
    import hashlib, micropython
    listener = socket.socket()
    listener.bind(("0.0.0.0", 7))
    listener.listen(1)
    buffer = bytearray(4096)

    def echo(peer, size, pieces):
        turn = 0
        while size:
            count = peer.readinto(buffer, min(size, pieces[turn % len(pieces)]))
            peer.write(buffer, count)
            size -= count
            turn += 1
"""


def echo_through(peer, data, burst=16384):
    for at in range(0, len(data), burst):
        peer.sendall(data[at : at + burst])
        streams.expect(peer, data[at : at + burst])


def assert_undamaged(board):
    """Not out_of_memory: with the heap locked, a timer that fires because the host is slow rightly counts that."""
    names = ("internal_error", "ip_bad_checksum", "tcp_bad_checksum", "chip_bad_length", "chip_lost")
    assert not board.eval("tcp.counters()").keys() & set(names)


@pytest.mark.parametrize("interrupt", [True, False], ids=["INT", "no INT"])
@pytest.mark.parametrize("portable", [False, True], ids=["RP2 bus", "portable bus"])
def test_echo_in_pieces_of_every_alignment(bare_board, portable, interrupt):
    board = bare_board.bring_up(interrupt, portable)
    board.exec(SERVER)
    data = random.Random(1).randbytes(48 * 1024)
    program = board.start("""
        peer = listener.accept()[0]
        for _ in range(3):
            echo(peer, 16384, (1, 1461, 2, 333, 4096, 3, 1458, 61))
        peer.close()
    """)
    with board.connect(7) as peer:
        echo_through(peer, data)
        assert peer.recv(1) == b""
    program.finish()
    assert_undamaged(board)


@pytest.mark.emulated
@pytest.mark.smoke
@pytest.mark.parametrize("portable", [False, True], ids=["RP2 bus", "portable bus"])
def test_a_stream_each_way_over_a_lossy_cable(bare_board, portable):
    board = bare_board.bring_up(portable=portable)
    board.exec(SERVER)
    board.control("loss 0.05")
    data = random.Random(2).randbytes(128 * 1024)
    program = board.start("""
        peer, digest = listener.accept()[0], hashlib.sha256()
        while count := peer.readinto(buffer):
            digest.update(memoryview(buffer)[:count])
        block = digest.digest()
        for _ in range(128):
            peer.write(block * 31)
            block = hashlib.sha256(block).digest()
        peer.close()
    """)
    with board.connect(7) as peer:
        peer.sendall(data)
        peer.shutdown(socket.SHUT_WR)
        block = data
        for _ in range(128):
            block = hashlib.sha256(block).digest()
            streams.expect(peer, block * 31)
    program.finish()
    assert {"tcp_out_of_order", "tcp_retransmissions"} <= board.eval("tcp.counters()").keys()
    assert_undamaged(board)


def make_linux_patient(network):
    """To Linux a slow board looks like loss, and recovery from loss may use the heap."""
    network.sysctl("net.ipv4.tcp_early_retrans", 0)
    network.run("ip", "route", "add", BOARD_ADDRESS, "dev", "tap0", "rto_min", "30s", "quickack", "1")


def connect_from(board, first_byte):
    """Connect so that Linux's first byte of data has the sequence number `first_byte`."""
    peer = board.network.socket()
    peer.settimeout(45)
    try:
        peer.setsockopt(socket.IPPROTO_TCP, TCP_REPAIR, 1)
    except PermissionError:
        pytest.skip("choosing Linux's sequence numbers needs CAP_NET_ADMIN over the namespace")
    peer.setsockopt(socket.IPPROTO_TCP, TCP_REPAIR_QUEUE, SEND_QUEUE)
    peer.setsockopt(socket.IPPROTO_TCP, TCP_QUEUE_SEQ, struct.pack("I", first_byte - 1))
    peer.setsockopt(socket.IPPROTO_TCP, TCP_REPAIR, 0)
    peer.connect((BOARD_ADDRESS, 7))
    return peer


@pytest.mark.parametrize("portable", [False, True], ids=["RP2 bus", "portable bus"])
@pytest.mark.parametrize("boundary", [2**30, 2**31, 2**32], ids=["2^30", "2^31", "2^32"])
def test_sequence_numbers_cross_a_boundary_with_the_heap_locked(bare_board, boundary, portable):
    first_byte = boundary - WARM_UP - LOCKED // 2 - 1  # so that a segment straddles it
    make_linux_patient(bare_board.network)
    board = bare_board.bring_up(portable=portable)
    board.exec(SERVER)
    program = board.start(f"""
        import time

        class Chosen:  # in place of the hash, to which the stack adds its clock
            sha256 = lambda _: Chosen

            def digest():
                ticks = (int.from_bytes(tcp.core.clock.origin, "big") + tcp.core.clock.now) * 250
                return (({first_byte - 1} - ticks) % 2**32).to_bytes(4, "big")

        def warm_up():  # buffers grow with the traffic, so let both queues fill
            echo(peer, {BURST}, (4096,))
            for _ in range({WARM_UP // BURST - 1}):
                time.sleep_ms(100)
                peer.write(peer.read({BURST}))

        def locked_echo(peer, pieces):
            micropython.heap_lock()
            try:
                echo(peer, {LOCKED}, pieces)
            finally:
                micropython.heap_unlock()

        tcp.transport.opening.hashlib = Chosen
        tcp.core.engine.tasks.remove(tcp.transport.budget.tick)  # which gives idle buffers back
        print("listening")
        peer = listener.accept()[0]
        warm_up()
        locked_echo(peer, (4096,))
        peer.read(1)
    """)
    assert program.read_line() == "listening"
    with connect_from(board, first_byte) as peer:
        try:
            echo_through(peer, random.Random(3).randbytes(WARM_UP + LOCKED), BURST)
        except OSError:
            program.interrupt()  # raises the board's own error, which says more
            raise
        end = (first_byte + WARM_UP + LOCKED) % 2**32
        assert board.next_numbers(lambda: peer.sendall(b"k")) == (end, end)
        program.finish()
    assert_undamaged(board)


@pytest.mark.emulated
def test_the_bus_has_a_second_buffer_only_while_a_stream_flows(board):
    board.exec(SERVER)
    has_spare = "tcp.link.bus_rp2._spare is not None"
    data = random.Random(4).randbytes(128 * 1024)
    for ending in ("time.sleep_ms(1500)", "nic.active(False)"):
        program = board.start(f"""
            import time
            peer = listener.accept()[0]
            print({has_spare})
            echo(peer, {len(data)}, (4096,))
            print({has_spare})
            peer.read(1)
            {ending}
            print({has_spare})
        """)
        with board.connect(7) as peer:
            echo_through(peer, data)
        assert [program.read_line() for _ in range(3)] == ["False", "True", "False"]
        program.finish()
