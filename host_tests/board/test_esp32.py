"""Threads, timers and a heap in areas, on an attached ESP32. `pytest -s` prints the figures for docs/esp32.md."""

import random
import socket

import pytest
from scapy.layers.inet import ICMP, IP

from support.network import BOARD_ADDRESS
from support.servers import start_web_server
from tcpboard import streams

pytestmark = pytest.mark.timeout(900)

THREADS = """
import _thread, time
going, ended = True, _thread.allocate_lock()
ended.acquire()

def compute():
    while going:
        pass
    ended.release()

def sleep():
    while going:
        time.sleep_ms(30)
    ended.release()

def stop(sock):
    global going
    going = False

stopper = tcp.socket.socket()
stopper.bind(("", 9))
stopper.listen(1)
stopper.setsockopt(1, 20, stop)
"""
ON_A_THREAD = """
import _thread, gc, socket, time
def on_a_thread(job, size):
    outcome = []
    def run():
        try:
            outcome.append(job())
        except RuntimeError as error:
            outcome.append(str(error))
    _thread.stack_size(size)
    _thread.start_new_thread(run, ())
    while not outcome:
        time.sleep_ms(50)
    time.sleep_ms(50)  # until its stack is free again
    return outcome[0]

def fetch():
    with socket.socket() as server:
        server.connect(socket.getaddrinfo("host.test", 80)[0][-1])
        server.write(b"GET /3000 HTTP/1.0\\r\\n\\r\\n")
        return server.read()[-10:]
"""


@pytest.fixture(autouse=True)
def only_there(settings):
    if not settings.chip.startswith("ESP32"):
        pytest.skip("name an ESP32 with PORT and BOARD")


def answered_pings(board, count):
    answered = 0
    with board.network.socket(socket.AF_INET, socket.SOCK_RAW, socket.IPPROTO_ICMP) as asker:
        asker.settimeout(30)  # the first ping loads code, beside threads that compute
        for _ in range(count):
            asker.sendto(bytes(ICMP()), (BOARD_ADDRESS, 0))
            try:
                answered += IP(asker.recv(99)).src == BOARD_ADDRESS  # not the host's own word that nobody answers
            except TimeoutError:
                continue
    return answered


@pytest.mark.parametrize("main", ["ended.acquire()", "while going: time.sleep_ms(100)", "pass", "while going: pass"])
def test_the_network_goes_on_beside_the_smallest_thread(boot, main):
    board = boot()
    for work in "compute", "sleep":
        board.exec(THREADS + "_thread.stack_size(4096)")
        program = board.start(f"_thread.start_new_thread({work}, ())\nprint('started')\n{main}")
        assert program.read_line() == "started"
        assert answered_pings(board, 5) == 5
        assert board.status_page().endswith("</table>")
        board.connect(9).close()
        assert program.finish() == ""
        board.exec("while going: time.sleep_ms(20)\nstopper.close()")
    assert "internal_error" not in board.eval("tcp.counters()")


@pytest.mark.parametrize("nap_ms", [0, 25])
def test_a_thread_that_starts_amid_traffic_never_catches_a_callback_at_work(boot, nap_ms):
    board = boot()
    board.exec(THREADS + f"def late():\n    time.sleep_ms({nap_ms})\n    compute()")
    program = board.start("""
        from _thread import *
        time.sleep_ms(1000)
        start_new_thread(late, ())
        for _ in range(20):
            time.sleep_ms(20)
        going = False
        ended.acquire()
        print("ended")
    """)
    with board.network.socket(socket.AF_INET, socket.SOCK_RAW, socket.IPPROTO_ICMP) as asker:
        for _ in range(400):
            asker.sendto(bytes(ICMP() / bytes(1400)), (BOARD_ADDRESS, 0))
            board.sleep(5)
    assert program.read_line() == "ended"


def test_a_socket_call_on_any_thread_works_or_says_why_not(boot, network, keys):
    board = boot()
    start_web_server(network, keys)
    board.exec(ON_A_THREAD + "gc.threshold(3000)")  # a collection at the deepest call is what overruns a stack
    outcomes = {size: board.eval(f"on_a_thread(fetch, {size})") for size in (4096, 5120, *range(7168, 10241, 256))}
    refusal = "too little C stack for the network: see _thread.stack_size()"
    assert set(outcomes.values()) == {refusal, b"0123456789"}
    assert (outcomes[5120], outcomes[10240]) == (refusal, b"0123456789")
    assert board.status_page().endswith("</table>")


@pytest.mark.parametrize("interrupt", [True, False], ids=["INT", "no INT"])
def test_a_program_may_take_every_timer(bare_board, interrupt):
    board = bare_board.bring_up(interrupt)
    count = 2 if board.settings.chip.startswith("ESP32-C") else 4
    board.exec(f"import machine, time\ntimers, ticks = [], [0] * {count}")
    for number in reversed(range(count)):
        said = board.exec(f"""
            def tick(_, number={number}):
                ticks[number] += 1
            timers.append(machine.Timer({number}, period=100, callback=tick))
            time.sleep_ms(600)
            assert nic.isconnected()
        """)
        assert answered_pings(board, 20) == 20 if number else "the program has every timer" in said
    moves = {2: 2, 4: 3}[count]  # of four, the program takes the rescuer's before the stack needs it
    assert board.eval("[tcp.counters()[name] for name in ('timer_taken', 'timer_missing')]") == [moves, 1]
    program = board.start("while nic.isconnected(): time.sleep_ms(20)")
    assert answered_pings(board, 5) == 5
    program.interrupt()
    board.exec("nic.active(False)\nnic.config(timer='thread')\nnic.active(True)")
    assert answered_pings(board, 20) == 20
    board.exec("before = ticks[:]\ntime.sleep_ms(2000)\nsince = [now - then for now, then in zip(ticks, before)]")
    assert board.eval("since") == pytest.approx([20] * count, abs=1)


def test_a_timer_that_the_program_had_first_is_left_alone(bare_board):
    bare_board.exec("""
        import machine, time
        ticks = []
        try:
            timer = machine.Timer(3, period=100, callback=ticks.append)
        except ValueError:
            timer = machine.Timer(1, period=100, callback=ticks.append)
    """)
    board = bare_board.bring_up()
    assert answered_pings(board, 3) == 3
    board.exec("ticks.clear()\ntime.sleep_ms(1000)\ncount = len(ticks)")
    assert board.eval("count") == pytest.approx(10, abs=1)


def test_tls_fits_beside_30_kb_of_the_programs_data(boot, network, keys):
    board = boot()
    start_web_server(network, keys)
    board.sleep(2000)
    board.exec("import esp32, gc\ngc.collect()")
    left = board.eval("[region[1:3] for region in esp32.idf_heap_info(esp32.HEAP_DATA)]")
    print(f"\nheap {board.heap()}; ESP-IDF's {sum(free for free, _ in left)}, in one block {max(left)[1]}")
    board.exec("import requests\nheld = [bytearray(1000) for _ in range(30)]")
    for _ in range(12):
        assert board.eval("requests.get('https://host.test/2000').content") == b"0123456789" * 200


def test_streams_do_not_make_the_heap_grow(boot):
    board = boot()
    size = "gc.mem_alloc() + gc.mem_free() - max(region[2] for region in esp32.idf_heap_info(esp32.HEAP_DATA))"
    board.exec("""
        import esp32, gc, socket, time
        held = [bytearray(1000) for _ in range(25)]
        listener, buffer = socket.socket(), bytearray(2048)
        listener.bind(("", 7))
        listener.listen(1)
    """)
    board.exec(f"gc.collect()\nbefore = {size}")
    program = board.start("""
        peer = listener.accept()[0]
        for _ in range(128):
            peer.write(buffer, peer.readinto(buffer))
    """)
    with board.connect(7) as peer:
        for _ in range(8):
            peer.sendall(data := random.randbytes(32 * 1024))
            streams.expect(peer, data)
        program.finish()
    board.exec(f"gc.collect()\nafter = {size}")
    assert board.eval("after - before") < 1000  # what is allocated between the terms of the sum


def test_a_light_asyncio_echo_forces_no_collections(boot):
    board = boot()
    program = board.start("""
        import asyncio, gc
        async def echo(reader, writer):
            global collections
            await asyncio.sleep(1)
            gc.collect()
            collections, earlier = 0, 0
            for _ in range(60):
                writer.write(await reader.readexactly(32))
                await writer.drain()
                collections += gc.mem_alloc() < earlier
                earlier = gc.mem_alloc()
            ended.set()
        async def main():
            await asyncio.start_server(echo, "0.0.0.0", 7)
            print("serving")
            await ended.wait()
        ended = asyncio.Event()
        asyncio.run(main())
    """)
    assert program.read_line() == "serving"
    with board.connect(7) as peer:
        for _ in range(60):
            peer.sendall(bytes(32))
            streams.expect(peer, bytes(32))
            board.sleep(40)
    program.finish()
    print(f"\n{board.eval('collections')} collections")
    assert board.eval("collections") <= 5  # the budget looks at the heap once a second
