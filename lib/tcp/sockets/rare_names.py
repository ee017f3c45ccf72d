"""The rest of tcp.socket's names. Where lwIP's sockets have no number for one, it has a free one or Linux's."""

import errno

from micropython import const

from ..ip import host

AF_UNSPEC = const(0)
AF_INET6 = const(10)
SOCK_RAW = const(3)
IPPROTO_IP = const(0)
IPPROTO_TCP = const(6)
IPPROTO_UDP = const(17)

MSG_PEEK = const(1)
MSG_DONTWAIT = const(2)
MSG_OOB = const(0x10)

SHUT_RD = const(0)
SHUT_WR = const(1)
SHUT_RDWR = const(2)

SO_KEEPALIVE = const(8)
SO_BROADCAST = const(0x20)
SO_LINGER = const(0x80)
SO_SNDBUF = const(0x1001)
SO_RCVBUF = const(0x1002)
SO_ERROR = const(0x1007)

IP_TOS = const(1)
IP_TTL = const(2)
IP_OPTIONS = const(4)
IP_MULTICAST_TTL = const(33)
IP_ADD_MEMBERSHIP = const(0x400)
IP_DROP_MEMBERSHIP = const(0x401)

TCP_NODELAY = const(0x40)
TCP_MAXSEG = const(2)
TCP_KEEPIDLE = const(4)
TCP_KEEPINTVL = const(5)
TCP_KEEPCNT = const(6)
TCP_USER_TIMEOUT = const(18)
TCP_R1 = const(0x100)

REPORT_URGENT = const(0)  # on_report()'s other reasons are errno values

error = OSError


def inet_pton(_af: int, text: str) -> bytes:
    if address := host.parse(text):
        return address
    raise OSError(errno.EINVAL, "not an IPv4 address")


def inet_ntop(_af: int, address: bytes) -> str:
    return host.show(address)
