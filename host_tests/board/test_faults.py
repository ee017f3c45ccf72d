"""Faults, restarts and floods on the emulated RP2040, with the real timer, interrupt, DMA and scheduler."""

import contextlib
import itertools
import random
import socket
import threading
import time

import pytest

from faults import floods
from tcpboard import streams

SERVER = """
    import gc, machine, micropython, time
    listener = socket.socket()
    listener.bind(("0.0.0.0", 7))
    listener.listen(1)
    buffer = bytearray(2048)

    def echo(size):
        while size:
            size -= peer.write(buffer, peer.readinto(buffer, min(size, len(buffer))))

    def spin(milliseconds):
        turns, end = 0, time.ticks_add(time.ticks_ms(), milliseconds)
        while time.ticks_diff(end, time.ticks_ms()) > 0:
            turns += 1
        return turns
"""


@pytest.fixture
def peer(board):
    """Linux's end of a connection whose other end is `peer` on the board."""
    board.exec(SERVER)
    with board.connect(7) as peer:
        board.exec("peer = listener.accept()[0]")
        yield peer
    board.exec("if tcp.core.engine.last_error: raise tcp.core.engine.last_error")
    assert "out_of_stack" not in board.eval("tcp.counters()")


def echo(board, peer, size=8192, midway=lambda: None):
    data = random.randbytes(size)
    program = board.start(f"echo({size})")
    peer.sendall(data)
    streams.expect(peer, data[:2048])
    midway()
    streams.expect(peer, data[2048:])
    program.finish()


@contextlib.contextmanager
def flooding(board, peer, kinds, per_second):
    """Put frames on the board's own cable, at a rate in board time, for at most two minutes."""
    rcv_nxt, snd_una = board.next_numbers(lambda: peer.sendall(b"?"))
    mac, _ = board.eval("(nic.config('mac'), peer.read(1))")
    words = floods.tcb_words(peer.getsockname()[1], snd_una, rcv_nxt + 1)
    frames = itertools.cycle([kind(number, mac, words) for number in range(600) for kind in kinds])
    cable = board.network.socket(socket.AF_PACKET, socket.SOCK_RAW)
    cable.bind(("tap0", 0))
    over = threading.Event()

    def flood():
        cable.send(floods.INTRODUCTION)
        sent_until, end = board.counts()["board_ms"], time.monotonic() + 120
        while not over.wait(0.005) and time.monotonic() < end:
            due = int((board.counts()["board_ms"] - sent_until) * per_second / 1000)
            sent_until += due * 1000 / per_second
            for frame in itertools.islice(frames, min(due, 100)):
                cable.send(frame)

    thread = threading.Thread(target=flood)
    thread.start()
    try:
        yield
    finally:
        over.set()
        thread.join()


@pytest.mark.emulated
@pytest.mark.parametrize(
    "words, counter",
    [
        (["unplug", "plug"], "link_downs"),
        (["brownout"], "chip_reopened"),
        (["wrong-length 2000"], "chip_bad_length"),
        (["lose-send-ok 1"], "chip_timeout"),
        (["hang-send"], "chip_timeout"),
        (["bus-zeros 300"], "chip_lost"),
        (["bus-ones 300"], "chip_lost"),
    ],
    ids=lambda value: "" if isinstance(value, str) else value[0],
)
def test_a_fault_in_mid_transfer_loses_nothing(board, peer, words, counter):
    def strike():
        for word in words:
            board.control(word)
            board.sleep(400)

    board.allow_misuse = counter in ("chip_reopened", "chip_lost")
    echo(board, peer, 48 * 1024, strike)
    assert board.eval("tcp.counters()")[counter]


@pytest.mark.emulated
@pytest.mark.parametrize("word", ["lose-edge 3", "cut-int", "brownout"])
def test_an_idle_board_recovers_in_the_background(board, peer, word):
    board.control(word)
    for _ in range(3):
        board.connect(7).close()
    echo(board, peer)


@pytest.mark.emulated
def test_soft_resets_and_restarts_leave_nothing_behind(board):
    for _ in range(3):
        board.exec(SERVER)
        with board.connect(7):
            board.repl.enter_raw_repl()
        quiet = board.counts()["spi_transactions"]
        board.sleep(100)
        assert board.counts()["spi_transactions"] == quiet
        board.bring_up()
    for _ in range(20):  # the RP2040 has 16 alarms and 12 DMA channels
        board.exec("""
            nic.active(False)
            nic.active(True)
            nic = tcp.W5500(spi, Pin(17), Pin(20), Pin(21))
            nic.ifconfig(("192.0.2.2", "255.255.255.0", "192.0.2.1", "192.0.2.1"))
            nic.active(True)
        """)
    board.exec(SERVER)
    board.connect(7).close()
    assert "bus_without_dma" not in board.eval("tcp.counters()")
    board.exec("nic.active(False)")
    quiet = board.counts()["spi_transactions"]
    board.sleep(100)
    assert board.counts()["spi_transactions"] == quiet


@pytest.mark.emulated
@pytest.mark.parametrize("flood", floods.FLOODS, ids=lambda flood: flood.__name__)
def test_the_program_keeps_half_of_the_core_under_a_flood(board, peer, flood):
    board.exec("alone = []; micropython.schedule(lambda _: alone.append(spin(100) * 5), 0)")  # nothing interrupts it
    with flooding(board, peer, [flood], 4000):
        board.sleep(300)  # modules load
        share = board.eval("spin(500) / alone[0]")
    print(flood.__name__, share)
    counts = board.counts()
    assert counts["frames_in"] + counts["overflow_drops"] > 1000  # the flood did come
    assert share >= 0.5


@pytest.mark.emulated
def test_a_transfer_finishes_under_a_flood(board, peer):
    within_its_pace = {"fast": 300, "small": 100}[board.profile]
    with flooding(board, peer, floods.FLOODS[:-1], within_its_pace):
        echo(board, peer, 32 * 1024)


@pytest.mark.emulated
@pytest.mark.parametrize("work", ["spin(100_000)", "peer.read(1)", "time.sleep(100)"])
def test_ctrl_c_reaches_the_program_under_a_flood(board, peer, work):
    with flooding(board, peer, floods.FLOODS[:-1], 4000):
        for turn in range(8):
            program = board.start(f"print('working'); {work}")
            program.read_line()
            board.sleep(5 + turn)
            program.interrupt()
    echo(board, peer)


@pytest.mark.parametrize("heap", ["free", "full"])
def test_ctrl_c_inside_background_work_reaches_the_program(board, peer, heap):
    program = board.start(f"""
        import select, sys
        terminal = select.poll()
        terminal.register(sys.stdin, select.POLLIN)
        terminal.ipoll(0)

        def dawdle():
            tcp.core.engine.tasks.remove(dawdle)
            print("inside")
            if {heap == "full"}:
                micropython.heap_lock()
            while True:
                terminal.ipoll(0)  # USB is served by the scheduler, which a callback holds up

        tcp.core.engine.tasks.append(dawdle)
        tcp.core.engine.wake_in(0)
        try:
            while True:
                pass
        finally:
            if {heap == "full"}:
                micropython.heap_unlock()
    """)
    assert program.read_line() == "inside"
    program.interrupt(20)
    echo(board, peer)
    assert board.eval("tcp.counters()")["repairs"]


def test_a_full_schedule_queue_does_not_stop_the_stack(board, peer):
    board.exec("""
        def crowd(_):
            try:
                while True:
                    micropython.schedule(id, 0)
            except RuntimeError:
                print("full")
                spin(60)  # ticks and edges are lost meanwhile
    """)
    program = board.start("micropython.schedule(crowd, 0); spin(1)")
    assert program.read_line() == "full"
    board.connect(7).close()
    program.finish()
    board.connect(7).close()


def test_a_timer_callback_is_served_or_refused(board, peer):
    board.exec("""
        outcomes = set()

        def meddle(_):
            try:
                listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
                outcomes.add(0)
            except OSError as error:
                outcomes.add(error.errno)

        timer = machine.Timer(TIMER, period=7, callback=meddle)
    """)
    echo(board, peer, 32 * 1024)
    board.exec("with nic.hold_bus(): spin(20)")  # machine code lets no callback in, so the echo may never be caught out
    assert board.eval("timer.deinit() or sorted(outcomes)") == [0, 16]  # EBUSY


def test_another_device_shares_the_bus(board, peer):
    settings = board.eval("str(spi)")
    program = board.start("""
        while not peer.status()["unread"]:
            with nic.hold_bus():
                spi.init(baudrate=1_000_000, phase=1)
                spi.write(buffer[:200])
    """)
    board.sleep(50)
    peer.sendall(b"x")
    program.finish()
    assert board.eval("peer.read(1)") == b"x"
    echo(board, peer)
    assert board.eval("str(spi)") == settings


@pytest.mark.emulated
def test_a_full_heap_under_a_flood_loses_nothing(board, peer):
    data = random.randbytes(4096)
    with flooding(board, peer, floods.FLOODS[:-1], 300):
        program = board.start("""
            def hoard():
                chain = None
                for size in (256, 32, 1):
                    try:
                        while True:
                            chain = (chain,) * size
                    except MemoryError:
                        pass
                print("full")
                spin(400)

            hoard()
        """)
        assert program.read_line(120) == "full"
        peer.sendall(data)
        program.finish(120)
    assert board.eval("peer.read(4096)") == data
    echo(board, peer)
