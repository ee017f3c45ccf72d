"""SEGMENT ARRIVES in TIME-WAIT (RFC 9293 section 3.10.7.4)."""

from ..core.counters import count, throttled
from ..core.records import view
from ..ip.paths import PATH_BYTES
from ..wire.frames import incoming, outgoing
from ..wire.memory import copy_word
from ..wire.sequence import distance
from . import segment, time_wait
from .segment import ACK, FIN, HEADER_BYTES, RST, SEG_ACK, SEG_SEQ, STAMPS_BYTES, SYN, seg, tcp_in
from .time_wait import RECORD_RCV_NXT, RECORD_SND_NXT, RECORD_TS_RECENT, Record


def _is_new(records: bytearray, at: int, stamps: int) -> bool:
    """RFC 6191 section 2."""
    if seg.stamp_at:
        newer = distance(incoming, records, seg.stamp_at, at + RECORD_TS_RECENT) if stamps else 1
        if newer:
            return newer > 0
    return distance(incoming, records, SEG_SEQ, at + RECORD_RCV_NXT) >= 0


def arrive(at: int, listening: bool) -> bool:
    """Deal with a segment for the record at `at`. Return false if it is a SYN that the listener may take (MAY-2)."""
    records = time_wait.records
    fields = view(Record, records, at)
    flags = tcp_in.flags
    if listening and flags & (SYN | ACK | RST) == SYN and _is_new(records, at, fields.stamps):
        fields.challenged = False
        return False
    start = distance(incoming, records, SEG_SEQ, at + RECORD_RCV_NXT)
    if flags & RST:
        count("tcp_reset_in_time_wait")
        if fields.challenged and not start:  # a rebooted peer's answer. Others are RFC 1337's hazard.
            fields.ends_at = 0
    elif flags & (SYN | ACK) and (start or segment.sequence_length()) and not throttled("tcp_challenge_limited", 100):
        if flags & FIN and start + seg.length == -1:
            time_wait.restart(at)
        fields.challenged = flags & SYN
        segment.begin(ACK)
        copy_word(outgoing, records, SEG_SEQ, at + RECORD_SND_NXT)
        copy_word(outgoing, records, SEG_ACK, at + RECORD_RCV_NXT)
        segment.write_stamps(records, at + RECORD_TS_RECENT)
        segment.seal(records[at : at + PATH_BYTES], 0, HEADER_BYTES + (STAMPS_BYTES if fields.stamps else 0), 0, 0)
    return True
