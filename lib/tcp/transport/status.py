"""STATUS (RFC 9293 section 3.9.1.5)."""

from ..core import engine
from ..ip import host, paths
from ..ip.paths import DIFFSERV, LOCAL_PORT, PATH_BYTES, PEER_PORT
from . import deadlines, opening, receiving, table, time_wait
from .tcb import CLOSED, TIME_WAIT, Connection

STATES = "CLOSED TIME-WAIT LISTEN SYN-SENT SYN-RECEIVED ESTABLISHED CLOSE-WAIT FIN-WAIT-1 CLOSING LAST-ACK FIN-WAIT-2"


def ends(path: "bytes | bytearray") -> "tuple[tuple[str, int], tuple[str, int]]":
    """Return the local and the remote (address, port)."""
    local = host.show(paths.local_address(path)), paths.port(path, LOCAL_PORT)
    return local, (host.show(paths.peer_address(path)), paths.port(path, PEER_PORT))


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


def connections() -> "list[dict[str, object]]":
    with engine.lock:
        rows = [of(connection) for connection in table.bound + table.connections()]
        rows = [row for row in rows if row["state"] != "TIME-WAIT"]  # their records follow
        for at in range(0, len(time_wait.records), time_wait.RECORD_BYTES):
            path = time_wait.records[at : at + PATH_BYTES]
            if time_wait.find(path) == at and not table.find(path):
                stand_in = opening.new_connection()
                stand_in.words[:PATH_BYTES] = path
                stand_in.tcb.state = TIME_WAIT
                rows.append(of(stand_in))
    return rows
