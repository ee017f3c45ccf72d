"""Against the Linux kernel, with dnsmasq as the router and curl as the client."""

import socket

import pytest

from support import interop
from support.ipv6 import FAR, PEER6, start_router
from support.network import BOARD_ADDRESS, NIC, STATIC, require

READY = """
nic.ipconfig(autoconf6=True)
while not nic.ipconfig("has_autoconf6"):
    time.sleep_ms(20)
(link_local, *_), (address, *_) = nic.ipconfig("addr6")
"""
SERVER = """
import asyncio

async def serve(reader, writer):
    path = (await reader.readline()).split()[1]
    while await reader.readline() != b"\\r\\n":
        pass
    writer.write(b"HTTP/1.0 200 OK\\r\\n\\r\\n")
    body = PAYLOAD if path == b"/payload" else writer.get_extra_info("peername")[0].encode()
    for at in range(0, len(body), 20_000):  # asyncio copies what it cannot write at once
        writer.write(body[at : at + 20_000])
        await writer.drain()
    await writer.wait_closed()
    if path == b"/payload":
        done.set()

async def main():
    await asyncio.start_server(serve, "::", 80)
    print("serving", link_local, address)
    await done.wait()

done = asyncio.Event()
asyncio.run(main())
"""
NO_IPV4 = f"{NIC}; nic.active(True); nic.ipconfig(dhcp4=False); tcp.install(); import socket"


@pytest.fixture
def routed(network):
    start_router(network)
    return network


def test_curl_reaches_an_asyncio_server_by_each_address(routed):
    board = interop.start(routed, READY + SERVER, 500_000, STATIC)
    link_local, address = board.expect(r"serving (\S+) (\S+)").groups()
    routed.run("ip", "address", "add", FAR, "dev", "lo")

    def curl(url, *options):
        return routed.run(require("curl", "curl"), "--silent", "--show-error", "--globoff", *options, url)

    assert curl(f"http://[{address}]/") == PEER6
    assert curl(f"http://[{address}]/", "--interface", FAR) == FAR
    assert curl(f"http://[{link_local}%25tap0]/").startswith("fe80::")
    assert curl(f"http://{BOARD_ADDRESS}/") == "192.0.2.1"
    curl(f"http://[{address}]/payload", "--output", routed.folder / "fetched")
    assert (routed.folder / "fetched").read_bytes() == interop.payload(500_000)
    board.finish()


def test_a_client_with_no_ipv4_finds_a_name_and_streams_through_loss(routed):
    listener = routed.socket(socket.AF_INET6)
    listener.bind((PEER6, interop.PORT))
    listener.listen()
    rule = "meta nfproto ipv6 meta l4proto tcp numgen inc mod 50 == 49 drop"
    routed.run("nft", "-f", "-", input=f"table inet t {{ chain c {{ type filter hook input priority 0; {rule}; }}; }}")
    source = f"""
        peer = socket.socket(socket.AF_INET6)
        peer.connect(socket.getaddrinfo("six.test", {interop.PORT})[0][-1])
        while data := peer.recv(3000):
            peer.sendall(data)
        print("retransmitted", peer.status()["retransmissions"])
        peer.shutdown(socket.SHUT_WR)
        while peer.status()["state"] != "CLOSED":
            time.sleep_ms(10)
    """
    board = interop.start(routed, source, prelude=NO_IPV4)
    data = interop.payload(300_000)
    assert interop.exchange(interop.accept(listener), data) == data
    assert int(board.expect(r"retransmitted (\d+)")[1]) > 0
    board.finish()


def test_fragmented_datagrams_and_a_closed_port(routed):
    echo = """
udp = socket.socket(socket.AF_INET6, socket.SOCK_DGRAM)
udp.bind(("::", 7))
print("echoing", address)
while (received := udp.recvfrom(8192))[0]:
    udp.sendto(*received)
"""
    board = interop.start(routed, READY + echo)
    address = board.expect(r"echoing (\S+)")[1]
    peer = routed.socket(socket.AF_INET6, socket.SOCK_DGRAM)
    peer.connect((address, 8))
    peer.send(b"anyone?")
    with pytest.raises(ConnectionRefusedError):
        peer.recv(1)
    peer.connect((address, 7))
    for size in 1, 1452, 1453, 8192:
        peer.send(data := interop.payload(size))
        assert peer.recv(9000) == data
    peer.send(b"")
    board.finish()


def test_an_address_that_linux_has_is_a_duplicate(routed):
    source = f"""
        nic.ipconfig(addr6="{PEER6}")
        while (state := nic.ipconfig("addr6")[1][1]) < 0x10:
            time.sleep_ms(20)
        print("state", hex(state))
    """
    assert "state 0x40" in interop.start(routed, source).finish()


def test_a_program_that_ends_at_once_still_sends_its_datagram(routed):
    peer = routed.socket(socket.AF_INET6, socket.SOCK_DGRAM)
    peer.bind((PEER6, 9))
    source = f"socket.socket(socket.AF_INET6, socket.SOCK_DGRAM).sendto(b'bye', ('{PEER6}', 9))"
    interop.start(routed, source).finish()
    assert peer.recv(9) == b"bye"
