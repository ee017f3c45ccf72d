"""What programs that were written for lwIP's sockets, or for this stack's first version, count on."""

import select
import socket

import pytest
from scapy.layers.inet import IP, UDP
from scapy.layers.l2 import Ether

from support.cases import HOST_TESTS
from support.network import BOARD_ADDRESS, HOST_ADDRESS
from support.scripted import BOARD, PEER, PEER_MAC, STATIC
from support.tcp_peer import Peer, accepted

UDP_SOCKET = "u = socket.socket(socket.AF_INET, socket.SOCK_DGRAM); u.setblocking(False)"
MOVED = "192.0.2.77"


def test_the_public_calls(network):
    assert network.micropython((HOST_TESTS / "programs/public_calls.py").read_text()).finish() == "all used"


@pytest.mark.parametrize("asked", [select.POLLIN, select.POLLIN | select.POLLOUT])
def test_poll_tells_of_a_reset_behind_unread_data(stack, asked):
    peer = accepted(stack)
    peer.send("PA", b"unread")
    peer.send("R")
    stack.exec(f"poller = select.poll(); poller.register(s, {asked})")
    assert stack.eval("poller.poll(0)[0][1]") == asked | select.POLLERR | select.POLLHUP
    assert stack.eval("s.recv(9)") == b"unread"


@pytest.mark.parametrize("target, heard", [("192.0.2.255", True), ("255.255.255.255", True), ("224.0.0.1", False)])
def test_a_udp_socket_on_the_boards_address_hears_broadcasts(stack, target, heard):
    stack.exec(f"{UDP_SOCKET}; u.bind(({BOARD!r}, 7))")
    stack.inject(Ether(src=PEER_MAC, dst="ff:ff:ff:ff:ff:ff") / IP(src=PEER, dst=target) / UDP(dport=7) / b"all")
    assert stack.eval("u.read()") == (b"all" if heard else None)


@pytest.mark.parametrize("between", [[], ["0.0.0.0"]], ids=["at once", "after none"])
def test_sockets_that_are_bound_to_the_address_move_with_it(stack, between):
    stack.exec(f"{UDP_SOCKET}; u.bind(({BOARD!r}, 7))")
    stack.exec(f"server = socket.socket(); server.bind(({BOARD!r}, 80)); server.listen(1)")
    for address in (*between, MOVED):
        stack.exec(f"nic.ifconfig({(address, *STATIC[1:])!r})")
    assert stack.eval("server.getsockname(), u.getsockname()") == ((MOVED, 80), (MOVED, 7))
    peer = Peer(stack)
    peer.send("S", ip={"dst": MOVED})
    assert peer.expect("SA").frame[IP].src == MOVED
    stack.inject(IP(src=PEER, dst=MOVED) / UDP(dport=7) / b"here")
    assert stack.eval("u.read()") == b"here"


def test_readline_with_none_has_no_limit(stack):
    accepted(stack).send("PA", b"one\ntwo\n")
    assert stack.eval("s.readline(None)") == b"one\n"


def test_a_timeout_of_minus_one_blocks(stack):
    stack.inject(accepted(stack).segment("PA", b"late"), after=600_000)
    assert stack.eval("s.settimeout(-1), s.gettimeout(), s.recv(9)") == (None, None, b"late")


def test_the_host_0_is_any_address(stack):
    assert stack.eval("socket.getaddrinfo('0', 80)[0][-1]") == ("0.0.0.0", 80)


def test_a_udp_socket_can_be_bound_after_it_has_sent(stack):
    stack.exec(f"{UDP_SOCKET}; u.sendto(b'a', ({PEER!r}, 9)); u.bind(('', 7)); u.sendto(b'b', ({PEER!r}, 9))")
    assert [frame[UDP].sport == 7 for frame in stack.sent()] == [False, True]
    stack.inject(IP(src=PEER, dst=BOARD) / UDP(dport=7) / b"answer")
    assert stack.eval("u.read()") == b"answer"


def test_a_udp_socket_with_no_port_hears_nothing(stack):
    stack.exec(f"{UDP_SOCKET}; u.setsockopt(socket.SOL_SOCKET, socket.SO_BROADCAST, 1)")
    stack.inject(IP(src=PEER, dst=BOARD) / UDP(dport=0) / b"stray")
    assert stack.eval("u.read()") is None


def test_a_datagram_that_waits_for_arp_outlasts_the_program(network):
    receiver = network.socket(socket.AF_INET, socket.SOCK_DGRAM)
    receiver.bind((HOST_ADDRESS, 9))
    network.micropython(f"{UDP_SOCKET}; u.sendto(b'last words', ({HOST_ADDRESS!r}, 9))").finish()
    data, sender = receiver.recvfrom(99)
    assert (data, sender[0]) == (b"last words", BOARD_ADDRESS)


def test_each_open_socket_has_a_number_of_its_own_and_poll_is_not_upset(network):
    board = network.micropython("""
        import select
        listener, client, datagrams = socket.socket(), socket.socket(), socket.socket(2, socket.SOCK_DGRAM)
        listener.bind(("127.0.0.1", 7))
        listener.listen(1)
        number = client.fileno()
        client.connect(("127.0.0.1", 7))
        every = [listener, client, datagrams, listener.accept()[0], socket.socket(2, socket.SOCK_RAW, 1)]
        print(len({each.fileno() for each in every if each.fileno() > 2}), number == client.fileno())
        poller = select.poll()
        for each in every:
            poller.register(each, select.POLLIN)
        every[3].abort()
        print([ready is client for ready, _ in poller.poll(5000) if ready is not every[3]], client.fileno() == number)
        for each in every:
            each.close()
        print({each.fileno() for each in every})
    """)
    assert board.finish().splitlines() == ["5 True", "[True] True", "{-1}"]
