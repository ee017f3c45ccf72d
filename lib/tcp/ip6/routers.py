"""Router advertisements (RFC 4861 section 6.3.4), with prefixes (RFC 4862), routes (RFC 4191) and DNS (RFC 8106)."""

import struct

from micropython import const

from ..core import clock
from ..core.counters import count
from ..link import ethernet
from . import autoconf, discovery_message, neighbours, state
from .address import ADDRESS_BYTES, PREFIX_BYTES, UNSPECIFIED, common_bits, from_mac, is_host, is_link_local
from .discovery_message import SOURCE_MAC
from .packet import Arrival
from .state import ETHERNET_MTU, LEAST_MTU, Own, ending

_BODY = "!BBHII"  # hop limit, flags, the router's lifetime, and two times in ms: reachable and retransmit
_BODY_BYTES = const(12)

_PREFIX = const(3)
_PREFIX_VALUE = "!BBIII16s"  # length, flags, valid and preferred lifetimes, 0, prefix
_ON_LINK = const(0x80)
_AUTONOMOUS = const(0x40)
_MTU = const(5)
_ROUTE = const(24)
_ROUTE_VALUE = "!BBI"  # length, flags and lifetime. Then come 0, 8 or 16 bytes of the prefix.
_ROUTE_BYTES = const(6)
_PREFERENCES = 0, 1, None, -1  # by two bits of either flags: medium, high, reserved and low
_PREFERENCE_AT = const(3)
_NAME_SERVERS = const(25)
_NUMBER_VALUE = "!HI"  # 0, and the MTU or the lifetime of the servers that follow
_NUMBER_BYTES = const(6)

_AUTOMATIC = const(4)  # addresses
_MOST_ADVERTISERS = const(4)  # that are remembered for each address
_TWO_HOURS = const(7200)
_UNCONFIRMED_SECONDS = const(10)


def receive(arrival: Arrival, code: int, body: bytes) -> None:
    options = discovery_message.options(arrival, code, body, _BODY_BYTES)
    if options is None or not is_link_local(arrival.source):
        return count("nd_malformed")
    hop_limit, flags, lifetime, reachable_ms, retransmit_ms = struct.unpack_from(_BODY, body)
    if state.unconfirmed:  # by the first to speak, whichever that is
        _doubt_earlier_routers()
    if lifetime:
        autoconf.stop_soliciting()
    state.silent.pop(arrival.source, None)
    default = lifetime, _preference(flags) or 0
    state.hop_limit = hop_limit or state.hop_limit
    if reachable_ms:
        state.reachable_seconds = min(max(reachable_ms // 1000, 1), 3600)
    if retransmit_ms:
        state.retransmit_ms = min(max(retransmit_ms, 100), 10_000)
    prefixes = []
    for kind, value in options:
        if kind == SOURCE_MAC:
            neighbours.learn(arrival.source, value)
        elif kind == _PREFIX and len(value) == struct.calcsize(_PREFIX_VALUE):
            prefixes.append(value)
        elif kind == _ROUTE:
            default = _take_route(arrival.source, value) or default
        elif kind == _MTU and LEAST_MTU <= (mtu := struct.unpack_from(_NUMBER_VALUE, value)[1]) <= ETHERNET_MTU:
            state.mtu = mtu
        elif kind == _NAME_SERVERS and len(value) % ADDRESS_BYTES == _NUMBER_BYTES:
            _take_name_servers(value)
    state.routers.renew(arrival.source, *default)
    _take_prefixes(arrival.source, prefixes)


def _preference(flags: int) -> "int | None":
    return _PREFERENCES[flags >> _PREFERENCE_AT & 3]


def _masked(prefix: bytes, length: int) -> bytes:
    spare = 8 * ADDRESS_BYTES - length  # bits, which a router may have filled
    return (int.from_bytes(prefix, "big") >> spare << spare).to_bytes(ADDRESS_BYTES, "big")


def _take_route(router: bytes, value: bytes) -> "tuple[int, int] | None":
    """Return the lifetime and preference of a default route, which stand in for those of the header (section 3.1)."""
    length, flags, lifetime = struct.unpack_from(_ROUTE_VALUE, value)
    prefix, preference = value[_ROUTE_BYTES:], _preference(flags)
    if preference is None or not length <= 8 * len(prefix) <= 8 * ADDRESS_BYTES:
        return None
    if not length:
        return lifetime, preference
    state.routes.renew((_masked(prefix + UNSPECIFIED[len(prefix) :], length), length, router), lifetime, preference)
    return None


def _doubt_earlier_routers() -> None:
    """The cable may now lead to another network. What no router says again soon goes out of use."""
    for table in state.learnt:
        table.shorten(_UNCONFIRMED_SECONDS)
    state.use_defaults()
    for own in state.own:
        if own.automatic:
            own.preferred_until = 0
        own.routers.clear()
    state.unconfirmed = False


def _take_name_servers(value: bytes) -> None:
    lifetime = struct.unpack_from(_NUMBER_VALUE, value)[1]
    for at in range(_NUMBER_BYTES, len(value), ADDRESS_BYTES):
        if is_host(server := value[at : at + ADDRESS_BYTES]):
            state.name_servers.renew(server, lifetime)


def _take_prefixes(router: bytes, values: "list[bytes]") -> None:
    """A router that has restarted with a new prefix may say nothing of the old, which then leads nowhere (RFC 8978)."""
    for own in state.own if values else ():
        if router in own.routers:
            own.routers[router] = False
    for value in values:  # first, so that an address that is still named makes no room for another
        _note_advertiser(router, value)
    for value in values:
        _take_prefix(value)
        _note_advertiser(router, value)


def _note_advertiser(router: bytes, value: bytes) -> None:
    length, _, valid, _, _, prefix = struct.unpack(_PREFIX_VALUE, value)
    for own in state.own[1:]:
        if valid and common_bits(own.address, prefix) >= length:
            if router not in own.routers and len(own.routers) >= _MOST_ADVERTISERS:
                del own.routers[min(own.routers, key=state.is_router)]
            own.routers[router] = True


def _take_prefix(value: bytes) -> None:
    length, flags, valid, preferred, _, prefix = struct.unpack(_PREFIX_VALUE, value)
    if length > 8 * ADDRESS_BYTES or is_link_local(prefix) or not is_host(prefix):
        return
    if flags & _AUTONOMOUS and state.autoconf and length == 8 * PREFIX_BYTES and preferred <= valid:
        _take_address(from_mac(prefix, ethernet.mac), valid, preferred)
    if flags & _ON_LINK:
        state.prefixes.renew((_masked(prefix, length), length), valid)


def _take_address(address: bytes, valid: int, preferred: int) -> None:
    """RFC 4862 section 5.5.3. No advertisement can cut an address's life to under two hours."""
    own = state.find(address)
    if not own and valid and _make_room():
        own = Own(address)
        own.automatic, own.valid_until = True, ending(valid)
        autoconf.add(own)
    if own and own.automatic:
        own.valid_until = ending(max(valid, min(own.valid_until - clock.seconds, _TWO_HOURS)))
        own.preferred_until = ending(preferred)


def _make_room() -> bool:
    automatic = [each for each in state.own if each.automatic]
    if len(automatic) < _AUTOMATIC:
        return True
    for own in automatic:
        if own.duplicate or not (own.is_preferred() and own.is_current()):
            autoconf.remove(own)
            if not own.is_current():  # or such prefixes would come to fill their table
                state.prefixes.renew((_masked(own.address, 8 * PREFIX_BYTES), 8 * PREFIX_BYTES), 0)
            return True
    count("ip6_table_full")
    return False
