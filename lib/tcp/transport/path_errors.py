"""ICMP errors (RFC 9293 section 3.9.2.2, RFC 5927) and the path's MTU (RFC 1191, RFC 2923 section 2.1)."""

from micropython import const

from ..core import clock, engine
from ..core.counters import count
from ..wire.frames import TRANSPORT_AT
from ..wire.sequence import distance
from . import closing, congestion, opening, table
from .output import output
from .segment import DEFAULT_MSS, HEADER_BYTES, LARGEST_MSS, SEG_SEQ
from .tcb import ESTABLISHED, SND_UNA, Connection

_RESTORE_SECONDS = const(600)  # RFC 1191 section 6.3

_lowered: "dict[Connection, tuple[int, int]]" = {}  # the MSS to go back to, and when


def _is_in_flight(connection: Connection, quoted: bytes) -> bool:
    return 0 <= distance(quoted, connection.words, SEG_SEQ - TRANSPORT_AT, SND_UNA) < max(connection.tcb.snd_nxt, 1)


def arrive(path: bytearray, quoted: bytes, error: int, hard: bool, payload_limit: int) -> None:
    connection = table.find(path)
    if not (connection and _is_in_flight(connection, quoted)):
        count("tcp_icmp_unmatched")
    elif payload_limit:
        tcb = connection.tcb
        if tcb.state >= ESTABLISHED and tcb.snd_nxt and _lower(connection, payload_limit - HEADER_BYTES):
            count("tcp_path_mtu_lowered")
            congestion.recovery_of(connection).resend_all()
            output(connection)
    elif hard and connection.tcb.state < ESTABLISHED:
        closing.fail(connection, error)
    else:  # once established, a hard error is taken as soft: it is too easy to forge (RFC 5927 section 5.2)
        connection.tcb.soft_error = error


def suspect_black_hole(connection: Connection) -> None:
    """Retransmissions go unanswered. Perhaps they are too large, and the ICMP error is filtered out."""
    if connection.tcb.snd_nxt > DEFAULT_MSS and _lower(connection, DEFAULT_MSS):
        count("tcp_black_holes")


def _lower(connection: Connection, size: int) -> bool:
    tcb = connection.tcb
    least = opening.effective_mss(connection, 0)  # over IPv4 those go without Don't Fragment
    mss = max(opening.effective_mss(connection, max(size, 1)), least)
    if mss >= tcb.mss:
        return False
    engine.enlist(engine.tasks, _restore)
    _lowered[connection] = _lowered.get(connection, (tcb.mss,))[0], clock.seconds + _RESTORE_SECONDS
    tcb.mss = mss
    return True


def _restore() -> None:
    for connection in _lowered:
        mss, moment = _lowered[connection]
        tcb = connection.tcb
        if tcb.state < ESTABLISHED or moment <= clock.seconds and not tcb.recovering:
            tcb.mss = min(mss, opening.effective_mss(connection, LARGEST_MSS))  # the link's MTU may be lower by now
            tcb.cwnd = max(tcb.cwnd, tcb.mss)
            del _lowered[connection]  # MicroPython allows this while iterating
        else:
            engine.wake_at(moment)
