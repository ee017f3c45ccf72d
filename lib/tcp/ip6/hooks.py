"""The answers to ip/ipv6_hooks.pyi, which has the meaning of each."""

import errno

from ..ip.host import ANY_VERSION
from ..ip.paths import DIFFSERV, IPV6_GROUP_NET, IPV6_NET, LOCAL, PEER, TTL
from ..transport.segment import DEFAULT_IPV6_MSS
from ..wire.frames import TRANSPORT_AT
from . import autoconf, flows, handles, mld, neighbours, outbound, selection, state, text
from .address import LOOPBACK, UNSPECIFIED


class Hooks:
    _shown = UNSPECIFIED, "::"

    def __init__(self) -> None:
        self.send = outbound.send
        self.note_read, self.source_of_flow = flows.note_read, flows.source_for

    def show(self, handle: "bytes | bytearray") -> str:
        if not (IPV6_NET <= handle[0] <= IPV6_GROUP_NET or handle == ANY_VERSION):
            return ""
        address, shown = handles.address_of(handle) or UNSPECIFIED, self._shown
        if address != shown[0]:  # a server meets the same peer again and again
            self._shown = shown = address, text.show(address)
        return shown[1]

    def is_own(self, handle: "bytes | bytearray") -> bool:
        """A socket may be bound to an address that is still tentative."""
        address = handles.address_of(handle)
        own = state.find(address)
        return address == LOOPBACK or own is not None and not own.duplicate

    def on_link(self, handle: bytes) -> bool:
        address = handles.address_of(handle)
        return bool(address) and selection.on_link(address)

    def source_for(self, peer: bytes) -> bytes:
        if not (address := handles.address_of(peer)):
            raise OSError(errno.EHOSTUNREACH, "a reserved IPv4 address")
        if not (source := selection.source_for(address)):
            raise OSError(errno.EHOSTUNREACH, "no IPv6 address yet")
        if source != address and not selection.next_hop(address):
            raise OSError(errno.EHOSTUNREACH, "no IPv6 router")
        if not (handle := handles.obtain(source)):
            raise OSError(errno.ENOBUFS, "too many IPv6 peers")
        return handle

    def segment_size(self, offered: int) -> int:
        return min(offered or DEFAULT_IPV6_MSS, outbound.largest_segment())

    def doubt(self, peer: bytes) -> None:
        if address := handles.address_of(peer):
            neighbours.doubt(address)

    def send_fragments(self, path: bytearray, protocol: int, buffer: bytearray, length: int) -> None:
        source, destination = handles.address_of(path, LOCAL), handles.address_of(path, PEER)
        if source and destination:
            payload = memoryview(buffer)[TRANSPORT_AT : TRANSPORT_AT + length]
            outbound.send_payload(source, destination, protocol, payload, path[TTL], path[DIFFSERV])

    def send_error(self, buffer: bytearray, length: int, kind: int) -> None:
        from . import errors

        errors.send_translated(buffer, length, kind)

    def join(self, group: bytes) -> None:
        mld.joined.append(group)
        mld.follow_joined()

    def leave(self, group: bytes) -> None:
        mld.joined.remove(group)
        mld.follow_joined()

    def forget_settings(self) -> None:
        state.fixed, state.autoconf = None, True
        state.use_defaults()
        for own in state.own[1:]:
            autoconf.remove(own)
        for table in state.learnt:
            table.shorten(0)
            table.expire()
