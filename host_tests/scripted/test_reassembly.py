"""Data that arrives out of order, and the SACK blocks that report it. Offsets are from the peer's first byte."""

import itertools
import random

import pytest

from support.tcp_peer import accepted

FIRST = 301
STREAM = random.Random(0).randbytes(30_000)


def send(peer, start, end, flags="A"):
    """Send part of STREAM. Return the last ACK that it brings at once, followed by its SACK blocks."""
    peer.send(flags, STREAM[start:end], seq=FIRST + start)
    answers = peer.received()
    return answers and (answers[-1].ack - FIRST, *[(left - FIRST, right - FIRST) for left, right in answers[-1].sack])


def chunks_in_use(stack):
    """Count the chunks that hold data, and not those that are only claimed for a window."""
    rings = "[member(each, 'received') or () for each in tcp.transport.table.connections()]"
    rings = stack.eval(f"[[bool(chunk) for chunk in ring] for ring in {rings}]")
    return sum(map(sum, rings))


def test_out_of_order_data_is_kept_and_acknowledged_at_once(stack):
    peer = accepted(stack)
    assert send(peer, 1000, 2000) == send(peer, 2000, 3000) == (0,)
    assert stack.eval("s.read(1)") is None
    assert send(peer, 0, 1000) == (3000,)
    assert stack.eval("s.read()") == STREAM[:3000]
    assert chunks_in_use(stack) == 0


def test_without_sack_each_segment_of_a_batch_gets_an_identical_duplicate(stack):
    peer = accepted(stack)
    stack.inject(*[peer.segment("A", STREAM[at : at + 1000], seq=FIRST + at) for at in range(1000, 7000, 1000)])
    assert [(segment.ack, segment.window) for segment in peer.received()] == [(FIRST, peer.syn.window)] * 6


def test_without_sack_a_read_does_not_change_the_window_of_duplicates(stack):
    """The peer would take them for window updates (RFC 5681 section 2)."""
    peer = accepted(stack, "server.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 6000)")
    send(peer, 0, 1400)
    send(peer, 1400, 2800)
    for start in 3000, 3100, 3200:
        peer.send("A", STREAM[start : start + 100], seq=FIRST + start)
        peer.expect("A", ack=FIRST + 2800, window=3200)
        stack.exec("s.read(1400)")


@pytest.mark.parametrize("iss", [300, 2**32 - 1500, 2**31 - 1500])
def test_sack_blocks_follow_rfc_2018_case_3(stack, iss):
    peer = accepted(stack, sack=True, iss=iss)
    send(peer, 0, 500)
    assert send(peer, 1000, 1500) == (500, (1000, 1500))
    assert send(peer, 2000, 2500) == (500, (2000, 2500), (1000, 1500))
    assert send(peer, 3000, 3500) == (500, (3000, 3500), (2000, 2500), (1000, 1500))
    assert send(peer, 1500, 2000) == (500, (1000, 2500), (3000, 3500))
    assert send(peer, 500, 1000) == (2500, (3000, 3500))
    assert send(peer, 2500, 3000) == (3500,)
    assert stack.eval("s.read()") == STREAM[:3500]


@pytest.mark.parametrize("stamps, blocks", [(False, 4), (True, 3)])
def test_sack_blocks_fill_the_option_space_with_the_latest_first(stack, stamps, blocks):
    peer = accepted(stack, sack=True, stamps=stamps)
    for start in 600, 500, 400, 300, 200, 100:
        answer = send(peer, start, start + 10)
    assert answer == (0, (100, 110), (600, 610), (500, 510), (400, 410))[: 1 + blocks]


@pytest.mark.parametrize("iss", [300, 2**32 - 700])
@pytest.mark.parametrize(
    "earlier, again, answer",
    [
        ([(0, 500), (500, 1000)], (0, 500), (1000, (0, 500))),
        ([(0, 1000), (1500, 2000)], (0, 500), (1000, (0, 500), (1500, 2000))),
        ([(0, 500), (1000, 1500), (1500, 2000)], (1000, 1500), (500, (1000, 1500), (1000, 2000))),
        ([(0, 1000), (1500, 2000)], (500, 1500), (2000, (500, 1000))),
        ([(0, 500), (1000, 1500)], (1200, 2000), (500, (1200, 1500), (1000, 2000))),
    ],
    ids=["old", "old, beside a gap", "out of order", "partly old", "partly held"],
)
def test_a_duplicate_is_reported_once_in_the_first_block(stack, iss, earlier, again, answer):
    """RFC 2883 section 4."""
    peer = accepted(stack, sack=True, iss=iss)
    stack.exec("nic.config(resident=True)")  # the report is not worth loading its code for
    for piece in earlier:
        send(peer, *piece)
    assert send(peer, *again) == answer
    assert answer[1] not in send(peer, 3000, 3100)[1:]
    for start in range(0, 3000, 1000):
        send(peer, start, start + 1000)
    assert stack.eval("s.read()") == STREAM[:3100]


@pytest.mark.parametrize("sack, again", [(False, (0, 500)), (True, (499, 500))], ids=["no SACK", "a keep-alive"])
def test_no_duplicate_is_reported(stack, sack, again):
    peer = accepted(stack, sack=sack)
    stack.exec("nic.config(resident=True)")
    send(peer, 0, 500)
    assert send(peer, *again) == (500,)


def test_each_ack_for_a_gap_lets_in_one_more_segment(stack):
    """A sender with a full window could learn of a lost retransmission only by its timeout."""
    peer = accepted(stack, sack=True)
    windows = []
    for start in range(1460, 5840, 1460):
        peer.send("A", STREAM[start : start + 1460], seq=FIRST + start)
        windows.append(peer.received()[-1].window - peer.syn.window)
    assert windows == [1460, 2920, 4380]


def test_sack_blocks_never_take_a_segment_past_the_mss(stack):
    peer = accepted(stack, sack=True, mss=1000)
    send(peer, 100, 110)
    send(peer, 200, 210)
    stack.exec("s.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)")
    for length, blocks in (1000, 0), (989, 0), (988, 1), (980, 2):
        stack.eval(f"s.send(bytes({length}))")
        assert len(peer.expect("PA", length=length).sack) == blocks


def test_every_order_of_overlapping_segments_and_a_fin(stack):
    pieces = (0, 1100, "A"), (900, 2048, "A"), (2047, 2049, "A"), (2049, 3500, "FA")
    for port, order in enumerate(itertools.permutations(pieces), 40000):
        peer = accepted(stack, sack=True, port=port)
        answers = [send(peer, *piece) for piece in order]
        assert answers[-1] in [(3501,), (3501, (900, 1100))], order
        assert (stack.eval("s.read()"), stack.eval("s.recv(1)")) == (STREAM[:3500], b"")
    assert chunks_in_use(stack) == 0


def test_an_early_fin_waits_for_the_data_before_it(stack):
    peer = accepted(stack)
    assert send(peer, 1000, 1000, "FA") == (0,)
    assert send(peer, 0, 999) == (999,) and peer.state() == "ESTABLISHED"
    assert send(peer, 999, 1000) == (1001,) and peer.state() == "CLOSE-WAIT"


def test_reading_while_a_gap_is_open_disturbs_nothing(stack):
    peer = accepted(stack, sack=True)
    for start in range(0, 27_000, 3000):
        send(peer, start, start + 1000)
        send(peer, start + 2000, start + 3000)
        assert stack.eval("s.read()") == STREAM[start : start + 1000]
        assert send(peer, start + 1000, start + 2000) == (start + 3000,)
        assert stack.eval("s.read()") == STREAM[start + 1000 : start + 3000]


def test_early_data_and_its_fin_are_trimmed_to_the_window(stack):
    peer = accepted(stack, "server.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 2000)", sack=True)
    assert send(peer, 1000, 2400, "FA") == (0, (1000, 2000))
    assert send(peer, 0, 1000) == (2000,) and peer.state() == "ESTABLISHED"


def test_out_of_order_state_is_bounded(stack):
    peer = accepted(stack, sack=True)
    for start in range(2, 80, 2):
        assert send(peer, start, start + 1)[0] == 0
    assert stack.count("tcp_reassembly_full") == 39 - 8
    assert send(peer, 3, 4)[1] == (2, 5)  # joining ranges needs no room
    assert send(peer, 0, 16) == (17,)
    assert stack.eval("s.read()") == STREAM[:17]


def test_all_of_the_smallest_window_can_come_out_of_order(make_stack):
    stack = make_stack(config={"buffers": 4096})
    peer = accepted(stack, sack=True)
    send(peer, 0, 1000)
    send(peer, 1000, 2000)
    assert stack.eval("s.read()") == STREAM[:2000]
    edge = 2000 + peer.status()["receive_window"]
    for start in range(2060, edge, 1000):
        answer = send(peer, start, min(start + 1000, edge))
    assert answer == (2000, (2060, edge))
    assert send(peer, 2000, 2060) == (edge,)
    assert stack.eval("s.read()") == STREAM[2000:edge] and chunks_in_use(stack) == 0


def test_held_data_gives_way_when_the_heap_is_full(stack):
    peer = accepted(stack, sack=True)
    assert send(peer, 1100, 2000) == (0, (1100, 2000))
    stack.exec("rings = tcp.transport.rings; make = rings.new_buffer; rings.new_buffer = lambda _: None")
    assert send(peer, 0, 1100) == (0,) and chunks_in_use(stack) == 0  # or the same could happen at each retransmission
    stack.exec("rings.new_buffer = make")
    send(peer, 0, 1100)
    assert send(peer, 1100, 2000) == (2000,) and stack.eval("s.read()") == STREAM[:2000]


@pytest.mark.parametrize("ending", ["s.close()", "s.abort()", "s.shutdown(0)"])
def test_held_data_is_given_back(stack, ending):
    peer = accepted(stack, sack=True)
    send(peer, 5000, 6000)
    assert chunks_in_use(stack) == 2
    stack.exec(ending)
    assert chunks_in_use(stack) == 0
