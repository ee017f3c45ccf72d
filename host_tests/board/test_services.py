"""DHCP, DNS, mDNS and asyncio on the emulated RP2040, within the stock firmware's stack depth."""

import socket

import pytest

from support.dnsmasq import LEASED, start_dnsmasq
from support.mdns import ask_the_link
from support.network import BOARD_ADDRESS, HOST_ADDRESS, require

SERVER = """
import asyncio

async def answer(reader, writer):
    while await reader.readline() != b"\\r\\n":
        pass
    names = [socket.getaddrinfo(name, 80)[0][-1][0] for name in ("host.test", "many.test")]  # the deepest calls
    writer.write("HTTP/1.0 200 OK\\r\\n\\r\\n" + " ".join(names) + " " + "x" * 5000)
    await writer.drain()
    await writer.wait_closed()
    served.set()

async def main():
    async with await asyncio.start_server(answer, "0.0.0.0", 80):
        print("serving")
        await served.wait()

served = asyncio.Event()
asyncio.run(main())
"""


def assert_no_errors(board):
    assert not board.exec("import sys\nif tcp.core.engine.last_error: sys.print_exception(tcp.core.engine.last_error)")
    assert not {"out_of_memory", "out_of_stack", "background_skipped"} & set(board.eval("tcp.counters()"))


@pytest.mark.parametrize("interrupt", [True, False], ids=["INT", "polled"])
def test_a_lease_a_name_and_an_asyncio_server(bare_board, interrupt):
    network = bare_board.network
    start_dnsmasq(network, *(f"--host-record=many.test,192.0.2.{number}" for number in range(100, 160)))
    board = bare_board.bring_up(interrupt=interrupt, static=False)
    board.exec("import time\nwhile not nic.isconnected(): time.sleep_ms(50)")  # so it all loads in a callback
    assert board.eval("nic.ifconfig()") == (LEASED, "255.255.255.0", HOST_ADDRESS, HOST_ADDRESS)

    program = board.start(SERVER)
    assert program.read_line() == "serving"
    host, many, filler = network.run(require("curl", "curl"), "-sS", "--max-time", 50, f"http://{LEASED}/").split()
    assert (host, many[:9], filler) == (HOST_ADDRESS, "192.0.2.1", "x" * 5000)
    program.finish()

    name = board.eval("nic.config('hostname')") + ".local"
    assert ask_the_link(network, HOST_ADDRESS, name) == LEASED
    assert_no_errors(board)


@pytest.mark.smoke
def test_a_fragmented_datagram_is_echoed_from_a_callback(board):
    board.exec("""
        s = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        s.bind(("", 7))
        s.setsockopt(socket.SOL_SOCKET, 20, lambda s: s.sendto(*s.recvfrom(9000)))
    """)
    peer = board.network.socket(socket.AF_INET, socket.SOCK_DGRAM)
    data = bytes(range(251)) * 20
    peer.sendto(data, (BOARD_ADDRESS, 7))
    assert peer.recv(9000) == data
    assert_no_errors(board)


@pytest.mark.smoke
def test_dropped_sockets_are_found_and_live_ones_kept(board):
    board.exec("""
        nic.config(max_connections=5)
        listener = socket.socket()
        listener.bind(("", 7))
        listener.listen(1)
    """)
    program = board.start("""
        import gc, time
        kept = listener.accept()[0]
        for number in range(12):
            listener.accept()[0].write(b"hi")
            gc.collect()
            time.sleep_ms(100)  # the next SYN finds the table full in the background
        for _ in range(70):
            socket.socket(socket.AF_INET, socket.SOCK_DGRAM).bind(("", 0))
        kept.write(b"kept")
    """)
    first, others = board.connect(7), []
    for _ in range(12):
        others.append(board.connect(7))
        assert others[-1].recv(2) == b"hi"
    assert first.recv(4) == b"kept"
    program.finish()
    for peer in (first, *others):
        peer.close()
    assert board.eval("tcp.counters()['tcp_dropped_sockets']") >= 8
    assert_no_errors(board)
