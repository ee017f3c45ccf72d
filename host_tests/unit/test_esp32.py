"""What only an ESP32 runs, on the Unix port with stand-ins. board/test_esp32.py has the real firmware."""

import ast
import subprocess

import pytest

from tcpboard import boards, bundle, paths, unix_port
from tcpboard.compiler import Variant

TWO_TIMERS = """
import sys
class Timer:
    ONE_SHOT, PERIODIC = 0, 1
    made = {}
    def __new__(cls, number):
        if number > 1:
            raise ValueError
        if number not in cls.made:
            timer = cls.made[number] = object.__new__(cls)
            timer.number, timer.mode, timer.period, timer.callback = number, 0, 0, None
        return cls.made[number]
    def __init__(self, number):
        pass
    def init(self, mode=1, period=0, callback=None):
        self.mode, self.period, self.callback = mode, period, callback
    def deinit(self):
        self.callback = None
    def __repr__(self):
        return "Timer(%d, mode=%s, period=%d)" % (self.number, ("ONE_SHOT", "PERIODIC")[self.mode], self.period)
class machine:
    Timer = Timer
sys.modules["machine"] = machine
from tcp.core.counters import counts
from tcp.core.shared_timer import SharedTimer
def on_tick(_):
    pass
shared = SharedTimer(on_tick)
def owners():
    return "".join("s" if Timer(n).callback is on_tick else "p" if Timer(n).callback else "-" for n in (0, 1))
"""


def printed(source):
    process = unix_port.start(["-c", source], stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True)
    return process.communicate(timeout=60)[0].split()


@pytest.mark.parametrize("mode, period", [(1, 100), (0, 20), (1, 21)])
def test_the_timer_moves_on_as_the_program_takes_each(mode, period):
    source = f"""
shared.init(20)
print(owners())
for number in 1, 0:
    Timer(number).init({mode}, {period}, print)
    shared.init(20)
    print(owners())
shared.init(20)
shared.deinit()
print(owners(), counts["timer_missing"], counts["timer_taken"], Timer(0).period, Timer(1).period)
"""
    before, after = " ".join(printed(TWO_TIMERS + source)).split(" tcp: the program has every timer")
    assert (before, after.partition("esp32.md ")[2]) == ("-s sp", f"pp pp 1 2 {period} {period}")


def test_a_timer_in_use_is_passed_over_and_ours_is_taken_again_after_a_stop():
    source = """
Timer(1).init(1, 0, print)  # at over 1 kHz
for _ in range(2):
    shared.init(20)
    print(owners())
    shared.deinit()
    print(owners())
print(counts.get("timer_taken"))
"""
    assert printed(TWO_TIMERS + source) == ["sp", "-p", "sp", "-p", "None"]


def test_a_spare_timer_comes_to_the_rescue_until_it_is_needed():
    source = """
shared.init(20)
shared.start_rescuer()
print(owners(), Timer(0).mode)
shared.deinit()
print(owners())
shared.init(20)
shared.start_rescuer()
Timer(1).init(1, 100, print)
shared.init(20)
shared.start_rescuer()
print(owners(), Timer(0).mode)
"""
    assert printed(TWO_TIMERS + source) == ["ss", "1", "--", "sp", "0"]


def test_each_tick_puts_the_rescue_off_until_the_program_takes_that_timer():
    source = """
shared.init(20)
shared.start_rescuer()
Timer(0).callback = None  # which only a new init() sets again
shared.init(2000)
print(owners())
Timer(0).init(1, 100, print)
shared.init(20)
print(owners(), Timer(0).period, counts.get("timer_taken"))
"""
    assert printed(TWO_TIMERS + source) == ["ss", "ps", "100", "None"]


def test_addresses_are_unsigned_where_id_is_negative():
    """There id() is the address less half of the address space."""
    source = """
import builtins, gc, sys
true_id = id
builtins.id = lambda thing: true_id(thing) - sys.maxsize - 1
from tcp.allocator import dropped
from tcp.core.places import address_of
from tcp.wire import objects
class Socket:
    pass
sock, holder = Socket(), []
sock.holder = holder
print(id(sock) < 0, address_of(sock) == true_id(sock), objects.holds_bytes(memoryview(b"a")))
print(dropped.attributes_at(address_of(sock), {address_of(Socket)})[0] is holder, dropped._instances_known)
"""
    assert printed(source) == ["True"] * 5


def test_only_one_module_calls_id():
    def calls_id(path):
        nodes = ast.walk(ast.parse(path.read_text()))
        return any(isinstance(node, ast.Call) and ast.unparse(node.func) == "id" for node in nodes)

    assert [path.name for path in paths.LIBRARY.rglob("*.py") if calls_id(path)] == ["places.py"]


def test_fast_is_lean_where_ram_is_scarce():
    lean = [name for name in boards.names() if bundle.variant_for(boards.load(name), "fast").lean]
    assert lean == ["esp32", "esp32_c3"]
    with_psram = boards.parse((paths.BOARDS / "esp32.py").read_bytes() + b'PSRAM = "quad"', "wrover.py")
    assert bundle.variant_for(with_psram, "fast") == Variant("fast", "xtensawin")
    assert bundle.variant_for(boards.load("esp32"), "small") == Variant("small", "xtensawin")
