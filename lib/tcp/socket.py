"""What `import socket` gives after tcp.install()."""

import errno

from micropython import const

from .core import heap
from .ip import host
from .sockets import addresses, stream
from .sockets.constants import AF_INET as AF_INET
from .sockets.constants import AF_INET6, IPPROTO_ICMP, IPPROTO_TCP, IPPROTO_UDP, SOCK_RAW
from .sockets.constants import SO_REUSEADDR as SO_REUSEADDR
from .sockets.constants import SO_YIELD as SO_YIELD
from .sockets.constants import SOCK_DGRAM as SOCK_DGRAM
from .sockets.constants import SOCK_STREAM as SOCK_STREAM
from .sockets.constants import SOL_SOCKET as SOL_SOCKET
from .sockets.stream import socket as socket

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Any

error = OSError


def getaddrinfo(
    name: "str | None", port: "int | str | None", af: int = 0, type: int = 0, proto: int = 0, flags: int = 0
) -> "list[tuple[int, int, int, str, tuple[str, int]]]":
    number = addresses.port_number(port or 0)
    text = host.show(addresses.resolve(name or "", af))
    return [(AF_INET6 if ":" in text else AF_INET, type or SOCK_STREAM, proto, "", (text, number))]


def _other_class(asked: "type[socket]", af: int, type: int, proto: int) -> "type[socket]":
    if (int(af), int(type), int(proto)) == (AF_INET, SOCK_RAW, IPPROTO_ICMP):  # None is a TypeError
        heap.load("sockets.raw")
        from .sockets.raw import RawSocket

        return RawSocket
    usual = IPPROTO_TCP if type == SOCK_STREAM else IPPROTO_UDP
    if af not in (AF_INET, AF_INET6) or type not in (SOCK_STREAM, SOCK_DGRAM) or proto not in (0, usual):
        raise OSError(errno.EINVAL, "only SOCK_STREAM, SOCK_DGRAM, or SOCK_RAW for ICMP over IPv4")
    if af == AF_INET6:
        from .ip6 import switch

        switch.on()
    if type == SOCK_STREAM:
        return asked
    heap.load("sockets.datagram")
    from .sockets.datagram import DatagramSocket

    return DatagramSocket


def __getattr__(name: str) -> "Any":
    """The rarer names stay out of RAM until one is asked for."""
    if name[0] == "_" and name != "__all__":
        raise AttributeError(name)
    if name in ("inet_pton", "inet_ntop"):
        from .sockets.conversions import inet_ntop, inet_pton

        return inet_pton if name == "inet_pton" else inet_ntop
    heap.load("sockets.constants")
    from .sockets import constants

    if name == "__all__":
        numbers = [each for each in constants.__dict__ if each[0].isupper()]
        return ["socket", "getaddrinfo", "inet_pton", "inet_ntop", "error"] + numbers
    return getattr(constants, name)


stream.other_class = _other_class
