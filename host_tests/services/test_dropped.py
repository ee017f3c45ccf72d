"""TCP sockets that a program drops without closing them."""

import errno

import pytest

CONNECT = """
import gc
def connect(kind=socket.socket):
    sock = kind()
    sock.setblocking(False)
    try:
        sock.connect(("192.0.2.1", 80))
    except OSError as error:
        if error.errno != errno.EINPROGRESS:
            raise
    return sock
class Subclass(socket.socket):
    pass
"""


@pytest.fixture
def limited(make_stack):
    stack = make_stack(config={"max_connections": 12}, heap="600k")
    stack.exec(CONNECT)
    return stack


@pytest.mark.parametrize("between", ["pass", "gc.collect()", "gc.collect(); kept.append([n, n])"])
def test_their_slots_come_back_and_live_sockets_stay(limited, between):
    limited.exec("kept = []; live = [connect(), connect(Subclass), connect(Subclass)]; live[2].note = 1")
    limited.exec(f"for n in range(100):\n connect()\n {between}")
    assert limited.eval("[sock.status()['state'] for sock in live]") == ["SYN-SENT"] * 3
    assert limited.count("tcp_dropped_sockets") >= 91


def test_live_sockets_meet_the_limit(limited):
    limited.exec("live = [connect() for _ in range(12)]")
    with pytest.raises(OSError, match="max_connections") as raised:
        limited.exec("connect()")
    assert (raised.value.errno, limited.count("tcp_dropped_sockets")) == (errno.ENOBUFS, 0)
    limited.exec("live[0].close(); connect()")


@pytest.mark.parametrize("between", ["pass", "gc.collect()"])
def test_a_script_that_is_run_again_gets_its_port(limited, between):
    for _ in range(5):
        limited.exec(f"s = None; {between}; s = socket.socket(); s.bind(('', 80)); s.listen(1)")
    assert len(limited.eval("tcp.connections()")) == 1


@pytest.mark.parametrize("resident", [False, True])
def test_they_are_found_long_before_they_fill_the_heap(make_stack, resident):
    stack = make_stack(heap="600k", config={"resident": resident})
    stack.exec(CONNECT)
    for _ in range(10):
        stack.exec("for _ in range(10): connect()")
        stack.advance(250)
        if resident:  # the search waits for a call of the program's
            stack.exec("socket.socket().close()")
        assert stack.eval("len(tcp.connections())") < 45
