"""The calls and arguments that version 0.1.0 documents, each used once. It runs where `nic` is active at 192.0.2.2.

It sends only to this host, and can be given to a board as it is: only there are private names shortened.
"""

import errno
import select
import socket
import struct
import time

import tcp
from tcp import network

HERE = "127.0.0.1"
NUMBERS = """AF_UNSPEC 0 AF_INET 2 AF_INET6 10 SOCK_STREAM 1 SOCK_DGRAM 2 SOCK_RAW 3 IPPROTO_IP 0 IPPROTO_TCP 6
IPPROTO_UDP 17 MSG_PEEK 1 MSG_DONTWAIT 2 MSG_OOB 16 SHUT_RD 0 SHUT_WR 1 SHUT_RDWR 2 SOL_SOCKET 1 SO_REUSEADDR 4
SO_KEEPALIVE 8 SO_BROADCAST 32 SO_LINGER 128 SO_SNDBUF 4097 SO_RCVBUF 4098 SO_ERROR 4103 IP_TOS 1 IP_TTL 2 IP_OPTIONS 4
IP_MULTICAST_TTL 33 IP_ADD_MEMBERSHIP 1024 IP_DROP_MEMBERSHIP 1025 TCP_NODELAY 64 TCP_MAXSEG 2 TCP_KEEPIDLE 4
TCP_KEEPINTVL 5 TCP_KEEPCNT 6 TCP_USER_TIMEOUT 18 TCP_R1 256 REPORT_URGENT 0"""
STATUS = """local remote state unread unacknowledged unsent send_window receive_window congestion_window mss rtt_ms
rto_ms retransmissions options urgent diffserv error soft_error"""


def fails(function, *arguments):
    try:
        function(*arguments)
    except OSError as error:
        return error.errno


def soon(condition):
    for _ in range(2000):
        if condition():
            return True
        time.sleep_ms(10)


def pair():
    with socket.socket(af=socket.AF_INET, type=socket.SOCK_STREAM, proto=socket.IPPROTO_TCP) as listener:
        listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        listener.setsockopt(socket.IPPROTO_IP, socket.IP_TTL, 9)
        listener.bind(("", 7))
        listener.listen(backlog=1)
        listener.settimeout(20)
        client = socket.socket()
        client.connect(("localhost", 7))
        server, peer = listener.accept()
    assert peer == client.getsockname() == server.getpeername() and client.getpeername() == (HERE, 7)
    assert server.gettimeout() is None and server.getsockopt(socket.IPPROTO_IP, socket.IP_TTL) == 9
    return client, server


def module():
    words = NUMBERS.split()
    for at in range(0, len(words), 2):
        assert getattr(socket, words[at]) == int(words[at + 1]) and words[at] in socket.__all__, words[at]
    assert socket.error is OSError and tcp.socket is socket
    assert socket.getaddrinfo("<broadcast>", "9", af=2, type=2, proto=17, flags=0) == [
        (2, 2, 17, "", ("255.255.255.255", 9))
    ]
    assert socket.getaddrinfo("", 80)[0][-1] == ("0.0.0.0", 80)
    assert fails(socket.getaddrinfo, "192.0.2.1:80", 80) == -2
    assert socket.inet_ntop(socket.AF_INET, socket.inet_pton(socket.AF_INET, "192.0.2.7")) == "192.0.2.7"


def streams():
    client, server = pair()
    assert client.write(b"xa\nby", 1, 3) == 3 and client.write(b"cdx", 2) == 2 and client.send("ef", flags=0) == 2
    assert client.sendall(b"ghij") is None and client.sendto(b"kl", None) == 2
    buffer = bytearray(3)
    assert server.makefile("rwb", 0) is server and server.readline() == b"a\n"
    assert server.recv(1, socket.MSG_PEEK) == server.recv(1) == b"b" and server.read(2) == b"cd"
    assert server.readinto(buffer, 2) == 2 and buffer == b"ef\0"
    assert server.recv_into(buffer, 1, flags=0) == 1 and buffer == b"gf\0"
    assert server.recvfrom(1) == (b"h", client.getsockname())
    server.settimeout(0.2)
    assert fails(server.read, 9) == errno.ETIMEDOUT and server.read(4) == b"ijkl" and server.gettimeout() == 0.2
    assert fails(server.recv, 1, socket.MSG_DONTWAIT) == errno.EAGAIN
    server.setblocking(False)
    assert server.read(1) is None
    server.setblocking(True)

    assert sorted(client.status()) == sorted(STATUS.split()) and client.status()["state"] == "ESTABLISHED"
    assert client.status()["local"] in [row["local"] for row in tcp.connections()]
    heard = []
    server.on_report(lambda sock, reason: heard.append((sock, reason)))
    assert client.send(b"now", socket.MSG_OOB) == 3 and soon(lambda: heard)
    assert heard == [(server, socket.REPORT_URGENT)] and server.urgent_pending() == 3 and server.read(3) == b"now"
    server.on_report(None)
    server.setsockopt(socket.SOL_SOCKET, 20, lambda sock: heard.append(sock.recv(9)))
    assert client.send(b"call") and soon(lambda: b"call" in heard)
    server.setsockopt(socket.SOL_SOCKET, 20, None)

    client.shutdown(socket.SHUT_WR)
    poller = select.poll()
    poller.register(server, select.POLLIN)
    assert poller.poll(20000) == [(server, select.POLLIN)] and server.read() == b"" and fails(client.send, b"x") == 32
    server.write(b"last")
    server.close()
    assert client.read() == b"last"
    client.close()


def endings():
    for end in ("abort", "linger"):
        client, server = pair()
        client.write(b"before")
        assert server.recv(6, socket.MSG_PEEK)
        if end == "abort":
            client.abort()
        else:
            client.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
            client.close()
        assert server.read(9) == b"before" and fails(server.recv, 1) == fails(server.recv, 1) == errno.ECONNRESET
        assert server.getsockopt(socket.SOL_SOCKET, socket.SO_ERROR) == errno.ECONNRESET
        server.close()
    with socket.socket() as sock:
        assert fails(sock.connect, (HERE, 9)) == errno.ECONNREFUSED


def tcp_options():
    general, tcp_level, ip = socket.SOL_SOCKET, socket.IPPROTO_TCP, socket.IPPROTO_IP
    with socket.socket() as sock:
        for level, name, default, value in (
            (general, "SO_REUSEADDR", 0, 1),
            (general, "SO_KEEPALIVE", 0, 1),
            (general, "SO_SNDBUF", None, 31744),
            (general, "SO_RCVBUF", None, 64),
            (general, "SO_LINGER", struct.pack("ii", 0, 0), struct.pack("ii", 1, 5)),
            (tcp_level, "TCP_NODELAY", 0, 1),
            (tcp_level, "TCP_MAXSEG", 1460, 64),
            (tcp_level, "TCP_KEEPIDLE", 7200, 1),
            (tcp_level, "TCP_KEEPINTVL", 75, 2),
            (tcp_level, "TCP_KEEPCNT", 9, 3),
            (tcp_level, "TCP_USER_TIMEOUT", 0, 4000),
            (tcp_level, "TCP_R1", 3, 5),
            (ip, "IP_TTL", 64, 1),
            (ip, "IP_TOS", 0, 0xB8),
            (ip, "IP_OPTIONS", b"", b"\x83\x03\x04"),
        ):
            option = getattr(socket, name)
            assert default in (None, sock.getsockopt(level, option)), name
            sock.setsockopt(level, option, value)
            assert sock.getsockopt(level, option) == value, name
        assert fails(sock.setsockopt, ip, socket.IP_TTL, 0) == errno.EINVAL


def datagrams():
    first, second = (socket.socket(socket.AF_INET, socket.SOCK_DGRAM) for _ in "12")
    first.bind(("", 7))
    first.settimeout(20)
    assert second.sendto(b"one", (HERE, 7)) == 3 and first.recv(9, socket.MSG_PEEK) == b"one"
    assert first.recvfrom(9) == (b"one", (HERE, second.getsockname()[1]))
    second.connect((HERE, 7))
    assert second.getpeername() == (HERE, 7) and second.send(b"two") == 3 and second.write(b"three") == 5
    second.sendall(b"four")
    buffer = bytearray(9)
    assert first.read() == b"two" and first.readinto(buffer) == 5 and first.recv_into(buffer) == 4
    assert fails(first.recv, 1, socket.MSG_DONTWAIT) == errno.EAGAIN and fails(first.listen) == errno.EOPNOTSUPP
    for level, option, default in ((0, socket.IP_TTL, 64), (0, socket.IP_TOS, 0), (0, socket.IP_MULTICAST_TTL, 1)):
        assert first.getsockopt(level, option) == default
    for option in (socket.SO_REUSEADDR, socket.SO_BROADCAST, socket.SO_RCVBUF):
        first.setsockopt(socket.SOL_SOCKET, option, 1)
        assert first.getsockopt(socket.SOL_SOCKET, option) == 1
    for option in (socket.IP_ADD_MEMBERSHIP, socket.IP_DROP_MEMBERSHIP):
        first.setsockopt(socket.IPPROTO_IP, option, bytes((239, 1, 2, 3, 0, 0, 0, 0)))
    first.close()
    second.send(b"anybody?")
    assert fails(second.recv, 1) == errno.ECONNREFUSED
    second.close()


def interface(nic):
    assert soon(nic.isconnected) and nic.active() and nic.status() == 2
    assert nic.ifconfig() == ("192.0.2.2", "255.255.255.0", "192.0.2.1", "192.0.2.1")
    nic.ipconfig(addr4="192.0.2.2/25", gw4="192.0.2.3", dns="192.0.2.4")
    assert nic.ipconfig("addr4") == ("192.0.2.2", "255.255.255.128") and nic.ipconfig("gw4") == "192.0.2.3"
    assert not (nic.ipconfig("dhcp4") or nic.ipconfig("has_dhcp4"))
    network.ipconfig(dns="192.0.2.1")
    assert nic.ipconfig("dns") == network.ipconfig("dns") == "192.0.2.1"
    for name, default, value in (
        ("mdns", True, False),
        ("hostname", "micropython", "kitchen"),
        ("buffers", 49152, 16384),
        ("max_connections", 300, 9),
        ("quiet_time", False, True),
    ):
        assert nic.config(name) == default, name
        nic.config(**{name: value})
        assert nic.config(name) == value, name
    assert network.hostname() == "kitchen" and nic.config("timer") is None
    assert fails(socket.socket().connect, (HERE, 7)) == errno.EAGAIN
    nic.config(quiet_time=False, mac="02-00-00-00-00-AB")
    assert nic.config("mac") == b"\2\0\0\0\0\xab"
    client, server = pair()
    nic.active(False)
    assert fails(client.recv, 1) == errno.ECONNABORTED and not nic.active() and nic.status() == 0
    assert tcp.counters()["frames_sent"] and "internal_error" not in tcp.counters()


for part in (module, streams, endings, tcp_options, datagrams):
    part()
interface(nic)  # noqa: F821
print("all used")
