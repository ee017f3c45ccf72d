"""ICMP errors (RFC 9293 section 3.9.2.2, RFC 5927) and the path's MTU (RFC 1191, RFC 2923 section 2.1)."""

from micropython import const

from ..core import clock, engine
from ..core.counters import count
from ..wire.sequence import distance
from . import closing, opening, recovery, table
from .output import output
from .tcb import ESTABLISHED, SND_UNA, Connection

_SMALLEST_MSS = const(536)  # segments this small go without Don't Fragment
_RESTORE_SECONDS = const(600)  # RFC 1191 section 6.3

_lowered: "dict[Connection, tuple[int, int]]" = {}  # the MSS to go back to, and when


def arrive(path: bytearray, quoted: bytes, error: int, hard: bool, payload_limit: int) -> None:
    path[12:16] = quoted[2:4] + quoted[:2]
    connection = table.find(path)
    if not connection or not 0 <= distance(quoted, connection.words, 4, SND_UNA) < max(connection.tcb.snd_nxt, 1):
        count("tcp_icmp_unmatched")
    elif payload_limit:
        if connection.tcb.state >= ESTABLISHED and connection.tcb.snd_nxt and _lower(connection, payload_limit - 20):
            count("tcp_path_mtu_lowered")
            recovery.of(connection).resend_all()
            output(connection)
    elif hard and connection.tcb.state < ESTABLISHED:
        closing.fail(connection, error)
    else:  # once established, a hard error is taken as soft: it is too easy to forge (RFC 5927 section 5.2)
        connection.soft_error = error


def suspect_black_hole(connection: Connection) -> None:
    """Retransmissions go unanswered. Perhaps they are too large, and the ICMP error is filtered out."""
    if connection.tcb.snd_nxt > _SMALLEST_MSS and _lower(connection, _SMALLEST_MSS):
        count("tcp_black_holes")


def _lower(connection: Connection, size: int) -> bool:
    tcb = connection.tcb
    mss = opening.effective_mss(connection, max(size, _SMALLEST_MSS))
    if mss >= tcb.mss:
        return False
    _lowered[connection] = _lowered.get(connection, (tcb.mss,))[0], clock.seconds + _RESTORE_SECONDS
    tcb.mss = mss
    return True


def _tick() -> None:
    for connection in _lowered:
        mss, moment = _lowered[connection]
        tcb = connection.tcb
        if tcb.state < ESTABLISHED or moment <= clock.seconds and not tcb.recovering:
            tcb.mss = mss
            tcb.cwnd = max(tcb.cwnd, mss)
            del _lowered[connection]  # MicroPython allows this while iterating


engine.tasks.append(_tick)
