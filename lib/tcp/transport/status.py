"""STATUS (RFC 9293 section 3.9.1.5)."""

from micropython import const

from ..core import engine
from ..ip import host, paths
from ..ip.paths import DIFFSERV, LOCAL_PORT, PATH_BYTES
from . import deadlines, opening, receiving, table, time_wait
from .tcb import CLOSED, TIME_WAIT, Connection

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from collections.abc import Iterator

STATES = "CLOSED TIME-WAIT LISTEN SYN-SENT SYN-RECEIVED ESTABLISHED CLOSE-WAIT FIN-WAIT-1 CLOSING LAST-ACK FIN-WAIT-2"
_OFTEN_EQUAL = "local", "remote", "state", "options"


def ends(path: "bytes | bytearray") -> "tuple[tuple[str, int], tuple[str, int]]":
    """Return the local and the remote (address, port)."""
    local = host.show(paths.local_address(path)), paths.port(path, LOCAL_PORT)
    return local, host.show_peer(path)


def of(connection: Connection) -> "dict[str, object]":
    tcb = connection.tcb
    local, remote = ends(connection.words)
    state = tcb.state or (TIME_WAIT if tcb.fin_received and time_wait.find(connection.words) >= 0 else CLOSED)
    sent = min(tcb.snd_nxt, tcb.snd_queued)
    options = ("stamps", tcb.stamps), ("sack", tcb.sack), ("scaling", tcb.scaling), ("ecn", tcb.ecn)
    return {
        "local": local,
        "remote": remote,
        "state": STATES.split()[state],
        "unread": receiving.unread(connection),
        "unacknowledged": sent,
        "unsent": tcb.snd_queued - sent,
        "send_window": tcb.snd_wnd,
        "receive_window": tcb.rcv_wnd,
        "congestion_window": tcb.cwnd,
        "mss": tcb.mss,
        "rtt_ms": tcb.srtt // 8,
        "rto_ms": deadlines.rto(connection),
        "retransmissions": tcb.retransmissions,
        "options": tuple(name for name, agreed in options if agreed),
        "urgent": connection.snd_up > 0,
        "diffserv": connection.words[DIFFSERV],
        "error": tcb.error,
        "soft_error": tcb.soft_error,
    }


def _of_record(at: int) -> "dict[str, object] | None":
    path = time_wait.records[at : at + PATH_BYTES]
    if time_wait.find(path) != at or table.find(path):
        return None
    stand_in = opening.new_connection()
    stand_in.words[:PATH_BYTES] = path
    stand_in.tcb.state = TIME_WAIT
    return of(stand_in)


def each_connection() -> "Iterator[dict[str, object]]":
    """The lock is free between rows, and only one row need be in the heap."""
    with engine.lock:
        connections = table.bound + table.connections()
    earlier: "dict[str, object]" = {}
    for connection in connections:
        with engine.lock:
            row = of(connection)
        if row["state"] != "TIME-WAIT":  # their records follow
            for key in _OFTEN_EQUAL:  # a list of hundreds fits a board only if its rows share what they can
                if row[key] == earlier.get(key):
                    row[key] = earlier[key]
            earlier = row
            yield row
    for at in range(0, len(time_wait.records), time_wait.RECORD_BYTES):
        with engine.lock:
            record = _of_record(at)
        if record:
            yield record
