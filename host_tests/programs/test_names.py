"""DHCP, DNS, mDNS and UDP against dnsmasq, python-zeroconf and Linux."""

import ast
import socket
import sys

from support.dnsmasq import LEASED, start_dnsmasq
from support.network import BOARD_ADDRESS, HOST_ADDRESS, NIC

ZEROCONF = f"""
import sys, zeroconf
with zeroconf.Zeroconf(interfaces=["{HOST_ADDRESS}"]) as peer:
    kind = "_http._tcp.local."
    info = zeroconf.ServiceInfo(kind, "p." + kind, 80, parsed_addresses=["192.0.2.9"], server="printer.local.")
    peer.register_service(info, cooperating_responders=True)
    resolver = zeroconf.AddressResolverIPv4("kitchen.local.")
    print("found", resolver.request(peer, 50_000) and resolver.parsed_addresses(), flush=True)
    sys.stdin.readline()
"""


def test_a_lease_and_names_from_dnsmasq(network):
    many = [f"--host-record=many.test,192.0.2.{number}" for number in range(100, 200)]
    server = start_dnsmasq(network, "--log-queries", "--cname=a.test,b.test", "--cname=b.test,host.test", *many)
    board = network.micropython(
        """
        from tcp import socket
        nic.config(hostname="kitchen")
        nic.active(True)
        nic.ifconfig("dhcp")
        print(nic.ifconfig())
        for name in ("a.test", "a.test", "kitchen.test", "many.test", "missing.test"):
            try:
                print(socket.getaddrinfo(name, 80)[0][-1][0])
            except OSError as error:
                print(error.errno)
        print([row["remote"] for row in tcp.connections()])
        """,
        prelude=NIC,
    )
    lease, alias, cached, own, one_of_many, missing, _ = board.finish().splitlines()
    assert ast.literal_eval(lease) == (LEASED, "255.255.255.0", HOST_ADDRESS, HOST_ADDRESS)
    assert (alias, cached, own, missing) == (HOST_ADDRESS, HOST_ADDRESS, LEASED, "-2")
    assert one_of_many in {option.split(",")[1] for option in many}
    for _ in ("UDP, which is truncated", "TCP"):
        server.expect(r"query\[A\] many.test")
    assert server.output.count("query[A] a.test") == 1


def test_zeroconf_finds_the_board_and_the_board_finds_its_host(network):
    board = network.micropython("""
        import time
        nic.config(hostname="kitchen")
        time.sleep(2.5)  # past the announcements, so that the peer has to ask
        print("named")
        input()
        print("printer", socket.getaddrinfo("printer.local", 80)[0][-1][0])
    """)
    board.expect("named")
    peer = network.start(sys.executable, "-c", ZEROCONF)
    assert peer.expect("found (.*)")[1] == repr([BOARD_ADDRESS])
    board.send_line()
    assert board.expect("printer (.*)")[1] == "192.0.2.9"


def test_udp_with_linux(network):
    board = network.micropython("""
        s = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        s.bind(("", 7))
        s.setsockopt(socket.IPPROTO_IP, socket.IP_ADD_MEMBERSHIP, bytes((239, 1, 2, 3, 0, 0, 0, 0)))
        print("ready")
        while (message := s.recvfrom(9000))[0] != b"end":
            s.sendto(*message)
        s.connect(("192.0.2.1", 9))
        s.send(b"anybody?")
        s.recv(1)
    """)
    board.expect("ready")
    peer = network.socket(socket.AF_INET, socket.SOCK_DGRAM)
    peer.setsockopt(socket.SOL_SOCKET, socket.SO_BROADCAST, 1)
    peer.setsockopt(socket.IPPROTO_IP, socket.IP_MULTICAST_IF, socket.inet_aton(HOST_ADDRESS))
    for address in (BOARD_ADDRESS, "192.0.2.255", "239.1.2.3"):
        for size in (0, 1, 1472, 1473, 8192):
            data = (bytes(range(251)) * 40)[:size]
            peer.sendto(data, (address, 7))
            assert peer.recvfrom(9000) == (data, (BOARD_ADDRESS, 7))
    peer.sendto(b"end", (BOARD_ADDRESS, 7))
    assert "ECONNREFUSED" in board.finish(status=1)
