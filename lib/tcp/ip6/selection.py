"""Choosing a packet's first hop (RFC 4191 section 3.2, RFC 8028) and its source (RFC 6724 section 5)."""

from micropython import const

from . import state
from .address import LOOPBACK, PREFIX_BYTES, UNSPECIFIED, common_bits, is_link_local, is_multicast

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from .state import Own

_UNIQUE_LOCAL = const(0xFC)  # a first byte, with either last bit
_OTHER_KINDS = b"\x20\2", b"\x20\1\0\0", b"\x3f\xfe"  # 6to4, Teredo and the 6bone
_PREFIX_BITS = 8 * PREFIX_BYTES  # the rest of an address says nothing of where it is


def on_link(peer: bytes) -> bool:
    if is_link_local(peer) or state.fixed and common_bits(peer, state.fixed[0]) >= state.fixed[1]:
        return True
    for prefix, length in state.prefixes.items:
        if common_bits(peer, prefix) >= length:
            return True
    return False


def _ways_to(peer: bytes) -> "list[tuple[bytes, int, int]]":
    """Return each router that leads to the peer, with its route's length and preference."""
    ways = [(router, 0, state.routers.preference(router)) for router in state.routers.items]
    for route in state.routes.items:
        prefix, length, router = route
        if common_bits(peer, prefix) >= length:
            ways.append((router, length, state.routes.preference(route)))
    return ways


def next_hop(peer: bytes, source: bytes = b"") -> "bytes | None":
    """A router that has not given out the source's prefix may drop the packet, so one that has goes first."""
    if is_multicast(peer) or on_link(peer):
        return peer
    own = state.find(source)
    best, best_rank = None, None
    for router, length, preference in _ways_to(peer):
        rank = router not in state.silent, length, own is not None and router in own.routers, preference
        if best_rank is None or rank > best_rank:
            best, best_rank = router, rank
    return best


def default_router() -> "bytes | None":
    return next_hop(UNSPECIFIED)


def label(address: bytes) -> bytes:
    """Return what addresses of one kind have in common (RFC 6724 section 2.1)."""
    if address[0] & ~1 == _UNIQUE_LOCAL:
        return b"local"
    for prefix in _OTHER_KINDS:
        if address.startswith(prefix):
            return prefix
    return b""


def _goes_with(own: "Own", hop: "bytes | None") -> bool:
    return not own.automatic or hop in own.routers


def source_for(peer: bytes) -> "bytes | None":
    """Rules 1, 2, 3, 5.5, 6 and 8. Before the last, a prefix that its routers no longer name gives way (RFC 8978)."""
    if peer == LOOPBACK or state.is_usable(peer):
        return peer
    near, hop = is_link_local(peer), next_hop(peer)
    best, best_rank = None, None
    for own in state.own:
        is_near = is_link_local(own.address)
        if own.usable and (near or not is_near):
            rank = (
                is_near == near,
                own.is_preferred(),
                hop == peer or _goes_with(own, hop),
                label(own.address) == label(peer),
                own.is_current(),
                min(common_bits(own.address, peer), _PREFIX_BITS),
                not own.automatic,
            )
            if best_rank is None or rank > best_rank:
                best, best_rank = own.address, rank
    return best


def source_to_reach(peer: bytes) -> "bytes | None":
    """As source_for(), but None too if no router leads there."""
    source = source_for(peer)
    return source if source == peer or next_hop(peer) else None


def still_serves(source: bytes, peer: bytes) -> bool:
    """Say whether answers to a source that was in use would still come."""
    if not ((own := state.find(source)) and own.usable):
        return False
    return on_link(peer) or own.is_preferred() and own.is_current() and _goes_with(own, next_hop(peer, source))
