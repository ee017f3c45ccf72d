"""TIME-WAIT (RFC 9293 section 3.6.1) in small records. When they run out and cannot grow, the oldest is reused."""

from micropython import const

from ..allocator import heap
from ..core import clock
from ..core.hot import warm
from ..core.records import record, u8, u30, view
from ..ip.paths import LOCAL, PATH_BYTES, PEER, PEER_PORT, PORTS, port
from ..wire.memory import copy, same_word
from . import budget
from .tcb import SND_UNA, TS_RECENT, Connection


@record
class Record:
    """It begins with the connection's path."""

    stamps = u8(10)
    challenged = u8(11)  # the last segment that was answered was a SYN
    ends_at = u30(28)  # clock.seconds


RECORD_SND_NXT = const(16)  # these three are in the order of a TCB's
RECORD_RCV_NXT = const(20)
RECORD_TS_RECENT = const(24)
RECORD_BYTES = const(32)
_FIRST_RECORDS = const(4)
_RECORDS = const(32)
_TWO_MSL = const(240)  # seconds (MUST-13)

records = bytearray()
_peer_ports: "list[int]" = []  # most searches end here
_next = 0


@warm
def find(path: bytearray) -> int:
    """Return the offset of this connection's record, or -1."""
    peer_port = port(path, PEER_PORT)
    if peer_port in _peer_ports:
        for at in range(_peer_ports.index(peer_port) * RECORD_BYTES, len(records), RECORD_BYTES):
            fields = view(Record, records, at)
            if (
                same_word(records, path, at + PORTS, PORTS)
                and same_word(records, path, at + PEER, PEER)
                and same_word(records, path, at + LOCAL, LOCAL)
                and fields.ends_at > clock.seconds
            ):
                return at
    return -1


@warm
def restart(at: int) -> None:
    fields = view(Record, records, at)
    fields.ends_at = clock.seconds + _TWO_MSL + 1


def prepare() -> None:
    """Before the first connection, so that none has to find heap in order to end."""
    global records, _peer_ports
    if not _peer_ports:
        heap.prepare_for_lasting()
        records, _peer_ports = bytearray(_FIRST_RECORDS * RECORD_BYTES), [0] * _RECORDS


def _grow() -> bool:
    """Not while the program is so short of heap that the buffers are at their least."""
    global records
    if budget.state.chunks > budget.LEAST_CHUNKS or budget.state.configured == budget.LEAST_CHUNKS:
        if larger := heap.new_buffer(_RECORDS * RECORD_BYTES):
            copy(larger, records, 0, 0, len(records))
            records = larger
            return True
    return False


@warm
def add(connection: Connection) -> None:
    global _next
    if _next * RECORD_BYTES == len(records) and not _grow():
        _next = 0
    at = _next * RECORD_BYTES
    _peer_ports[_next] = port(connection.words, PEER_PORT)
    _next = (_next + 1) % _RECORDS
    fields = view(Record, records, at)
    copy(records, connection.words, at, 0, PATH_BYTES)
    copy(records, connection.words, at + RECORD_SND_NXT, SND_UNA, TS_RECENT + 4 - SND_UNA)
    fields.stamps, fields.challenged = connection.tcb.stamps, False
    restart(at)


def forget(path: bytearray) -> None:
    at = find(path)
    if at >= 0:
        view(Record, records, at).ends_at = 0
