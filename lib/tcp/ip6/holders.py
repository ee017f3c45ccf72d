"""Finding the handles that sockets and connections hold, when the table of handles.py is full."""

from micropython import const

from ..core.counters import count
from ..ip.paths import ADDRESS_BYTES, IPV6_GROUP_NET, IPV6_NET, LOCAL, PATH_BYTES, PEER
from ..transport import table, time_wait
from ..udp import endpoints, queue

_CROWDED = const(72)  # handles. From here on, what a stranger can cause to be kept gives way.


def _hold(held: "set[bytes]", buffer: "bytes | bytearray", at: int, needed: bool) -> bool:
    """Keep the address at `at`, if it is a handle. Return false if there is no room for one that is not `needed`."""
    if IPV6_NET <= buffer[at] <= IPV6_GROUP_NET and (handle := bytes(buffer[at : at + ADDRESS_BYTES])) not in held:
        if len(held) >= _CROWDED and not needed:
            return False
        held.add(handle)
    return True


def add_to(held: "set[bytes]") -> None:
    connections = table.bound + table.connections() + [child for each in table.bound for child in each.pending]
    for path in [each.words for each in connections] + [each.path for each in endpoints.in_use]:
        _hold(held, path, LOCAL, True)
        _hold(held, path, PEER, True)
    for endpoint in endpoints.in_use:
        kept = 0
        for datagram in endpoint.queue.datagrams():
            if _hold(held, datagram, queue.SENDER, False):
                kept += 1
            else:
                endpoint.queue.drop(kept)
                count("udp_queue_full")
    for at in range(0, len(time_wait.records), time_wait.RECORD_BYTES):
        path = time_wait.records[at : at + PATH_BYTES]
        if path[PEER] == IPV6_NET and time_wait.find(path) == at and not _hold(held, path, PEER, False):
            time_wait.forget(path)
