"""Sockets that a program drops without closing them."""

import errno

import pytest

from support.tcp_peer import accepted, connected

HEAP = "700k"  # not resident by default, and with a block for the next table of names beside x64 code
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
tcp.connections()  # its code loads while the heap still has a block for the table of names to grow
"""


@pytest.fixture
def limited(make_stack):
    stack = make_stack(config={"max_connections": 12}, heap=HEAP)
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
    stack = make_stack(heap=HEAP, config={"resident": resident})
    stack.exec(CONNECT)
    for _ in range(10):
        stack.exec("for _ in range(10): connect()")
        stack.advance(250)
        if resident:  # the search waits for a call of the program's
            stack.exec("socket.socket().close()")
        assert stack.eval("len(tcp.connections())") < 45


@pytest.mark.parametrize("resident", [False, True])
@pytest.mark.parametrize("between", ["pass", "gc.collect()"])
def test_attempts_that_were_given_up_do_not_pile_up(make_stack, resident, between):
    stack = make_stack(heap=HEAP, config={"resident": resident})
    stack.exec(CONNECT)
    for _ in range(12):
        stack.exec(f"connect(); {between}")
        stack.advance(500)
        assert stack.eval("len(tcp.connections())") <= 3


@pytest.mark.parametrize("opening", [accepted, connected])
def test_connections_that_were_dropped_are_closed_as_others_open(make_stack, opening):
    stack = make_stack(heap=HEAP)
    peers = []
    for number in range(12):
        peers.append(opening(stack, port=40000 + number))
        stack.exec("s = None")
        stack.advance(500)
    assert sum(any("F" in segment.flags for segment in peer.received()) for peer in peers) >= 12 - 3


def test_a_crowd_that_opens_at_once_is_not_searched_for_each_connection(make_stack):
    stack = make_stack(heap="2M")
    stack.exec(CONNECT + "collections = []; collect = gc.collect; gc.collect = lambda: collections.append(collect())")
    stack.exec("live = [connect() for _ in range(256)]", poll=False)
    assert stack.eval("len(collections)", poll=False) < 20


def test_listeners_on_any_port_do_not_pile_up(limited):
    limited.exec("live = socket.socket(); live.listen(1)\nfor _ in range(500): socket.socket().listen(1)")
    assert len(limited.eval("tcp.connections()")) < 20
    assert limited.eval("live.status()['state']") == "LISTEN"


def test_the_groups_of_dropped_udp_sockets_come_back(limited):
    limited.exec("""
def member(number):
    sock = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
    sock.setsockopt(socket.IPPROTO_IP, socket.IP_ADD_MEMBERSHIP, bytes((239, 1, 1, number, 0, 0, 0, 0)))
    return sock
live = member(0)
for number in range(1, 100):
    member(number)
""")
    groups = limited.eval("list(tcp.ip.host.groups)")
    assert len(groups) <= 64 and {bytes((239, 1, 1, 0)), bytes((239, 1, 1, 99))} <= set(groups)
