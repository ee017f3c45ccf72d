"""What the buffers and the reads take of the program's heap."""

import pytest

from support.tcp_peer import accepted

PIECE = bytes(500)  # the harness needs heap for each segment too
MEASURES = """
import gc, struct

def used():
    gc.collect()
    return gc.mem_alloc()

def set_aside(size):
    global room
    room = [None] * (size // struct.calcsize("P"))

def leave_only_the_room():
    global ballast
    ballast = None
    for size in 16_000, 500, 8:
        try:
            while True:
                ballast = ballast, bytearray(size)
        except MemoryError:
            pass
    room.clear()  # which frees it even if a stale pointer to it is left on the C stack
"""


def flow(stack, peer, seconds):
    """Keep a stream moving, and return the last window."""
    for _ in range(4 * seconds):
        for _ in range(min(peer.status()["receive_window"] // len(PIECE), 12)):
            peer.send("A", PIECE)
        stack.exec("while s.read(1000): pass")
        stack.advance(250)
    return peer.received()[-1].window


@pytest.mark.parametrize("resident", [False, True])
def test_the_budget_gives_way_while_the_program_is_short_of_heap(make_stack, resident):
    stack = make_stack(setup=MEASURES + "set_aside(24_000)", config={"resident": resident})
    peer = accepted(stack)
    assert flow(stack, peer, 1) > 13_000
    stack.exec("leave_only_the_room()")
    assert 1460 <= flow(stack, peer, 3) <= 10_000
    stack.exec("ballast = None")
    assert flow(stack, peer, 3) > 13_000
    assert not stack.count("tcp_no_buffer")


@pytest.mark.source_only
def test_idle_windows_leave_a_stream_its_share_of_a_short_heap(make_stack):
    stack = make_stack(config={"resident": False})
    for number in range(30):
        accepted(stack, port=41000 + number, name=f"idle{number}")
    stack.advance(seconds=3)
    peer = accepted(stack)
    stack.exec("tcp.allocator.heap.free_bytes = lambda enough: 45_000\ntcp.transport.budget._follow_heap()")
    assert stack.eval("tcp.transport.budget.state.chunks") < 48
    assert stack.eval("s.send(bytes(20_000))") >= 4 * peer.status()["mss"]


@pytest.mark.source_only
def test_a_sender_keeps_a_chunk_when_the_budget_shrinks_below_its_own_window(make_stack):
    stack = make_stack(config={"resident": False})
    peer = accepted(stack)
    flow(stack, peer, 1)
    stack.exec("tcp.allocator.heap.free_bytes = lambda enough: 9000\ntcp.transport.budget._follow_heap()")
    assert stack.eval("tcp.transport.budget.state.chunks") < 8 < stack.claimed()
    assert stack.eval("s.send(bytes(5000))") == 1024


@pytest.mark.source_only
def test_spare_buffers_go_as_the_budget_shrinks_below_them(make_stack):
    stack = make_stack(config={"resident": False})
    peer = accepted(stack)
    flow(stack, peer, 1)
    assert stack.eval("tcp.transport.rings.state.spare_chunks") > 4
    stack.exec("tcp.allocator.heap.free_bytes = lambda enough: 0\ntcp.transport.budget._follow_heap()")
    assert stack.eval("tcp.transport.rings.state.spare_chunks") == 0


def test_spare_buffers_return_to_the_heap_within_a_second(make_stack):
    stack = make_stack(setup=MEASURES)
    peer = accepted(stack)
    for _ in range(30):
        peer.send("A", PIECE)
    stack.exec("while s.read(1000): pass")
    busy = stack.eval("used()")
    stack.advance(seconds=1)
    assert busy - stack.eval("used()") >= 13_000


@pytest.mark.source_only
def test_spare_buffers_outlast_a_connection_only_if_such_come_often(make_stack):
    stack = make_stack()
    stack.advance(seconds=1)
    kept = []
    for number in range(3):
        peer = accepted(stack, port=40000 + number)
        stack.exec("s.write(bytes(1400))")
        peer.received()
        peer.send("A")
        peer.send("R")
        kept.append(stack.eval("tcp.transport.rings.has_spares()"))
        stack.advance(100)
    assert kept == [False, True, True]


@pytest.mark.only_in("small")
def test_rare_code_leaves_when_the_last_connection_has_ended(make_stack):
    stack = make_stack()
    stack.advance(seconds=1)
    stack.exec("import sys; loaded = lambda: {name.split('.')[-1] for name in sys.modules}")
    peer = accepted(stack)
    stack.exec("s.write(bytes(1400)); tcp.transport.opening.shortage()")
    stack.advance(seconds=2)
    rare = {"_retransmi", "_capacity"}
    assert rare <= stack.eval("loaded()")
    peer.send("R")
    assert rare.isdisjoint(stack.eval("loaded()"))


@pytest.mark.parametrize("call", ["s.read(90_000)", "s.read()", "s.readline()"])
def test_a_read_needs_twice_its_result(make_stack, call):
    room = 2 * 90_000 + 30_000  # the rest is for the window, the pieces' overhead and the gaps between them
    stack = make_stack(setup=MEASURES + f"set_aside({room})", config={"resident": False})
    peer = accepted(stack)
    peer.send("A", b"first\n")
    stack.exec("s.setblocking(True); s.readline(); s.read(0)")  # which loads the code
    for turn in range(1, 91):
        stack.inject(peer.segment("FA" if turn == 90 else "A", b"x" * 1000), after=turn)
    # The harness must neither free frames nor record any, and the stack is to pack the heap as it does a board's.
    stack.exec("frames = World.inbox[:]; link.transmit = lambda *_: None; tcp.core.features.cramped = True")
    stack.exec("leave_only_the_room()")
    assert stack.eval(f"len({call})") == 90_000


def test_a_large_recv_needs_only_its_result(make_stack):
    stack = make_stack(setup=MEASURES + "set_aside(18_000)")
    peer = accepted(stack)
    data = bytes(range(250)) * 48
    for at in range(0, len(data), 1000):
        peer.send("A", data[at : at + 1000])
    stack.exec("s.recv(7); link.transmit = lambda *_: None; leave_only_the_room()")
    stack.exec("got = s.recv(99_999); ballast = None")
    assert stack.eval("got") == data[7:]


def test_after_a_burst_a_write_still_needs_no_heap(stack):
    """A tick in a burst leaves the heap's gaps for the next call to fill."""
    peer = accepted(stack)
    for _ in range(20):
        peer.send("A", b"x")
    stack.exec("import micropython; s.write(b'first'); link.transmit = lambda *_: None")
    stack.advance(250)
    stack.exec(
        "written = 0\nmicropython.heap_lock()\ntry: written = s.write(b'more')\nfinally: micropython.heap_unlock()"
    )
    assert stack.eval("written") == 4


def test_a_first_write_that_finds_the_heap_full_keeps_no_claim(stack):
    earlier = accepted(stack, port=41000, name="earlier")
    stack.exec("import micropython; block = bytes(2000); earlier.send(block)")
    earlier.received()
    accepted(stack)
    earlier.send("R")  # its ring is spare now, so the next write gets as far as its claim
    stack.exec("micropython.heap_lock()\ntry: s.send(block)\nexcept MemoryError: pass\nmicropython.heap_unlock()")
    assert stack.count("repairs") == 1
    stack.exec("s.abort(); earlier.abort()")
    assert stack.claimed() == 0


@pytest.mark.source_only
def test_time_wait_keeps_to_four_records_only_while_the_heap_is_short(make_stack):
    stack = make_stack(config={"resident": False})
    port = 41000
    for free, kept in (0, 4), (200_000, 8):  # two more fill the round, and then it grows
        stack.exec(f"tcp.allocator.heap.free_bytes = lambda enough: {free}\ntcp.transport.budget._follow_heap()")
        for port in range(port + 1, port + 7):  # noqa: B020
            peer = accepted(stack, port=port)
            stack.exec("s.close()")
            peer.expect("FA")
            peer.send("FA")
            peer.expect("A")
        waiting = stack.eval("[each['remote'][1] for each in tcp.connections() if each['state'] == 'TIME-WAIT']")
        assert len(waiting) == kept and port in waiting


@pytest.mark.source_only
def test_with_next_to_no_heap_a_new_connection_takes_no_chunk_until_there_is_more(make_stack):
    stack = make_stack(config={"resident": False})
    stack.exec("tcp.allocator.heap.free_bytes = lambda enough: free\nfree = 6000")
    accepted(stack, port=41000, name="first").send("PA", b"GET")
    stack.advance(seconds=2)
    stack.exec("first.abort()")
    peer = accepted(stack)
    assert peer.syn.window == 256
    stack.exec("free = 200_000")
    for _ in range(3):
        peer.send("PA", bytes(200))
        assert len(stack.eval("s.recv(999)")) == 200
        stack.advance(seconds=1)
    assert peer.status()["receive_window"] > 1460


@pytest.mark.only_in("small")
def test_rare_code_leaves_after_a_connection_that_moved_no_data(make_stack):
    stack = make_stack()
    stack.advance(seconds=1)
    peer = accepted(stack)
    stack.exec("import sys; tcp.transport.opening.shortage()")
    stack.advance(seconds=2)
    assert stack.eval("'tcp._capacity' in sys.modules")
    peer.send("R")
    stack.advance(seconds=1)
    assert not stack.eval("'tcp._capacity' in sys.modules")
