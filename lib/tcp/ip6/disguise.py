"""Making a packet that has arrived look as the IPv4 layer would have left it."""

from ..core.counters import count
from ..ip import ipv4
from ..ip.paths import ADDRESSES_BYTES, ECN, LOCAL, TO_GROUP, arrived
from ..link.ethernet import frame_in
from ..wire.frames import TRANSPORT_AT
from ..wire.memory import copy
from . import handles
from .address import UNSPECIFIED, is_multicast
from .packet import Arrival


def disguise(arrival: Arrival, buffer: bytearray, at: int, length: int) -> bool:
    """Move the payload at `at` into place, and put handles before it and in `arrived`. Return false to drop it."""
    if arrival.source == UNSPECIFIED:
        count("ip_bad_source")
        return False
    local = handles.obtain(arrival.destination)  # first: making room for the other never frees this one
    peer = local and handles.obtain(arrival.source)
    if not peer:
        return False
    copy(buffer, buffer, TRANSPORT_AT, at, length)
    copy(buffer, peer + local, ipv4.SOURCE, 0, ADDRESSES_BYTES)
    copy(arrived, local + peer, LOCAL, 0, ADDRESSES_BYTES)
    arrived[TO_GROUP] = frame_in.to_group or is_multicast(arrival.destination)
    arrived[ECN] = arrival.ecn
    return True
