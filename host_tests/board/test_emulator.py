"""The emulator's faults, seen from the SPI bus by a few lines of MicroPython and no library."""

import socket
import subprocess
import sys

import pytest

from tcpboard.errors import ToolError

pytestmark = pytest.mark.emulated

CHIP = """
    from machine import SPI, Pin
    spi = SPI(0, 24_000_000, sck=18, mosi=19, miso=16)
    cs, interrupt, edges = Pin(17, Pin.OUT, value=1), Pin(21, Pin.IN), []
    interrupt.irq(edges.append, Pin.IRQ_FALLING)

    def transfer(block, address, write, data):
        frame = bytearray((address >> 8, address & 255, block << 3 | write << 2)) + data
        cs(0); spi.write_readinto(frame, frame); cs(1)
        return int.from_bytes(frame[3:], "big")

    def read(block, address, size=1): return transfer(block, address, 0, bytes(size))
    def write(block, address, *data): transfer(block, address, 1, bytes(data))

    def send():
        write(1, 0x24, *(read(1, 0x24, 2) + 60).to_bytes(2, "big"))
        write(1, 0x01, 0x20)
        __import__("time").sleep_ms(1)
        send_ok = read(1, 0x02) & 0x10
        write(1, 0x02, 0xFF)
        return bool(send_ok)

    write(0, 0x18, 1)  # SIMR
    write(1, 0x00, 0xA4, 0x01)  # MACRAW for broadcasts and one MAC alone; OPEN
"""
VERSION, STATUS, RECEIVED = "read(0, 0x39)", "read(1, 0x03)", "read(1, 0x26, 2)"


@pytest.fixture
def chip(make_board):
    board = make_board({"note.txt": b"hello"}, library=False)
    board.exec(CHIP)
    return board


def broadcast(board):
    wire = board.network.socket(socket.AF_PACKET, socket.SOCK_RAW)
    wire.sendto(b"\xff" * 6 + b"\x02" * 6 + b"\x88\xb5" + bytes(86), ("tap0", 0))
    board.sleep(5)


def test_files_survive_a_soft_reset(chip):
    chip.exec("with open('note.txt', 'a') as note: note.write(' again')")
    chip.repl.enter_raw_repl()
    assert chip.eval("open('note.txt').read()") == "hello again"


def test_bus_faults_and_brownout(chip):
    for word, version in [("bus-zeros 1e9", 0), ("bus-ones 1e9", 255), ("bus-ones 0", 4), ("bus-limit 12e6", 2)]:
        chip.control(word)
        assert chip.eval(VERSION) == version
    chip.exec("spi.init(baudrate=12_000_000)")
    assert chip.eval(STATUS) == 0x42
    chip.control("brownout")
    assert chip.eval(STATUS) == 0


def test_cable_faults_and_a_wrong_length(chip):
    for fault, cure in [("unplug", "plug"), ("loss 1", "loss 0")]:
        chip.control(fault)
        broadcast(chip)
        chip.control(cure)
    assert chip.eval(RECEIVED) == 0
    chip.control("wrong-length 9999")
    broadcast(chip)
    broadcast(chip)
    assert chip.eval(f"({RECEIVED}, read(3, 0, 2), read(3, 102, 2))") == (204, 9999, 102)


def test_send_faults(chip):
    chip.control("lose-send-ok 1")
    assert chip.eval("(send(), send())") == (False, True)
    chip.control("hang-send")
    assert chip.eval("(send(), send())") == (False, False)
    chip.exec("write(1, 0x01, 0x10); write(1, 0x01, 0x01)")
    assert chip.eval("send()")
    assert chip.counts()["frames_out"] == 3
    assert chip.counts()["misuse"] == {"SEND before the last one finished": 1}
    chip.allow_misuse = True


@pytest.mark.parametrize(("word", "level", "edges"), [("counts", 0, 1), ("lose-edge 1", 0, 0), ("cut-int", 1, 0)])
def test_interrupt_faults(chip, word, level, edges):
    chip.control(word)
    broadcast(chip)
    assert chip.eval("(interrupt(), len(edges))") == (level, edges)


def test_an_unaligned_access_crashes_the_board(make_board, capfd):
    board = make_board(library=False)
    board.allow_crash = True
    board.start("""
        @micropython.viper
        def fault(address: int) -> int:
            return ptr32(address)[0]
        __import__("time").sleep_ms(100)
        fault(0x20000001)
    """)
    with pytest.raises(ToolError, match="has stopped"):
        board.sleep(5000)
    assert "not 32 bit aligned" in capfd.readouterr().err


COUNTING_MAIN = b"""
import machine, time
with open("starts", "a") as file:
    file.write("%d %d," % (machine.reset_cause() == machine.WDT_RESET, time.ticks_ms() < 1000))
"""


@pytest.mark.parametrize("cause", ["machine.reset()", "machine.WDT(timeout=500)", "mpremote", "the pin"])
def test_a_reset_starts_the_board_again_with_its_files(make_board, cause):
    board = make_board({"main.py": COUNTING_MAIN}, library=False)
    board.exec("import machine; left = 1")
    board.sleep(1000)
    if cause == "mpremote":
        subprocess.run([sys.executable, "-m", "mpremote", "connect", board.release_port(), "reset"], check=True)
    elif cause == "the pin":
        board.control("reset")
    else:
        board.start(cause)
    board.await_reset(1)
    assert board.eval("(open('starts').read(), 'left' in globals())") == (f"0 1,{int(cause != 'the pin')} 1,", False)
    board.sleep(1000)
    assert board.counts()["resets"] == 1


def test_a_clock_that_the_chip_is_not_made_for_is_misuse(chip):
    chip.allow_misuse = True
    chip.exec(f"import machine; machine.lightsleep(10); {VERSION}")
    assert chip.counts()["spi_hz"] == 62_500_000
    assert chip.counts()["misuse"] == {"SPI clock above 33.3 MHz": 4}


def test_a_thread_ends_the_emulator_with_the_reason(make_board, capfd):
    board = make_board(library=False)
    board.allow_crash = True
    board.start("import _thread, time; time.sleep_ms(100); _thread.start_new_thread(print, ())")
    with pytest.raises(ToolError, match="has stopped"):
        board.sleep(5000)
    assert "the second core is not emulated" in capfd.readouterr().err
