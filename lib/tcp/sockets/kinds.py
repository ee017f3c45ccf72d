"""Choosing the class for a socket that is not TCP over IPv4."""

import errno

from ..core import features
from .constants import AF_INET, AF_INET6, IPPROTO_ICMP, IPPROTO_TCP, IPPROTO_UDP, SOCK_DGRAM, SOCK_RAW, SOCK_STREAM
from .stream import socket


def class_for(asked: "type[socket]", af: int, type: int, proto: int) -> "type[socket]":
    is_raw = (int(af), int(type), int(proto)) == (AF_INET, SOCK_RAW, IPPROTO_ICMP)  # None is a TypeError
    usual = IPPROTO_TCP if type == SOCK_STREAM else IPPROTO_UDP
    if not (is_raw or af in (AF_INET, AF_INET6) and type in (SOCK_STREAM, SOCK_DGRAM) and proto in (0, usual)):
        raise OSError(errno.EINVAL, "only SOCK_STREAM, SOCK_DGRAM, or SOCK_RAW for ICMP over IPv4")
    if af == AF_INET6:
        with features.importing():
            from ..ip6 import switch

        switch.on()
    if type == SOCK_STREAM:
        return asked
    features.load("udp")
    from .datagram import DatagramSocket

    if not is_raw:
        return DatagramSocket
    with features.importing():
        from .raw import RawSocket

    return RawSocket
