"""Who may connect: the rules of nic.allow(), and the gate that holds packets to them.

TCP asks the gate only about a segment that belongs to no connection, so a rule never touches one that is open.
"""

from micropython import const

from ..core import engine
from ..core.counters import count
from ..ip import host, ipv4
from ..ip.inbound import FRAGMENT
from ..ip.ipv4 import FRAGMENT_OFFSET, ICMP, TCP, UDP, ip_in
from ..ip.paths import IPV6_NET, LOCAL_PORT, PEER, PORTS, arrived, peer_address, port
from ..link import ethernet
from ..transport import table
from ..udp import datagrams
from ..wire.frames import TRANSPORT_AT, incoming
from ..wire.memory import copy_word
from .state import DHCP_PORT, client

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from collections.abc import Iterable

    from ..udp.endpoints import Endpoint

    Network = tuple[bytes, int]  # an address of 4 or 16 bytes, and the length of its prefix

_ICMPV6 = const(58)
_MOST_REFUSED = const(8)

_rules: "dict[int | None, tuple[Network, ...]]" = {}  # by port; None for every port that has no rule
_refused: "list[tuple[bytes, object]]" = []  # the latest datagrams whose first fragment was: sender and identification


def set_rule(number: "int | None", networks: "tuple[Network, ...] | None") -> None:
    with engine.lock:
        if networks is None:
            _rules.pop(number, None)
        else:
            _rules[number] = networks
        _refused.clear()
        ipv4.gate = _gate if _rules else None


def _sender() -> bytes:
    if arrived[PEER] != IPV6_NET or not host.ipv6:
        return peer_address(arrived)
    from ..ip6 import handles

    return handles.address_of(arrived, PEER)


def _is_within(address: bytes, networks: "Iterable[Network]") -> bool:
    for start, length in networks:
        whole, bits = divmod(length, 8)
        if len(start) == len(address) and start[:whole] == address[:whole]:
            if not bits or start[whole] >> 8 - bits == address[whole] >> 8 - bits:
                return True
    return False


def _asking_endpoints() -> "list[Endpoint]":
    """Those that send first and hear answers: the connected ones, and those on a port that the stack chose."""
    if not datagrams.to_endpoints:
        return []
    from ..udp import endpoints

    return [each for each in endpoints.in_use if each.needs_port and (each.path[PEER] or not each.serves)]


def _admits(protocol: int) -> bool:
    number = port(arrived, LOCAL_PORT)
    networks = _rules.get(number, _rules.get(None))
    if networks is None or _is_within(_sender(), networks):
        return True
    if protocol == TCP:
        return False
    if number == DHCP_PORT and client.xid:
        return True
    return any(each.takes(arrived) for each in _asking_endpoints())


def _may_be_admitted(protocol: int) -> bool:
    """Say whether this sender's packet could be let in, to some port."""
    sender, peer = _sender(), peer_address(arrived)
    if None not in _rules or any(_is_within(sender, networks) for networks in _rules.values()):
        return True
    if protocol in (ICMP, _ICMPV6):
        return host.answers_pings
    if protocol != UDP and any(peer_address(each.words) == peer for each in table.connections()):
        return True
    return protocol != TCP and any(
        not each.path[PEER] or peer_address(each.path) == peer for each in _asking_endpoints()
    )


def _admits_fragment(identification: bytes) -> bool:
    """Only the first fragment has the ports. The others share its fate, if they come after it."""
    protocol = ip_in.protocol
    key = _sender(), identification or (ip_in.identification, protocol)
    if ip_in.fragment & FRAGMENT_OFFSET or protocol not in (TCP, UDP):
        return key not in _refused and _may_be_admitted(protocol)
    copy_word(arrived, incoming, PORTS, TRANSPORT_AT)
    if key in _refused:
        _refused.remove(key)
    if protocol == TCP and table.find(arrived) or _admits(protocol):
        return True
    _refused[:] = [key] + _refused[: _MOST_REFUSED - 1]
    return False


def _gate(protocol: int, identification: bytes = b"") -> bool:
    if ethernet.frame_in.kind == ethernet.LOOPED_BACK:
        return True
    if _admits_fragment(identification) if protocol == FRAGMENT else _admits(protocol):
        return True
    count("access_denied")
    if arrived[PEER] == IPV6_NET and host.ipv6:
        from ..ip6 import handles

        handles.take_back(arrived, PEER)
    return False
