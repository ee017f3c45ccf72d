"""Header prediction: the usual segment skips the checks of input.py, and takes the same steps."""

from ..core.hot import hot
from ..ip.ipv4 import CONGESTED
from ..ip.paths import ECN, arrived
from ..wire.frames import incoming
from ..wire.memory import same_word
from ..wire.sequence import distance
from . import closing, receiving, sending, timestamps
from .output import owe
from .segment import ACK, FIN, PSH, SEG_ACK, SEG_SEQ, seg, tcp_in
from .tcb import ESTABLISHED, RCV_NXT, SND_UNA, SYN_RECEIVED, Connection


@hot
def predicted(connection: Connection) -> bool:
    """Deal with the segment if it is next in order, and has new data, a new ACK or a FIN and nothing else to say."""
    tcb = connection.tcb
    state = tcb.state
    length = seg.length
    fin = tcp_in.flags & FIN != 0
    acked = distance(incoming, connection.words, SEG_ACK, SND_UNA)
    if not (
        tcp_in.flags | PSH | FIN == ACK | PSH | FIN
        and same_word(incoming, connection.words, SEG_SEQ, RCV_NXT)
        and 0 <= acked <= tcb.snd_nxt
        and (state >= ESTABLISHED or state == SYN_RECEIVED and acked)
        and (not tcb.fin_received if length or fin else acked != 0)
        and length <= (0 if tcb.discarding else tcb.rcv_wnd)
        and tcp_in.window
        and tcb.snd_wnd
        and (tcb.srtt or tcb.rtt_end or not acked)  # or only its timestamp can time this ACK
        and not (tcb.troubled or tcb.backoff or tcb.snd_wl1 or seg.sack_at or arrived[ECN] == CONGESTED)
        and not timestamps.is_stale(connection)
    ):
        return False
    sending.take_window(connection)
    if acked:
        sending.acknowledge(connection, acked)
    timestamps.hear(connection, 0)
    if (not length or receiving.deliver(connection, seg.data_at, length) == length) and fin:
        receiving.take_fin(connection)
    if tcb.state == state:
        owe(connection)
    else:
        closing.settle(connection)
    return True
