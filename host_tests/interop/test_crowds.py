"""Ordinary servers with crowds of Linux clients, none of which may stall another.

The kernel's own counters tell whether it had to wait for a timeout, so nothing here is timed.
"""

import socket
from concurrent.futures import ThreadPoolExecutor

import pytest

from support import interop
from support.interop import PORT, payload
from support.network import BOARD_ADDRESS, STATIC

pytestmark = pytest.mark.parametrize("buffers", [49152, 4096])


@pytest.fixture
def start(network, buffers):
    def start(source, size=0):
        return interop.start(network, source, size, prelude=f"{STATIC}; nic.config(buffers={buffers})")

    return start


def dial(network, receive_buffer=None):
    peer = network.socket()
    if receive_buffer:
        peer.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, receive_buffer)
    peer.connect((BOARD_ADDRESS, PORT))
    return peer


def upload(peer, size):
    peer.sendall(payload(size))
    return interop.read_all(peer)


def test_clients_that_stop_reading_do_not_hold_up_a_greeting(network, start):
    source = f"""
        import asyncio

        async def serve(reader, writer):
            held.append(writer)
            if len(held) > 8:
                await writer.awrite(b"hello")
                await writer.awrite(PAYLOAD)
                return await writer.wait_closed()
            asyncio.create_task(report_stall(writer.s))
            while True:
                await writer.awrite(PAYLOAD)

        async def report_stall(peer):
            while peer.status()["send_window"] or peer.status()["unacknowledged"]:
                await asyncio.sleep(0.05)
            print("stalled")

        async def main():
            await asyncio.start_server(serve, "0.0.0.0", {PORT})
            print("listening")
            await asyncio.sleep(600)

        held = []
        asyncio.run(main())
    """
    board = start(source, 30_000)
    board.expect("listening")
    for _ in range(8):
        dial(network, 8192)
        board.expect("stalled")
    assert interop.read_all(dial(network)) == b"hello" + payload(30_000)


def test_a_blocking_read_after_poll_serves_every_upload(network, start):
    source = """
        listener, poller = listen(), select.poll()
        for _ in range(16):
            poller.register(listener.accept()[0], select.POLLIN)
            print("accepted")
        for _ in range(16):
            peer = poller.poll()[0][0]
            assert peer.read(20_000) == PAYLOAD
            poller.unregister(peer)
            peer.write(b"done")
            peer.close()
        assert "tcp_no_buffer" not in tcp.counters()
    """
    board = start(source, 20_000)
    board.expect("listening")
    with ThreadPoolExecutor(16) as pool:
        answers = []
        for _ in range(16):
            answers.append(pool.submit(upload, dial(network), 20_000))
            board.expect("accepted")
        assert [answer.result() for answer in answers] == [b"done"] * 16
    board.finish()


def test_a_busy_server_drops_nothing_inside_its_windows(network, start):
    """Linux would back off after a drop, and go on sleeping once the server was free."""
    source = """
        listener = listen()
        input()
        for _ in range(8):
            with listener.accept()[0] as peer:
                assert peer.read(50_000) == PAYLOAD
                peer.write(b"done")
        assert "tcp_no_buffer" not in tcp.counters()
    """
    # Linux then times out only for what was dropped, however loaded this machine is.
    network.run("ip", "route", "replace", "192.0.2.0/24", "dev", "tap0", "rto_min", "3s")
    board = start(source, 50_000)
    board.expect("listening")
    peers = [dial(network) for _ in range(8)]
    with ThreadPoolExecutor(8) as pool:
        answers = [pool.submit(upload, peer, 50_000) for peer in peers]
        interop.wait_for(lambda: network.run("ss", "-tno").count("persist") == 8)
        board.send_line()
        assert [answer.result() for answer in answers] == [b"done"] * 8
    board.finish()
    assert interop.kernel_count(network, "TcpExtTCPTimeouts") == 0


def test_a_client_is_heard_though_42_others_each_hold_an_unread_byte(network, start):
    source = """
        listener, held = listen(), []
        for _ in range(42):
            held.append(listener.accept()[0])
            print("holding", held[-1].recv(1, socket.MSG_PEEK))
        with listener.accept()[0] as peer:
            peer.write(peer.read(20_000))
    """
    board = start(source)
    board.expect("listening")
    for _ in range(42):
        dial(network).sendall(b"x")
        board.expect("holding b'x'")
    assert upload(dial(network), 20_000) == payload(20_000)
    board.finish()


def test_loopback_pairs_that_write_both_ways_need_no_timeout(start):
    source = """
        listener, ends = listen(), []
        for _ in range(8):
            ends += [connect(("127.0.0.1", HOST[1])), listener.accept()[0]]
        written, read = [0] * 16, [0] * 16
        for end in ends:
            end.setblocking(False)
        while min(read) < len(PAYLOAD):
            for number, end in enumerate(ends):
                written[number] += end.write(memoryview(PAYLOAD)[written[number] :]) or 0
                data = end.read(4000) or b""
                assert data == PAYLOAD[read[number] : read[number] + len(data)]
                read[number] += len(data)
        assert not {"tcp_retransmission_timeouts", "tcp_no_buffer", "loopback_full"} & set(tcp.counters())
    """
    start(source, 20_000).finish()
