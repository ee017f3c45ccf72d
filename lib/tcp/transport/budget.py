"""The buffer policy: how much each connection may queue.

Every queue may always hold a scrap's 256 bytes, so no connection can stop another. For more, it
claims whole chunks from the budget. A receiver claims for the window that it offers too, so an
offer is never taken back. A queue that is moving may claim half of what the others have left, or
three quarters if its connection is alone. No other queue may touch the last third of the budget.
Of the rest it may claim an eighth, up to three chunks; or all, if its connection is alone or the
program waits to write. The budget leaves the program 56 KiB of heap, or else two thirds of what is free.
"""

from micropython import const

from ..allocator import heap
from ..core import clock, engine, features
from ..core.hot import hot, warm
from ..core.records import new, record, u8, u16, u30
from ..ip.paths import IPV6_NET, LOCAL
from . import rings, table
from .rings import CHUNK_BYTES, SCRAP_BYTES, chunks_for
from .segment import LARGEST_MSS

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from .tcb import Connection, Tcb

LEAST_CHUNKS = const(4)
_LEAST_ROOM = const(8)  # chunks of free heap. With fewer, one in a queue could be the program's last large block.
_MODEST = const(3)
_SEGMENT_CHUNKS = const(2)
_PROGRAMS_CHUNKS = const(56)  # of the heap. Beside fewer, Microdot finds no block for a POST of 8 KiB.
_HEADERS_SHARE = const(16)  # of full frames, a sixteenth is left for headers
_IPV6_HEADERS_SHARE = const(64)  # and of the rest, this for IPv6's longer ones
_IDLE_MS = const(500)
_RIVALRY_MS = const(100)
_SECONDS_OF_PLENTY = const(3)  # between looks at a roomy heap, each of which is slow


@record
class _State:
    configured = u16(0)  # chunks, like the next three
    chunks = u16(2)  # in force
    reserved = u16(4)  # for queues that are moving
    claimed = u16(6)
    look_at = u30(8)  # clock.seconds: when the heap is next measured
    used_at = u30(12)  # rings.state.used_at, as last seen
    rivalled_at = u30(16)  # when segments for two moving receivers last came together
    sending = u16(20)  # of the claimed chunks, those of send queues
    burst = u16(22)  # the bytes of data that the link holds, when a near peer sends them at once
    ipv6_burst = u16(24)
    emptied_at = u30(28)  # when the last connection ended
    idle = u16(32)  # at the last look: the chunks that are claimed for the windows of silent peers
    unread = u16(34)  # and those that hold what was received
    code_may_go = u8(26)  # that for rare events: there has been a connection since it last went, or a full heap


state = new(_State)


def configure(chunks: int) -> None:
    state.configured = chunks
    _enforce(chunks)


def fit_link(buffer_bytes: int) -> None:
    state.burst = min(buffer_bytes - buffer_bytes // _HEADERS_SHARE, rings.MOST_BYTES)
    state.ipv6_burst = state.burst - state.burst // _IPV6_HEADERS_SHARE


def _enforce(chunks: int) -> None:
    state.chunks, state.reserved = chunks, chunks // 3


def is_spent() -> bool:
    return state.claimed > state.chunks - state.chunks // 4


def set_defaults(tcb: "Tcb") -> None:
    """SO_SNDBUF and SO_RCVBUF, such that one connection can fill both."""
    budget = state.configured * CHUNK_BYTES
    tcb.snd_buf = min(budget // 2, rings.MOST_BYTES)
    tcb.rcv_buf = min(max(budget * 15 // 32, 2 * LARGEST_MSS), rings.MOST_BYTES)


@hot
def _share(tcb: "Tcb", left: int, earned: int) -> int:
    """Return the chunks that a queue may have in all, of those `left` by other queues."""
    if state.claimed == tcb.snd_claim + tcb.rcv_claim and not tcb.looped:
        return max(left - state.reserved, min(left - left // 4, earned))
    return max(min((left - state.reserved + 7) // 8, _MODEST), min((left + 1) // 2, earned))


@hot
def possible_window(connection: "Connection") -> int:
    """Return the window to offer now. It never shrinks, and grows only by a useful amount (section 3.8.6.2.2)."""
    tcb = connection.tcb
    if tcb.fin_received or tcb.reordered and not tcb.sack:  # an ACK with a new window would not count as a duplicate
        return tcb.rcv_wnd
    capacity = tcb.rcv_buf
    if not tcb.discarding:
        # An idle peer can sit on a window for ever, so windows leave the last eighth to senders.
        left = state.chunks - state.chunks // 8 - state.claimed + tcb.rcv_claim
        # A sender waits for a window of a whole segment, or of half the largest (section 3.8.6.2.1): Linux, 200 ms.
        kept = min(tcb.rcv_claim, _SEGMENT_CHUNKS if tcb.was_wide else 1)
        chunks = max(_share(tcb, left, tcb.rcv_earned), kept)
        capacity = min(capacity, rings.capacity(tcb.rcv_head, chunks))
    window = capacity - tcb.rcv_queued
    if tcb.near or not (tcb.srtt and tcb.rcv_earned):  # only a far peer that keeps sending needs more
        burst = state.ipv6_burst if connection.words[LOCAL] == IPV6_NET else state.burst
        # Each ACK for a gap lets in one more segment. Only those can show the peer that a retransmission was lost too.
        window = min(window, max(burst, tcb.rcv_wnd + tcb.mss) if tcb.reordered else burst)
    if window - tcb.rcv_wnd >= min(tcb.mss, capacity // 2) or tcb.rcv_wnd < tcb.mss <= window:
        return window
    return tcb.rcv_wnd


@hot
def offer(connection: "Connection") -> None:
    """Set the window that the next segment offers, and claim for it."""
    tcb = connection.tcb
    window = possible_window(connection)
    size = tcb.rcv_queued + window
    claim = tcb.rcv_claim
    if not (tcb.fin_received or tcb.discarding):
        if claim or size > SCRAP_BYTES:
            claim = max(chunks_for(tcb.rcv_head, size), 1)
        outgrown = not tcb.rcv_claim and tcb.rcv_head + size > SCRAP_BYTES
        if outgrown and not _move_received(connection, SCRAP_BYTES - tcb.rcv_head, claim):
            return
    state.claimed += claim - tcb.rcv_claim
    tcb.rcv_claim = claim
    tcb.rcv_wnd = window
    if window > _SEGMENT_CHUNKS * CHUNK_BYTES:
        tcb.was_wide = True


@warm
def _move_received(connection: "Connection", count: int, claim: int) -> bool:
    """Between a scrap and a ring, or to the start of a scrap. Return false if the heap is full."""
    tcb = connection.tcb
    if connection.received:
        if not (ring := rings.moved(connection.received, tcb.rcv_head, count, claim == 0)):
            return False
        connection.received = ring
    tcb.rcv_head = 0
    state.claimed += claim - tcb.rcv_claim
    tcb.rcv_claim = claim
    return True


@warm
def withdraw(connection: "Connection") -> None:
    """No more data will be stored, so claim only for what is queued."""
    tcb = connection.tcb
    if not tcb.rcv_queued and connection.received:
        connection.received = None
    if tcb.rcv_claim and not (tcb.rcv_queued <= SCRAP_BYTES and _move_received(connection, tcb.rcv_queued, 0)):
        claim = chunks_for(tcb.rcv_head, tcb.rcv_queued)
        state.claimed += claim - tcb.rcv_claim
        tcb.rcv_claim = claim


@hot
def note_arrival(tcb: "Tcb", length: int) -> None:
    if length > CHUNK_BYTES or length > tcb.rcv_wnd:
        tcb.bulk = True


@hot
def note_read(tcb: "Tcb") -> None:
    """A receiver is moving to the extent that the program reads what a busy peer sends."""
    if tcb.bulk:
        tcb.bulk = False
        tcb.rcv_earned = min(max(tcb.rcv_earned, tcb.rcv_claim) + 2, rings.MOST_CHUNKS)


@hot
def note_neighbours(one: "Tcb", other: "Tcb") -> None:
    """Segments for these two have come one after the other."""
    if one.rcv_earned and other.rcv_earned:
        state.rivalled_at = clock.now


@hot
def has_rivals(tcb: "Tcb") -> bool:
    """Say whether this is one of several moving receivers, whose windows may add up to more than the link holds."""
    return tcb.rcv_earned != 0 and clock.since(state.rivalled_at) < _RIVALRY_MS


@hot
def is_half_shut(tcb: "Tcb") -> bool:
    return tcb.rcv_wnd * 2 < state.burst


@hot
def may_widen(connection: "Connection") -> bool:
    """After a read, say whether a window that is half shut could grow by enough to be worth a segment of its own."""
    tcb = connection.tcb
    return possible_window(connection) > (tcb.rcv_wnd if tcb.rcv_wnd < tcb.mss else tcb.rcv_wnd * 2)


@hot
def send_room(connection: "Connection") -> int:
    """Return how many bytes the program may add. A sender is moving as far as the peer's window reaches."""
    tcb = connection.tcb
    # Their eighth is theirs even if the budget has shrunk below the windows that were offered. It is then rounded up.
    eighth = min(state.chunks + 7, state.configured) // 8
    left = max(state.chunks - state.claimed, eighth - state.sending) + tcb.snd_claim
    chunks = max(_share(tcb, left, chunks_for(tcb.snd_head, tcb.snd_wnd)), tcb.snd_claim)
    if tcb.insistent:
        chunks = max(chunks, left - state.reserved)
    return max(min(rings.capacity(tcb.snd_head, chunks), tcb.snd_buf) - tcb.snd_queued, 0)


@hot
def claim_to_send(connection: "Connection", count: int) -> bool:
    """Prepare for `count` more bytes, which send_room() has allowed. Return false if the heap is full."""
    tcb = connection.tcb
    size = tcb.snd_queued + count
    claim = chunks_for(tcb.snd_head, size) if tcb.snd_claim or size > SCRAP_BYTES else 0
    ring = connection.sending
    head = tcb.snd_head
    if not ring:
        ring = rings.obtain(claim == 0)
    elif not tcb.snd_claim and head + size > SCRAP_BYTES:
        ring = rings.moved(ring, head, tcb.snd_queued, claim == 0)
        head = 0
    if not ring:
        return False
    _set_send_claim(tcb, claim)  # first, since a call can fail
    connection.sending = ring
    tcb.snd_head = head
    return True


@hot
def _set_send_claim(tcb: "Tcb", claim: int) -> None:
    state.claimed += claim - tcb.snd_claim
    state.sending += claim - tcb.snd_claim
    tcb.snd_claim = claim


@hot
def trim_sending(connection: "Connection") -> None:
    """Claim only for what is still queued."""
    tcb = connection.tcb
    ring = connection.sending
    head = tcb.snd_head
    earlier = tcb.snd_claim
    # Even with no ring: a full heap can stop claim_to_send() between the claim and the ring.
    _set_send_claim(tcb, min(chunks_for(head, tcb.snd_queued), earlier) if tcb.snd_queued else 0)
    if ring and not tcb.snd_queued:
        connection.sending = None
        tcb.snd_head = 0
        rings.recycle(ring, head, earlier == 0)


@warm
def note_no_connections() -> None:
    """Spare buffers serve the next connection only if it comes soon. After a lone request the program gets them."""
    if clock.since(state.emptied_at) >= _IDLE_MS:
        state.used_at = rings.state.used_at = clock.after(-_IDLE_MS)  # so tick() finds them idle
        engine.wake_in(0)
    state.emptied_at = clock.now


def tick() -> None:
    """While data flows, follow the free heap. When it stops, give the spare memory back."""
    if state.used_at != rings.state.used_at:
        state.used_at = rings.state.used_at
        if (rings.state.filling or not state.chunks) and clock.seconds >= state.look_at:
            rings.state.filling = 0
            heap.when_convenient(_follow_heap)
    elif clock.since(state.used_at) >= _IDLE_MS:
        if rings.has_spares() or table.size:
            state.code_may_go = True
        if rings.has_spares():
            rings.forget_spares()
        if state.code_may_go and not table.size:  # or each connection could come to hold a copy of its code
            state.code_may_go = False
            for feature in "recovery reordering mishaps capacity icmp".split():
                features.release(feature)
    if rings.has_spares():
        engine.wake_in(engine.TICK_MS)


def _survey(connection: "Connection") -> None:
    tcb = connection.tcb
    if tcb.rcv_queued:
        state.unread += tcb.rcv_queued // CHUNK_BYTES
    elif tcb.heard_at < clock.seconds - 1:
        state.idle += tcb.rcv_claim


def _follow_heap() -> None:
    """A resident stack takes an exact look, which is slow, only if what is claimed may not fit."""
    wanted = max(state.claimed, LEAST_CHUNKS) if features.resident else state.configured
    state.idle = state.unread = 0
    table.for_each(_survey)
    held = (rings.state.spare_chunks + state.sending + state.unread) * CHUNK_BYTES  # at least, of the heap
    room = (heap.free_bytes(min(3 * wanted, wanted + _PROGRAMS_CHUNKS) * CHUNK_BYTES - held) + held) // CHUNK_BYTES
    affordable = max(room // 3, room - _PROGRAMS_CHUNKS)
    least = LEAST_CHUNKS if affordable < wanted else state.chunks or LEAST_CHUNKS
    beside_idle = state.idle + room // 3  # idle peers keep their windows, which must not pinch the others
    chunks = max(min(max(affordable, beside_idle), state.configured), least) if room >= _LEAST_ROOM else 0
    if rings.state.spare_chunks > chunks:
        rings.forget_spares()
    _enforce(chunks)
    state.look_at = clock.seconds + (_SECONDS_OF_PLENTY if 2 * affordable > state.configured else 1)


configure(48)
fit_link(rings.MOST_BYTES)
