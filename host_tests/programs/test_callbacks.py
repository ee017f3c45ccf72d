"""Socket calls from a callback that has interrupted the stack, and a socket's own callback.

`with engine.lock:` stands for the interrupted code. faults/ has callbacks at every place in it.
"""

import errno

import pytest
from scapy.layers.inet import IP, UDP

from support.scripted import BOARD, PEER
from support.tcp_peer import PORT, Peer, accepted

UDP_SOCKET = "u = socket.socket(socket.AF_INET, socket.SOCK_DGRAM); u.bind(('', 7))"


def in_callback(stack, expression):
    stack.exec(f"with engine.lock:\n result = {expression}", poll=False)
    return stack.eval("result", poll=False)


def everything(peer, size):
    data = b""
    while len(data) < size:
        assert (segments := peer.received())
        data += b"".join(segment.data for segment in segments)
        peer.send("A")
    return data


@pytest.mark.parametrize("blocking", [True, False])
def test_writes_keep_their_order_and_their_contents(stack, blocking):
    peer = accepted(stack)
    stack.exec(f"s.setblocking({blocking}); buffer = bytearray(b'b')")
    assert in_callback(stack, "s.write('a'), s.send(buffer), s.sendall(b'c'), s.write(b'xdx', 1, 1)") == (1, 1, None, 1)
    stack.exec("buffer[0] = 0; s.write(b'e')")
    assert everything(peer, 5) == b"abcde"


def test_a_write_is_kept_when_the_send_buffer_is_full(stack):
    peer = accepted(stack)
    filled = stack.eval("s.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, 2000) or s.write(bytes(9000))")
    assert in_callback(stack, "s.write(b'more')") == 4
    assert everything(peer, filled + 4) == bytes(filled) + b"more"


def test_many_short_writes_fit_and_the_rest_are_refused(stack):
    peer = accepted(stack)
    counts = in_callback(stack, "[s.write(b'%07d\\n' % number) for number in range(600)]")
    assert counts == [8] * 512 + [None] * 88
    stack.advance(1)
    assert everything(peer, 4096) == b"".join(b"%07d\n" % number for number in range(512))
    with pytest.raises(OSError) as caught:
        in_callback(stack, "s.setblocking(True) or s.write(bytes(4097))")
    assert caught.value.errno == errno.EBUSY
    assert in_callback(stack, "s.write(bytes(4096))") == 4096


def test_writes_to_two_sockets_do_not_mix(stack):
    first, second = accepted(stack), accepted(stack, port=40001, name="t")
    in_callback(stack, "s.write('a'), t.write('b'), s.write('c'), t.write('d')")
    stack.advance(1)
    assert (everything(first, 2), everything(second, 2)) == (b"ac", b"bd")


def test_close_follows_what_was_written(stack):
    peer = accepted(stack)
    in_callback(stack, "s.write(b'bye'), s.close()")
    stack.advance(1)
    peer.expect("PA", b"bye")
    peer.expect("FA")


def test_close_with_a_linger_of_zero_resets(stack):
    peer = accepted(stack)
    stack.exec("s.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, __import__('struct').pack('ii', 1, 0))")
    in_callback(stack, "s.close()")
    stack.advance(1)
    assert ["R" in segment.flags for segment in peer.received()] == [True]


def test_a_callback_is_not_forgotten_when_the_heap_was_full_as_its_data_came(stack):
    peer = accepted(stack)
    stack.exec("import micropython\nheard = []\ns.setsockopt(1, 20, lambda sock: heard.append(sock.recv(9)))")
    stack.exec("run = engine.after_background\nrun()")
    peer.send("PA", b"news")
    with pytest.raises(MemoryError):
        stack.exec("micropython.heap_lock()\ntry:\n    run()\nfinally:\n    micropython.heap_unlock()")
    stack.exec("run()")
    assert stack.eval("heard") == [b"news"]


@pytest.mark.source_only
def test_a_write_that_the_programs_close_overtakes_does_not_reset_the_connection(stack):
    peer = accepted(stack)
    stack.exec("from tcp.transport import closing")
    in_callback(stack, "s.write(b'late'), closing.close(s._sk_connection)")
    stack.advance(1)
    peer.expect("FA")
    peer.expect_nothing()


def test_a_datagram_is_sent_and_its_error_comes_later(stack):
    stack.exec(UDP_SOCKET)
    assert in_callback(stack, f"u.sendto(b'one', ({PEER!r}, 9)), u.sendto(b'two', ({PEER!r}, 9)), u.send(b'x')")
    stack.advance(1)
    assert [bytes(frame[UDP].payload)[:3] for frame in stack.sent()] == [b"one", b"two"]
    assert stack.eval("u.getsockopt(socket.SOL_SOCKET, socket.SO_ERROR)") == errno.ENOTCONN


def test_a_read_finds_nothing_and_loses_nothing(stack):
    accepted(stack).send("PA", b"waiting")
    assert in_callback(stack, "s.read(9), s.readinto(bytearray(9)), s.readline()") == (None, None, None)
    for call in ("s.setblocking(True) or s.recv(9)", "s.shutdown(1)"):
        with pytest.raises(OSError) as caught:
            in_callback(stack, call)
        assert caught.value.errno == errno.EBUSY
    assert stack.eval("s.recv(9)") == b"waiting"


@pytest.mark.source_only  # where the stack ends depends on the size of its frames
def test_a_write_at_the_end_of_the_c_stack_is_refused_or_delivered(stack):
    peer = accepted(stack)
    stack.exec(
        """
def dive(left):
    return dive(left - 1) if left else s.write(b"x")
def floor(depth=0):
    try:
        return floor(depth + 1)
    except RuntimeError:
        return depth
taken, bottom = s.write(b"x"), floor()
s.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
for depth in range(bottom - 60, bottom + 10):
    try:
        taken += dive(depth)
    except RuntimeError:
        pass
"""
    )
    assert stack.count("out_of_stack")
    status = stack.eval("s.status()")
    assert status["unacknowledged"] + status["unsent"] == stack.eval("taken")
    stack.advance(3000)
    peer.received()
    assert peer.ack == 101 + stack.eval("taken")


def background(stack, times):
    stack.exec(f"for _ in range({times}): engine.after_background()")


def test_the_callback_runs_for_each_datagram_of_a_burst(stack):
    stack.exec(f"{UDP_SOCKET}; heard = []; u.setsockopt(socket.SOL_SOCKET, 20, lambda u: heard.append(u.recv(9)))")
    stack.inject(*(IP(src=PEER, dst=BOARD) / UDP(dport=7) / data for data in (b"a", b"b", b"c")))
    background(stack, 5)
    assert stack.eval("heard") == [b"a", b"b", b"c"]


def test_the_callback_runs_for_each_connection_of_a_burst(stack):
    stack.exec(f"server = socket.socket(); server.bind(('', {PORT})); server.listen(2); taken = []")
    stack.exec("server.setsockopt(socket.SOL_SOCKET, 20, lambda server: taken.append(server.accept()))")
    for port in (40000, 40001):
        peer = Peer(stack, port)
        peer.send("S")
        peer.expect("SA")
        peer.send("A")
    background(stack, 5)
    assert stack.eval("[address[1] for _, address in taken]") == [40000, 40001]


def test_a_callback_that_takes_nothing_waits_for_more(stack):
    peer = accepted(stack)
    stack.exec("calls = []; s.setsockopt(socket.SOL_SOCKET, 20, calls.append)")
    for number in (1, 2):
        peer.send("PA", b"data")
        background(stack, 5)
        assert stack.eval("len(calls)") == number
