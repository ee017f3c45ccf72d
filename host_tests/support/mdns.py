"""Asking a test's own network for a name in .local, as a plain resolver does."""

import contextlib
import socket

import pytest
from scapy.layers.dns import DNS, DNSQR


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
