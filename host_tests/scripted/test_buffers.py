"""The buffer policy (transport/budget.py): no connection stalls another, and every window that is offered is kept."""

import errno

import pytest

from support.scripted import BOARD
from support.tcp_peer import accepted, error_of, set_option

FULL = bytes(1460)
SCRAP = 256
BUDGETS = [4096, 49152]


def send_window(peer, window):
    for at in range(0, window, len(FULL)):
        peer.send("A", FULL[: window - at])
    peer.stack.advance(40)
    return peer.received()[-1]


def hogs(stack, count=8):
    """Spend the budget: on data that the program does not read, and on data for peers that have gone."""
    for number in range(count):
        hog = accepted(stack, port=41000 + number, name=f"hog{number}")
        send_window(hog, hog.syn.window)
        stack.exec(f"hog{number}.write(bytes(40_000))")
    stack.sent_raw()
    assert stack.eval("member(tcp.transport.budget.state, 'chunks')") == stack.claimed()


@pytest.mark.parametrize("buffers", BUDGETS)
def test_every_window_that_was_offered_can_be_filled_at_once(make_stack, buffers):
    stack = make_stack(config={"buffers": buffers})
    peers = [accepted(stack, port=41000 + number, name=f"s{number}") for number in range(20)]
    for peer in peers:
        stack.exec(f"{peer.name}.write(bytes(40_000))")
    for peer in peers:
        assert peer.syn.window >= SCRAP
        assert send_window(peer, peer.syn.window).ack == peer.seq
    queued = sum(row["unread"] + row["unsent"] + row["unacknowledged"] for row in stack.eval("tcp.connections()"))
    assert queued <= buffers + 2 * SCRAP * len(peers)


@pytest.mark.parametrize("flags", ["A", "RA"])
def test_ack_and_reset_count_at_the_edge_that_was_offered_before_the_budget_was_spent(stack, flags):
    """BSD and lwIP put SND.NXT in a segment with no data, and the data before it may be lost."""
    peer = accepted(stack)
    hogs(stack)
    stack.exec("s.send(b'answer')")
    peer.expect("PA", b"answer", window=peer.syn.window)
    peer.send(flags, seq=peer.seq + peer.syn.window)
    if flags == "A":
        assert peer.status()["unacknowledged"] == 0
    else:
        peer.expect("A", ack=301)  # a challenge, which the peer answers with an exact reset


def test_one_unread_byte_each_leaves_room_for_a_reader(stack):
    for number in range(42):
        accepted(stack, port=41000 + number, name=f"s{number}").send("PA", b"x")
    peer = accepted(stack)
    window = peer.syn.window
    for _ in range(3):
        send_window(peer, window)
        assert len(stack.eval("s.recv(9999)")) == window
        window = peer.received()[-1].window
    assert window > len(FULL)


def test_windows_leave_the_last_eighth_of_the_budget_to_senders(stack):
    for number in range(8):
        peer = accepted(stack, port=41000 + number, name=f"s{number}")
        for _ in range(8):  # a receiver that is moving earns more
            send_window(peer, peer.status()["receive_window"])
            stack.exec(f"while s{number}.read(9999): pass")
    assert stack.claimed() == 48 - 48 // 8


def test_a_few_bytes_claim_no_chunk(stack):
    peer = accepted(stack, window=0)
    peer.send("FA", b"unread")
    stack.exec("s.send(b'unsent')")
    assert stack.claimed() == 0 and stack.eval("s.recv(9)") == b"unread"


@pytest.mark.parametrize("more", [100, 3000], ids=["within a scrap", "into chunks"])
def test_unacknowledged_bytes_move_intact_when_a_scrap_is_outgrown(stack, more):
    peer = accepted(stack, set_option("IPPROTO_TCP", "TCP_NODELAY", 1, on="server"))
    stack.exec("s.send(bytes(range(200)))")
    peer.send("A", ack=251, window=0)
    assert stack.eval(f"s.send(b'x' * {more})") == more
    peer.received()
    peer.send("A", ack=251)
    assert b"".join(segment.data for segment in peer.received()) == bytes(range(150, 200)) + b"x" * more


@pytest.mark.parametrize("ending", ["FA", "R"])
def test_a_finished_receiver_claims_only_for_what_is_unread(stack, ending):
    peer = accepted(stack)
    send_window(peer, 3000)
    peer.send(ending)
    assert stack.claimed() == 3
    assert stack.eval("s.recv(2900)") == bytes(2900) and stack.claimed() == 0
    assert stack.eval("s.recv(999)") == bytes(100)


@pytest.mark.parametrize("buffers", BUDGETS)
def test_a_greeting_goes_at_once_when_the_budget_is_spent(make_stack, buffers):
    stack = make_stack(config={"buffers": buffers})
    hogs(stack)
    peer = accepted(stack)
    stack.exec("s.sendall(b'hello')")
    peer.expect("PA", b"hello")


def finished_uploads(stack, count):
    """Each of these connections keeps the window that it has earned."""
    for number in range(count):
        peer = accepted(stack, port=41000 + number, name=f"s{number}")
        for _ in range(3):
            send_window(peer, peer.status()["receive_window"])
            stack.exec(f"s{number}.recv(99_999)")


def test_idle_windows_leave_whole_segments_to_a_sender(stack):
    finished_uploads(stack, 24)
    accepted(stack)
    assert stack.eval("s.send(bytes(9000))") >= 2 * len(FULL)


def test_a_sender_keeps_whole_segments_when_the_budget_shrinks_below_the_offered_windows(stack):
    finished_uploads(stack, 12)
    accepted(stack)
    stack.exec("nic.config(buffers=32768)")
    assert stack.claimed() > 32
    assert [stack.eval(f"{name}.send(bytes(9000))") for name in ("s", "s9", "s10", "s11")] == [2048, 1024, 1024, SCRAP]


@pytest.mark.parametrize("quiet_ms, taken_in", [(0, len(FULL)), (200, 0)])
def test_a_read_among_moving_receivers_first_takes_in_what_waits_in_the_link(stack, quiet_ms, taken_in):
    """Otherwise reads would open every window while the chip's buffer fills."""
    one, other = peers = [accepted(stack, port=41000 + number, name=f"s{number}") for number in range(2)]
    for peer in peers:
        peer.send("A", FULL)
        stack.exec(f"{peer.name}.recv(9999)")
    stack.inject(one.segment("A", FULL), other.segment("A", b"x"))
    stack.advance(quiet_ms)
    stack.inject(other.segment("A", FULL), poll=False)
    assert stack.eval("(s0.readinto(bytearray(9)), s1.status()['unread'])", poll=False) == (9, 1 + taken_in)


def test_peers_that_do_not_read_leave_a_third_of_the_budget(stack):
    for number in range(12):
        accepted(stack, port=41000 + number, name=f"s{number}", window=0)
        stack.exec(f"s{number}.settimeout(0.01 * ({number} % 2)); s{number}.send(bytes(40_000))")
    assert stack.claimed() == 32


def test_non_blocking_sendall_is_all_or_nothing_when_the_budget_is_spent(stack):
    peer = accepted(stack, window=1000)
    hogs(stack)
    assert error_of(stack, "s.sendall(bytes(3000))") == errno.EAGAIN
    assert (peer.status()["unsent"], peer.status()["unacknowledged"]) == (0, 0)


def test_non_blocking_sendall_may_pass_a_small_window_beside_another_connection(stack):
    accepted(stack, port=1, name="other")
    peer = accepted(stack, window=2920)
    stack.exec("s.sendall(bytes(9000))")
    assert peer.status()["unsent"] == 9000 - 2920


def test_poll_says_writable_only_if_the_budget_has_room(stack):
    peer = accepted(stack, window=0)
    hogs(stack)
    stack.exec("poller = select.poll(); poller.register(s, select.POLLOUT)")
    assert stack.eval("poller.poll(0)") and stack.eval("s.send(bytes(9000))") == SCRAP
    assert not stack.eval("poller.poll(0)")
    peer.send("A", window=1000)
    peer.received()
    peer.send("A", window=1000)
    assert stack.eval("poller.poll(0)")


def test_a_lost_window_update_does_not_hang_a_polling_writer_when_the_budget_is_spent(stack):
    peer = accepted(stack, window=0)
    hogs(stack)
    stack.exec("poller = select.poll(); poller.register(s, select.POLLOUT)")
    stack.exec("while poller.poll(0): s.send(b'data' * 999)")
    stack.advance(seconds=1)
    peer.expect("A", b"d", seq=101)
    peer.received()
    peer.send("A", ack=101, window=9000)
    assert peer.received()[0].data.startswith(b"data")


def test_discarding_reopens_a_closed_window_when_the_budget_is_spent(stack):
    hogs(stack)
    peer = accepted(stack)
    assert send_window(peer, peer.syn.window).window == 0
    stack.exec("s.shutdown(socket.SHUT_RD)")
    assert peer.expect("A").window > len(FULL)
    assert send_window(peer, len(FULL)).ack == peer.seq


def test_a_stream_earns_a_large_window_beside_idle_connections(stack):
    for number in range(4):
        accepted(stack, port=41000 + number, name=f"s{number}")
    peer = accepted(stack)
    for _ in range(6):
        send_window(peer, peer.status()["receive_window"])
        stack.exec("s.recv(99_999)")
    assert peer.syn.window <= 3072 and peer.status()["receive_window"] >= 6 * len(FULL)


def test_a_trickle_earns_no_large_window(stack):
    accepted(stack, port=1, name="other")
    peer = accepted(stack)
    for _ in range(8):
        send_window(peer, 100)
        stack.exec("s.recv(999)")
    assert peer.status()["receive_window"] <= peer.syn.window


def test_a_window_that_has_held_a_segment_goes_on_holding_one_when_the_budget_is_spent(stack):
    """Linux waits 200 ms before it uses a window that is smaller than its segments."""
    peer = accepted(stack)
    hogs(stack)
    stack.exec("nic.config(buffers=4096)")
    for _ in range(3):
        send_window(peer, peer.status()["receive_window"])
        stack.exec("s.recv(99_999)")
        assert peer.received()[-1].window >= len(FULL)


@pytest.mark.parametrize("address", ["127.0.0.1", BOARD])
@pytest.mark.parametrize("there, back", [(9000, 0), (26_000, 0), (0, 26_000), (14_000, 14_000)])
def test_a_program_can_write_to_itself_before_it_reads(stack, address, there, back):
    stack.exec(f"""
server, client = socket.socket(), socket.socket()
server.bind(("", 7))
server.listen(1)
client.connect(("{address}", 7))
s = server.accept()[0]
client.sendall(b"a" * {there})
s.sendall(b"b" * {back})
""")
    assert stack.eval(f"s.read({there}), client.read({back})") == (b"a" * there, b"b" * back)


def test_a_window_that_was_never_wide_gives_its_second_chunk_back(make_stack):
    """It keeps half of its largest window, which a sender uses without waiting."""
    stack = make_stack(config={"buffers": 16384})
    accepted(stack, set_option("SOL_SOCKET", "SO_RCVBUF", 2048, on="server"), port=1, name="other")
    peer = accepted(stack)
    windows = []
    for budget in 16384, 16384, 4096, 4096:
        stack.exec(f"nic.config(buffers={budget})")
        send_window(peer, peer.status()["receive_window"])
        stack.exec("s.recv(99_999)")
        windows.append(peer.status()["receive_window"])
    assert windows[1:] == [2048, 1024, 1024]
