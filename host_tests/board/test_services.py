"""DHCP, DNS, mDNS and asyncio on the emulated RP2040, within the stock firmware's stack depth."""

import socket
import struct

import pytest
from scapy.layers.inet import IP, UDP
from scapy.layers.l2 import Dot1Q, Ether

from support.dnsmasq import LEASED, start_dnsmasq
from support.mdns import ask_the_link, start_brokers
from support.network import BOARD_ADDRESS, HOST_ADDRESS, require

SOL_PACKET, PACKET_AUXDATA = 263, 8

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


def test_a_broker_is_found_while_a_txt_record_keeps_changing(boot, network):
    board = boot()
    start_brokers(network)
    board.exec("""
        import time
        for number in range(8):
            nic.advertise("_http._tcp", 80, "Lamp", {"n": number})
            time.sleep_ms(500)
            assert number < 4 or nic.status("hostname") == "micropython.local"
    """)
    assert board.eval("nic.status('services')") == [("_http._tcp", 80, "Lamp")]
    assert ask_the_link(network, HOST_ADDRESS, "micropython.local") == BOARD_ADDRESS
    found = board.eval("nic.browse('_mqtt._tcp', 30, 2)")
    assert sorted((each["address"], each["port"]) for each in found) == [(HOST_ADDRESS, 1883), (HOST_ADDRESS, 8883)]


def test_a_vlan_with_64_groups_and_frames_of_every_length(board, network):
    board.exec("""
        nic.config(vlan=10)
        lights = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        lights.bind(("", 5568))
        lights.settimeout(20)
        for universe in range(1, 65):
            lights.setsockopt(socket.IPPROTO_IP, socket.IP_ADD_MEMBERSHIP, bytes((239, 255, 0, universe, 0, 0, 0, 0)))
    """)
    assert board.heap()[1] > 4096  # the largest block, even when resident, where nothing tidies the heap
    network.run("ip", "link", "set", "tap0", "mtu", 1508)
    data = bytes(range(184)) * 8
    start = Ether(src="02:00:00:00:00:01", dst="01:00:5e:7f:00:40")
    packet = IP(src=HOST_ADDRESS, dst="239.255.0.64") / UDP(dport=5568)
    with network.socket(socket.AF_PACKET, socket.SOCK_RAW, socket.htons(3)) as wire:
        wire.bind(("tap0", 0))
        for frame in start / packet / (data + bytes(8)), start / Dot1Q(vlan=11) / packet / data:
            wire.send(bytes(frame))
        wire.send(bytes(start / Dot1Q(vlan=10) / packet / data[::-1]))
        assert board.eval("lights.recv(2000)") == data[::-1]
        wire.setsockopt(SOL_PACKET, PACKET_AUXDATA, 1)  # Linux takes the tag out of the frame, and gives it here
        board.exec(f"lights.sendto({data[:1468]!r}, ('239.255.0.1', 5568))")
        while True:
            raw, ((_, _, details),), _, _ = wire.recvmsg(2000, 64)
            if UDP in (frame := Ether(raw)) and frame[IP].src == BOARD_ADDRESS and frame.dport == 5568:
                break
    assert (frame[UDP].load, struct.unpack_from("H", details, 16)) == (data[:1468], (10,))
    assert not board.eval("tcp.counters()").keys() & {"chip_bad_length", "chip_reopened"}
