"""Many connections that act at once must not keep their own answers from being read."""

import pytest

from support.scripted import CHECK_MS
from support.tcp_peer import accepted

CROWD = 40
# Counts the frames that are sent between one reading of the link and the next.
WATCH = """
from tcp.core import counters, engine
bursts = []
def note(last=[counters.traffic.sent]):
    bursts.append(counters.traffic.sent - last[0])
    last[0] = counters.traffic.sent
    return 0
engine.pollers.insert(0, note)
"""


@pytest.fixture
def crowd(stack):
    stack.advance(CHECK_MS)
    stack.exec("crowd = []")
    for number in range(CROWD):
        accepted(stack, port=41000 + number)
        stack.exec("crowd.append(s)")
    stack.exec(WATCH)


@pytest.mark.source_only
@pytest.mark.parametrize("call", ["each.close()", "each.send(b'x')"])
def test_a_loop_of_calls_and_then_its_retransmissions_are_broken_up_by_polls(stack, crowd, call):
    stack.exec(f"for each in crowd: {call}\nengine.poll()")
    assert stack.eval("sum(bursts)") == CROWD
    assert stack.eval("max(bursts)") <= 17
    stack.exec("bursts.clear()")
    stack.advance(400)
    stack.exec("engine.poll()")
    assert stack.eval("sum(bursts)") == CROWD
    assert stack.eval("max(bursts)") <= 2


def test_a_delayed_ack_is_on_time_while_the_timers_of_a_crowd_are_gone_through(stack):
    for number in range(CROWD):
        accepted(stack, port=41000 + number, name=f"s{number}", window=0)
        stack.exec(f"s{number}.send(b'x')")
    stack.advance(seconds=100)
    peer = accepted(stack)
    for _ in range(6):
        stack.exec("World.now += 250; engine.poll()", poll=False)  # the first slice of a round
        began = stack.now
        peer.send("PA", b"x")
        stack.advance(300)
        assert peer.expect("A", ack=peer.seq).time - began <= 42


@pytest.mark.parametrize("is_read", [True, False])
def test_in_a_crowd_a_full_window_is_acknowledged_with_its_read_or_after_the_usual_delay(stack, is_read):
    stack.exec("server = socket.socket(); server.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1400)")
    stack.exec("server.bind(('', 80)); server.listen(2); server.setblocking(False)")
    peers = [accepted(stack, port=41000 + number, name=f"s{number}") for number in range(2)]
    for _ in range(2):  # until both count as busy
        stack.inject(*(peer.segment("A", bytes(1400)) for peer in peers))
        assert stack.eval("len(s0.read() + s1.read())") == 2800
    stack.sent()
    stack.inject(*(peer.segment("A", bytes(1400)) for peer in peers))
    assert stack.sent() == []
    began = stack.now
    stack.exec("s0.read(), s1.read()" if is_read else "")
    stack.advance(100)
    answers = [(frame.ack, frame.window > 0, frame.time > began) for frame in stack.sent()]
    assert sorted(answers) == sorted((peer.seq, is_read, not is_read) for peer in peers)
