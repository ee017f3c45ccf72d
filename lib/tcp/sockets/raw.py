"""SOCK_RAW for ICMP. A program sends whole messages, checksum included, and reads each behind its IP header."""

import errno

from micropython import const

from ..core import engine
from ..ip import fragmentation, icmp, ipv4, paths
from ..ip.paths import IPV6_GROUP_NET, IPV6_NET, LOCAL, PEER, PEER_PORT, arrived, local_address, peer_address
from ..udp import endpoints
from ..wire.frames import IP_AT, TRANSPORT_AT, outgoing
from ..wire.memory import copy
from .datagram import DatagramSocket

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from ..core.pointers import Buffer
    from .addresses import Address


class _RawEndpoint(endpoints.Endpoint):
    """It shares the limits of UDP's endpoints, but has no port, and so takes no datagram."""

    needs_port = False

    def __init__(self) -> None:
        super().__init__()
        engine.enlist(icmp.observers, _observe)

    def is_ipv4_only(self) -> bool:
        return True

    def hears(self, path: bytearray) -> bool:
        own = self.path
        if own[LOCAL] and local_address(own) != local_address(path):
            return False
        return not own[PEER] or peer_address(own) == peer_address(path)

    @staticmethod
    def transmit(path: bytearray, data: "Buffer", size: int) -> None:
        if IPV6_NET <= path[PEER] <= IPV6_GROUP_NET:
            raise OSError(errno.EINVAL, "a raw socket is for IPv4")
        buffer = outgoing if size <= ipv4.payload_limit else bytearray(TRANSPORT_AT + size)
        copy(buffer, data, TRANSPORT_AT, 0, size)
        fragmentation.send(path, ipv4.ICMP, buffer, size)


def _observe(buffer: bytearray, length: int) -> None:
    for endpoint in endpoints.in_use:
        if isinstance(endpoint, _RawEndpoint) and endpoint.hears(arrived):
            paths.set_port(arrived, PEER_PORT, 0)
            endpoints.enqueue(endpoint, buffer, IP_AT, ipv4.HEADER_BYTES + length)


class RawSocket(DatagramSocket):
    _sk_protocol = "ICMP"
    _sk_endpoint_class = _RawEndpoint

    def bind(self, address: "Address") -> None:
        super().bind((address[0], 0))
