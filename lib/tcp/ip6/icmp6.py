"""Receiving ICMPv6 (RFC 4443), and answering echo requests."""

import struct

from micropython import const

from ..core.counters import count, throttled
from ..ip import host
from . import discovery, mld, outbound, routers, selection, state
from .address import UNSPECIFIED, is_multicast
from .discovery_message import NEIGHBOUR_ADVERTISEMENT, NEIGHBOUR_SOLICITATION, ROUTER_ADVERTISEMENT
from .packet import FIRST_INFORMATION, ICMP_HEADER, ICMP_HEADER_BYTES, ICMPV6, Arrival, icmp_checksum, icmp_message

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from collections.abc import Callable

ECHO = const(128)
_ECHO_REPLY = const(129)
_SHORTEST = const(8)

reply_observers: "list[Callable[[bytes, bytes], None]]" = []  # given each echo reply's sender and body


def send(source: bytes, destination: bytes, kind: int, body: bytes) -> None:
    outbound.send_payload(source, destination, ICMPV6, icmp_message(source, destination, kind, 0, body))


def _answer_echo(arrival: Arrival, body: bytes) -> None:
    """A request to a group is answered too (section 4.1), which is how a board is found on its link."""
    if not host.answers_pings:
        return count("access_denied")
    source = selection.source_for(arrival.source) if is_multicast(arrival.destination) else arrival.destination
    if source and arrival.source != UNSPECIFIED and not throttled("icmp_echo_limited", 500):
        send(source, arrival.source, _ECHO_REPLY, body)


def receive(arrival: Arrival, message: bytes) -> None:
    if len(message) < _SHORTEST or icmp_checksum(arrival.source, arrival.destination, message):
        return count("icmp_bad_checksum")
    kind, code, _ = struct.unpack_from(ICMP_HEADER, message)
    body = message[ICMP_HEADER_BYTES:]
    state.route_known = False
    if kind == ECHO:
        _answer_echo(arrival, body)
    elif kind in (NEIGHBOUR_SOLICITATION, NEIGHBOUR_ADVERTISEMENT):
        discovery.receive(arrival, kind, code, body)
    elif kind == ROUTER_ADVERTISEMENT:
        routers.receive(arrival, code, body)
    elif kind in (mld.QUERY, mld.V1_REPORT):
        mld.receive(arrival, kind, body)
    elif kind == _ECHO_REPLY and reply_observers:
        for observer in reply_observers:
            observer(arrival.source, body)
    elif kind < FIRST_INFORMATION and not is_multicast(arrival.destination):
        from . import failures

        failures.receive(kind, code, body)
    else:
        count("icmp_ignored")  # redirects among them
