"""The engine runs a duty when it is due, and otherwise rests. Each duty's own tests check its times."""

import pytest

from support.scripted import PEER
from support.tcp_peer import accepted

pytestmark = pytest.mark.source_only


def count_rounds(stack):
    stack.exec("rounds = []; engine.tasks.append(lambda: rounds.append(World.now))")


def test_an_idle_stack_asks_its_tasks_once_a_minute(stack):
    accepted(stack)
    stack.advance(minutes=5)
    count_rounds(stack)
    stack.advance(minutes=10)
    assert 10 <= stack.eval("len(rounds)") <= 12


@pytest.mark.parametrize("milliseconds", [0, 30, 250, 777, 59_000])
def test_a_task_runs_at_the_time_that_it_asked_for(stack, milliseconds):
    stack.advance(seconds=10)
    stack.exec(f"""
due, ran = World.now + {milliseconds}, []
def task():
    if World.now < due:
        engine.wake_in(due - World.now)
    else:
        ran.append(World.now - due)
engine.tasks.append(task)
engine.wake_in(0)
""")
    stack.advance(milliseconds + 1000)
    assert stack.eval("ran[0]") == 0


def test_the_tasks_run_within_a_tick_of_a_socket_call(stack):
    stack.exec("s = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)")
    stack.advance(seconds=10)
    count_rounds(stack)
    stack.exec(f"s.connect(('{PEER}', 9))")
    stack.advance(250)
    assert stack.eval("len(rounds)") == 1


def test_the_short_timers_of_a_stream_do_not_run_the_tasks(stack):
    peer = accepted(stack, sack=True, rtt=2)
    count_rounds(stack)
    for _ in range(200):
        stack.exec("s.write(bytes(2920))")
        stack.advance(5)
        peer.received()
        peer.send("A")
    assert stack.eval("len(rounds)") <= 1000 // 250 + 1 and not peer.status()["retransmissions"]
