"""Background work leaves the program its callbacks, its share of the core, and its console."""

import contextlib
import socket
import threading

import pytest
from scapy.layers.inet import ICMP

from support.network import BOARD_ADDRESS

pytestmark = pytest.mark.timeout(900)

SPIN = """
import time
def spin(milliseconds):
    rounds, began = 0, time.ticks_ms()
    while time.ticks_diff(time.ticks_ms(), began) < milliseconds:
        rounds += 1
    return rounds
"""
FREE_ENTRIES = """
import micropython
def free_entries():
    taken = 0
    try:
        while True:
            micropython.schedule(id, 0)
            taken += 1
    except RuntimeError:
        return taken
"""


@contextlib.contextmanager
def repeating(job):
    done = threading.Event()

    def repeat():
        while not done.is_set():
            with contextlib.suppress(OSError):
                job()

    thread = threading.Thread(target=repeat)
    thread.start()
    try:
        yield
    finally:
        done.set()
        thread.join()


def ping(board, seconds):
    with board.network.socket(socket.AF_INET, socket.SOCK_RAW, socket.IPPROTO_ICMP) as asker:
        asker.settimeout(seconds)
        asker.sendto(bytes(ICMP()), (BOARD_ADDRESS, 0))
        return asker.recv(99)


def test_a_programs_timer_fires_after_a_long_call(board):
    board.exec("""
        import machine, time
        fired = []
        timer = machine.Timer(TIMER, period=250, mode=machine.Timer.ONE_SHOT, callback=fired.append)
        max(range(250_000))
        time.sleep_ms(300)
    """)
    assert board.eval("len(fired)") == 1


@pytest.mark.parametrize("work", ["max(range(250_000))", "for _ in tcp.core.engine.attempts(800): pass"])
def test_the_stack_takes_at_most_two_entries_of_the_schedulers_queue(board, work):
    """The work is done in a callback, during which no other runs."""
    ping(board, 60)
    board.exec(f"{FREE_ENTRIES}\ndef crowded(_):\n    global free\n    {work}\n    free = free_entries()")
    with repeating(lambda: ping(board, 0.02)):
        board.exec("micropython.schedule(crowded, 0)\nfor _ in range(9): pass")
    assert board.eval("free") >= 8 - 2


@pytest.mark.parametrize("interrupt", [True, False])
def test_the_stack_goes_on_after_its_tick_was_dropped(bare_board, interrupt):
    board = bare_board.bring_up(interrupt=interrupt)
    board.exec(f"{FREE_ENTRIES}\ndef crowd(_):\n    free_entries()\n    max(range(100_000))")
    with repeating(lambda: ping(board, 0.02)):  # so that the pin's callback is dropped too
        board.exec("micropython.schedule(crowd, 0)\nfor _ in range(9): pass")
    board.sleep(3000)
    assert ping(board, 60)


def test_a_client_that_reloads_the_page_leaves_the_program_over_half(boot):
    board = boot()
    board.exec(SPIN)
    alone = board.eval("spin(2000)") / 2000
    pages = []

    def reload():
        with board.connect(80) as server:
            server.sendall(b"GET / HTTP/1.0\r\n\r\n")
            pages.append(server.makefile("rb").read())

    with repeating(reload):
        spins = [board.eval("spin(6000)")]
        while board.is_esp32 and len(pages) < 3 and len(spins) < 5:  # an emulated one takes a second for a page
            spins.append(board.eval("spin(6000)"))
    share = sum(spins) / len(spins) / 6000 / alone
    print(f"share {share:.2f}, {len(pages)} pages")
    assert len(pages) >= 3 and all(page.endswith(b"</table>") for page in pages)
    assert share > 0.5


def test_loading_code_leaves_the_programs_file_calls_alone(boot):
    board = boot(resident=False)
    board.exec("import os, time\nos.mkdir('logs')\nos.chdir('logs')\nfor n in range(3): open('f%d' % n, 'w').close()")
    with repeating(board.status_page):
        board.exec("""
            began = time.ticks_ms()
            while time.ticks_diff(time.ticks_ms(), began) < 6000:
                os.rename("f0", "moved")
                os.rename("moved", "f0")
                os.stat("f1")
        """)
    assert board.eval("sorted(os.listdir())") == ["f0", "f1", "f2"]


@pytest.mark.emulated
def test_a_deep_program_sees_nothing_of_background_work(boot):
    """At each depth but the last two, where MicroPython has no room to begin any callback."""
    board = boot()
    board.exec(
        SPIN
        + """
def dive(left, milliseconds):
    global bottom
    bottom += 1
    began = time.ticks_ms()
    while time.ticks_diff(time.ticks_ms(), began) < milliseconds:
        pass
    if left > 1:
        dive(left - 1, milliseconds)
bottom = 0
try:
    dive(999, 0)
except RuntimeError:
    pass
def nest(levels):
    return levels and nest(levels - 1)
def deep_in_its_calls(sock):
    nest(6)
    sock.recv(99)
listener = tcp.socket.socket(2, 2)
listener.bind(("", 7))
listener.setsockopt(1, 20, deep_in_its_calls)
"""
    )

    def knock():
        with board.network.socket(socket.AF_INET, socket.SOCK_DGRAM) as knocker:
            knocker.sendto(b"x", (BOARD_ADDRESS, 7))
        ping(board, 0.2)

    with repeating(knock):
        printed = board.exec("dive(bottom - 2, 500)", timeout=600)
    assert printed == ""
    counters = board.eval("tcp.counters()")
    assert counters.get("out_of_stack") or counters.get("background_skipped")
    assert "Free heap" in board.status_page()


@pytest.mark.emulated
def test_nothing_can_live_where_a_full_c_stack_overruns_the_heap(board):
    board.exec("""
        held, highest = None, 0
        try:
            while True:
                held = held, None
                highest = max(highest, id(held))
        except MemoryError:
            held = None
    """)
    assert 0x20040000 - 1024 < board.eval("highest") < 0x20040000 - 256


def test_a_blocking_call_in_a_callback_wakes_for_its_answer(bare_board):
    """No other callback runs meanwhile, so nothing but the call itself can notice the frame."""
    board = bare_board.bring_up()
    board.exec("""
        import micropython, time
        asked = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        asked.bind(("", 7))
        asked.settimeout(20)
        def wait(_):
            global heard
            heard = [asked.recv(9) for _ in range(3)]
    """)
    # What a callback prints may stay in the USB buffer until it ends.
    program = board.start("print('waiting')\ntime.sleep_ms(50)\nmicropython.schedule(wait, 0)\ntime.sleep_ms(1)")
    assert program.read_line() == "waiting"
    with board.network.socket(socket.AF_INET, socket.SOCK_DGRAM) as asker:
        for data in b"a", b"b", b"c":
            board.sleep(300)
            asker.sendto(data, (BOARD_ADDRESS, 7))
    assert program.finish() == ""
    assert board.eval("heard") == [b"a", b"b", b"c"]


@pytest.mark.emulated
def test_resident_background_work_needs_no_file_and_no_collector(boot):
    board = boot(profile="fast", resident=True, dnsmasq=["--dhcp-option=option:T1,12"])
    board.exec("""
        import os, tcp_status
        tcp.socket.getaddrinfo("host.test", 80)
        os.rename("/lib", "/gone")
        tcp_status.gc = tcp_status.page.gc = None
    """)
    before = board.eval("tcp.counters()")
    board.allow_misuse = True
    for word in "unplug", "plug", "brownout":
        board.control(word)
        board.sleep(4000)
    assert ping(board, 60) and "Free heap" in board.status_page()
    board.sleep(13_000)
    after = board.eval("tcp.counters()")
    assert after["dhcp_leases"] > before["dhcp_leases"] and after["chip_reopened"]
    assert "internal_error" not in after
