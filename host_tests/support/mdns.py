"""Asking a test's own network for a name in .local, as a plain resolver does, and giving it services."""

import contextlib
import socket
import sys

import pytest
from scapy.layers.dns import DNS, DNSQR

from support.network import HOST_ADDRESS

_BROKERS = f"""
import time, zeroconf

with zeroconf.Zeroconf(interfaces=["{HOST_ADDRESS}"]) as peer:
    for name, port in ("Big Broker", 1883), ("Küche", 8883):
        peer.register_service(zeroconf.ServiceInfo(
            "_mqtt._tcp.local.", name + "._mqtt._tcp.local.", port, properties={{"v": "5"}}, server="pi.local.",
            parsed_addresses=["{HOST_ADDRESS}"],
        ))
    print("registered", flush=True)
    time.sleep(600)
"""


def start_brokers(network):
    """Have python-zeroconf advertise two services of the type _mqtt._tcp."""
    network.start(sys.executable, "-c", _BROKERS).expect("registered")


def ask_the_link(network, own_address, name, seconds=240):
    """Return the name's address, as soon as some host holds the name."""
    asker = network.socket(socket.AF_INET, socket.SOCK_DGRAM)
    asker.setsockopt(socket.IPPROTO_IP, socket.IP_MULTICAST_IF, socket.inet_aton(own_address))
    asker.settimeout(3)
    for _ in range(seconds // 3):
        asker.sendto(bytes(DNS(rd=0, qd=[DNSQR(qname=name)])), ("224.0.0.251", 5353))
        with contextlib.suppress(TimeoutError):
            return DNS(asker.recv(999)).an[0].rdata
    pytest.fail(f"nobody answers for {name}")
