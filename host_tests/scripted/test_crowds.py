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
