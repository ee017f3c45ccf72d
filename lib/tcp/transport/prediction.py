"""Header prediction: the usual frame goes from Ethernet to its connection's queues in one step.

The usual frame is for a known connection, has no IP options, is the next in
order, and has new data, a new ACK or a FIN and nothing else to say. Any other takes the full path.
"""

import micropython
from micropython import const

from ..core.clock import times
from ..link import ethernet
from ..wire.checksum import checksum
from ..wire.frames import incoming
from ..wire.sequence import distance
from .closing import settle
from .input import _ONCE_ACKED, take_fin
from .opening import initial_window
from .output import owe
from .queues import acknowledge, deliver
from .table import expected, find

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from ..core.pointers import ptr8, ptr16, ptr32

# tcb.LAYOUT: halves, bits of _FLAGS, bits of _MODES, words
_STATE = const(5)
_FLAGS = const(8)
_MODES = const(9)
_SND_QUEUED = const(10)
_SND_NXT = const(11)
_SND_WND = const(12)
_MAX_SND_WND = const(13)
_CWND = const(14)
_RCV_WND = const(20)
_RCV_UNACKED = const(21)
_SRTT = const(23)
_RTT_END = const(25)
_BACKOFF = const(29)
_SND_SCALE = const(30)
_PEER_WINDOW = const(31)
_SND_WL1 = const(33)
_FIN_RECEIVED = const(0x80)
_DISCARDING = const(0x2000)
_STAMPS = const(0x01)
_CLOSED = const(0x100)
_FIN_WANTED = const(0x200)
_HEARD_AT = const(21)

_UNUSUAL = const(0xDF00)  # the flags from `recovering` on, but for `discarding`
_SYN_RECEIVED = const(4)
_ESTABLISHED = const(5)

_path = bytearray(16)


@micropython.viper
def predicted(length: int) -> bool:
    """Return whether the IP packet in `incoming`, in `length` bytes, has been dealt with."""
    frame = ptr32(incoming)
    connection = expected[0]
    tcb = ptr16(connection.words)
    if (frame[9] ^ ptr32(tcb)[0]) | (frame[8] ^ ptr32(tcb)[1]) | (frame[10] ^ ptr32(tcb)[3]) or tcb[_STATE] == 0:
        path = ptr32(_path)
        path[0] = frame[9]
        path[1] = frame[8]
        path[3] = frame[10]
        connection = find(_path)
        if not connection:
            return False
        expected[0] = connection
        tcb = ptr16(connection.words)
    total = ptr8(frame)[22] << 8 | ptr8(frame)[23]
    header = 32 if frame[15] == 0x0A080101 and ptr8(frame)[52] == 0x80 else 20  # NOP, NOP, timestamps
    size = total - 20 - header
    window = ptr8(frame)[54] << 8 | ptr8(frame)[55]
    fin = ptr8(frame)[53] & 1
    acked = 0 if frame[12] == ptr32(tcb)[18] else int(distance(frame, tcb, 48, 72))
    state = tcb[_STATE]
    added = ptr16(frame)[10] + ptr16(frame)[11] + ptr16(frame)[12] + ptr16(frame)[13] + ptr16(frame)[14]
    added += ptr16(frame)[15] + ptr16(frame)[16] + ptr16(frame)[17] + ptr16(frame)[18] + ptr16(frame)[19]
    # For the usual frame, each of these terms is 0,
    odd = (ptr8(frame)[6] & 1) | (ptr8(frame)[20] ^ 0x45) | (ptr8(frame)[29] ^ 6)  # unicast, IPv4, TCP
    if frame[8] == frame[9] or ptr8(frame)[32] == 127:  # this host's own packets do not come from the link
        odd = 1
    odd |= ((added & 0xFFFF) + (added >> 16)) ^ 0xFFFF  # the header's checksum
    odd |= (ptr16(frame)[13] & 0xFF3F) | (frame[5] >> 8 & frame[5] >> 9 & 1)  # a fragment, or congestion
    odd |= ((ptr16(frame)[26] | 0x0900) ^ 0x1900 ^ header << 2) | (frame[11] ^ ptr32(tcb)[19])  # flags, RCV.NXT
    odd |= tcb[_FLAGS] & _UNUSUAL | tcb[_BACKOFF] | tcb[_SND_WL1]
    odd |= (tcb[_FLAGS] & _DISCARDING) * size | (tcb[_FLAGS] & _FIN_RECEIVED) * (size | fin)
    if tcb[_SRTT] | tcb[_RTT_END] == 0:  # only the timestamp can time this ACK
        odd |= acked
    # and none of these is negative.
    signs = size | (length - total) | (tcb[_RCV_WND] - size) | (window - 1) | (tcb[_SND_WND] - 1)
    signs |= acked | (tcb[_SND_NXT] - acked) | ((acked | size | fin) - 1) | (state + acked - _ESTABLISHED)
    if odd | (signs | (state - _SYN_RECEIVED)) >> 31:
        return False
    # The addresses end the IP header and are the pseudo-header's too, so one sum runs on from them.
    total -= 20
    if int(checksum(frame, 0x600 + (total >> 8) + ((total & 0xFF) << 8), 32, total + 8)) != 0xFFFF:
        return False
    if header == 32 and tcb[_MODES] & _STAMPS and frame[16] != ptr32(tcb)[20]:
        if int(distance(frame, tcb, 64, 80)) < 0:
            return False
        if tcb[_RCV_UNACKED] == 0:
            ptr32(tcb)[20] = frame[16]
    ptr32(tcb)[_HEARD_AT] = ptr32(times)[1]
    tcb[_PEER_WINDOW] = window
    window <<= tcb[_SND_SCALE]
    tcb[_SND_WND] = window if window < 0xFFFF else 0xFFFF
    if tcb[_SND_WND] > tcb[_MAX_SND_WND]:
        tcb[_MAX_SND_WND] = tcb[_SND_WND]
    if acked:
        if acked > tcb[_SND_QUEUED]:  # our SYN or FIN
            if state == _SYN_RECEIVED:
                initial_window(connection)
                tcb[_CWND] -= 1  # acknowledge() counts the SYN
            tcb[_STATE] = ptr8(_ONCE_ACKED)[state]
        acknowledge(connection, acked)
    if size and int(deliver(connection, 40 + header, size)) < size:
        fin = 0
    if fin:
        take_fin(connection)
    if tcb[_STATE] != state and (state != _SYN_RECEIVED or tcb[_MODES] & (_CLOSED | _FIN_WANTED)):
        settle(connection)
    else:
        owe(connection)
    return True


ethernet.shortcut = predicted
