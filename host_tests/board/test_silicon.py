"""What real chips, shared buses and real boards do, on the emulated RP2040."""

import random

import pytest

from tcpboard import streams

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
