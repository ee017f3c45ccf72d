"""STATUS (RFC 9293 section 3.9.1.5)."""

from ..core import clock, engine
from ..ip import host
from . import closing, deadlines, opening, table
from .tcb import CLOSED, TIME_WAIT, Connection

STATES = "CLOSED TIME-WAIT LISTEN SYN-SENT SYN-RECEIVED ESTABLISHED CLOSE-WAIT FIN-WAIT-1 CLOSING LAST-ACK FIN-WAIT-2"


def ends(path: "bytes | bytearray") -> "tuple[tuple[str, int], tuple[str, int]]":
    """Return the local and the remote (address, port)."""
    return (host.show(path[:4]), path[14] << 8 | path[15]), (host.show(path[4:8]), path[12] << 8 | path[13])


def _in_time_wait(words: bytearray) -> bool:
    return bool(closing.time_wait) and closing.time_wait.find(words) >= 0


def of(connection: Connection) -> "dict[str, object]":
    tcb = connection.tcb
    local, remote = ends(connection.words)
    state = tcb.state or (TIME_WAIT if tcb.fin_received and _in_time_wait(connection.words) else CLOSED)
    sent = min(tcb.snd_nxt, tcb.snd_queued)
    return {
        "local": local,
        "remote": remote,
        "state": STATES.split()[state],
        "unread": tcb.rcv_queued,
        "unacknowledged": sent,
        "unsent": tcb.snd_queued - sent,
        "send_window": tcb.snd_wnd,
        "receive_window": tcb.rcv_wnd,
        "congestion_window": tcb.cwnd,
        "mss": tcb.mss,
        "rtt_ms": tcb.srtt >> 3,
        "rto_ms": deadlines.rto(tcb),
        "retransmissions": tcb.retransmissions,
        "options": tuple(name for name in ("stamps", "sack", "scaling", "ecn") if getattr(tcb, name)),
        "urgent": connection.snd_up > 0,
        "diffserv": connection.words[9],
        "error": connection.error,
        "soft_error": connection.soft_error,
    }


def connections() -> "list[dict[str, object]]":
    with engine.lock:
        rows = [of(connection) for connection in table.bound + table.connections()]
        rows = [row for row in rows if row["state"] != "TIME-WAIT"]  # their records follow
        records = closing.time_wait.records if closing.time_wait else bytearray()
        for at in range(0, len(records), 32):
            if int.from_bytes(records[at + 28 : at + 32], "little") > clock.seconds:
                stand_in = opening.new_connection()
                stand_in.words[:16] = records[at : at + 16]
                stand_in.tcb.state = TIME_WAIT
                rows.append(of(stand_in))
    return rows
