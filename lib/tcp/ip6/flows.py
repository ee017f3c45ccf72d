"""The source address that each peer of a UDP socket expects: the one that it has asked (RFC 1122 section 4.1.3.5).

Failing that, it is the one that the peer has last been sent to from. Call these under the lock.
"""

from micropython import const

from ..core import clock
from ..ip import host
from ..udp import queue
from . import handles, selection, state

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from ..udp.endpoints import Endpoint

_MOST = const(8)  # peers, for each socket
_PROVEN_SECONDS = const(10)  # after a datagram has come to an address, which therefore works


def _note(endpoint: "Endpoint", peer: "tuple[bytes, int]", own: bytes, proven_until: int) -> None:
    others = [each for each in endpoint.flows if each[0] != peer]
    endpoint.flows = [(peer, own, proven_until)] + others[: _MOST - 1]


def note_read(endpoint: "Endpoint", datagram: bytearray) -> None:
    if state.is_usable(own := handles.address_of(datagram, queue.RECEIVER)):
        peer, port = queue.sender(datagram)
        _note(endpoint, (handles.address_of(peer), port), own, clock.seconds + _PROVEN_SECONDS)


def source_for(endpoint: "Endpoint", peer: bytes, port: int) -> bytes:
    """Return the handle of the address to send from."""
    address = handles.address_of(peer)
    for known, own, proven_until in endpoint.flows:
        is_proven = clock.seconds < proven_until and state.is_usable(own)
        if known == (address, port) and (is_proven or selection.still_serves(own, address)):
            return handles.obtain(own) or host.source_for(peer)
    handle = host.source_for(peer)
    _note(endpoint, (address, port), handles.address_of(handle), 0)
    return handle
