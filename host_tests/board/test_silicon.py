"""What real chips, shared buses and real boards do, on the emulated RP2040."""

import random

import pytest

from tcpboard import cli, streams

pytestmark = pytest.mark.emulated

SERVER = """
    listener = socket.socket()
    listener.bind(("0.0.0.0", 7))
    listener.listen(1)
"""

DISPLAY = """
    import rp2
    display = rp2.DMA()

    def draw(count):
        control = display.pack_ctrl(size=0, inc_write=False, treq_sel=16)
        display.config(read=bytes(count), write=spi, count=count, ctrl=control, trigger=True)
        while display.active():
            pass
"""


def echoes(board, size=8192):
    data = random.randbytes(size)
    with board.connect(7) as peer:
        program = board.start(f"""
            peer = listener.accept()[0]
            for _ in range({size // 1024}):
                peer.write(peer.read(1024))
        """)
        peer.sendall(data)
        streams.expect(peer, data)
        program.finish()


def faults(board):
    return {name: count for name, count in board.eval("tcp.counters()").items() if name.startswith(("chip_", "bus_"))}


def test_a_slow_chip_starts_and_recovers(bare_board):
    bare_board.control("slow-reset 200")
    board = bare_board.bring_up()
    board.exec(SERVER)
    echoes(board)
    board.control("brownout")
    echoes(board)
    assert faults(board)["chip_reopened"] == 1 and "chip_reset" not in faults(board)


@pytest.mark.parametrize("count", [4, 200])
def test_a_transmit_only_dma_of_another_driver_does_no_harm(board, count):
    board.exec(SERVER + DISPLAY)
    board.exec(f"with nic.hold_bus(): draw({count})")
    echoes(board)
    assert faults(board) == {}


def test_bytes_left_in_the_fifo_behind_the_stacks_back_are_cleared_by_recovery(board):
    board.allow_misuse = True
    board.exec(SERVER + DISPLAY)
    board.exec("import micropython; micropython.schedule(draw, 4)")  # no background work comes between
    board.sleep(600)
    echoes(board)
    assert faults(board)["chip_reopened"] == 1


@pytest.mark.parametrize("direction", ["receive", "transmit"])
def test_an_overrun_costs_milliseconds_and_no_frame(board, direction):
    board.exec(SERVER)
    data = random.randbytes(1400)
    with board.connect(7) as peer:
        board.exec("peer = listener.accept()[0]")
        if direction == "receive":
            board.control("overrun 1000")
        peer.sendall(data)
        board.exec("data = peer.read(1400)")
        if direction == "transmit":
            board.control("overrun 1000")
        board.exec("peer.write(data)")
        streams.expect(peer, data)
    assert faults(board) == {"bus_overrun": 1}
    assert board.counts()["longest_select_ms"] < 30  # a deferred transfer may wait 20 for the next tick
    assert not [name for name in board.eval("tcp.counters()") if "checksum" in name or "retrans" in name]
    echoes(board)


@pytest.mark.parametrize("word, mode", [("counts", 3), ("mode-0-only", 0)])
def test_start_takes_mode_3_if_the_chip_does_and_lends_the_bus_in_mode_0(bare_board, word, mode):
    board = bare_board
    board.control(word)
    board.exec("import tcp; nic = tcp.start('192.0.2.2/24'); import socket")
    assert board.counts()["spi_mode"] == mode
    board.exec("hold = nic.hold_bus(); hold.__enter__()")
    assert board.counts()["spi_mode"] == 0
    board.exec("hold.__exit__(None, None, None)")
    assert board.counts()["spi_mode"] == mode
    board.exec(SERVER)
    echoes(board)


@pytest.mark.parametrize("word, mode", [("slow-reset 200", 3), ("mode-0-only", 0)])
def test_doctor_finds_the_chip_as_start_does(bare_board, capsys, word, mode):
    bare_board.control(word)
    bare_board.control("unplug")
    assert cli.main(["doctor", "--port", bare_board.release_port(), "--wait", "0"]) == 1
    report = capsys.readouterr().out
    assert f"in SPI mode {mode}" in report and "passes up to 24 MHz" in report and "FAILED  Link" in report


def test_the_emulator_charges_for_gaps_copies_and_cache_misses(make_board):
    board = make_board(library=False)
    board.exec("""
        import machine, rp2, time, uctypes
        data, copier = bytearray(30_000), rp2.DMA()

        def microseconds(job, *arguments):
            began = time.ticks_us()
            job(*arguments)
            return time.ticks_diff(time.ticks_us(), began)

        def copy():
            copier.config(read=data, write=data, count=len(data), ctrl=copier.pack_ctrl(size=0), trigger=True)
            while copier.active():
                pass

        def write(mode):
            return microseconds(machine.SPI(0, 24_000_000, polarity=mode & 1, phase=mode & 1).write, data)

        def read_twice_over(size):
            flash = uctypes.bytearray_at(0x10000000, size)
            return sum(flash) + sum(flash)
    """)
    assert board.eval("write(0) / write(3)") == pytest.approx(9.5 / 8, rel=0.02)
    assert board.eval("microseconds(copy)") >= 30_000 / 125
    misses = board.counts()["flash_misses"]
    board.exec("read_twice_over(32768)")
    assert board.counts()["flash_misses"] - misses >= 2 * 32768 // 8


@pytest.mark.parametrize("portable", [False, True], ids=["RP2 bus", "portable bus"])
def test_the_bus_keeps_its_rate_whatever_the_program_does_to_the_clocks(bare_board, portable):
    board = bare_board.bring_up(portable=portable)
    board.exec(SERVER + "    import machine")
    for change in (
        "machine.lightsleep(50)",
        "machine.freq(200_000_000, 200_000_000)",
        "machine.freq(250_000_000, 250_000_000)",
        "machine.freq(125_000_000)",
        "nic.lightsleep(50)",
    ):
        board.exec(change)
        echoes(board, 2048)
        assert 20e6 <= board.counts()["spi_hz"] <= 24e6, change
    assert board.counts()["misuse"] == {}
