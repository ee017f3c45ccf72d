"""Consoles, callbacks and raw sockets on the emulated RP2040, with others' code unchanged."""

import os
import re
import socket
import struct
from pathlib import Path

import pytest

from support.cases import HOST_TESTS
from support.checkouts import library_files
from support.network import HOST_ADDRESS

PASSWORD = "secret"
TICKER = """
import machine
ticks = interruptions = 0
def tick(_):
    global ticks, interruptions
    interruptions += tcp.core.engine.busy()
    print("<%d>" % ticks, end="")
    ticks += 1
timer = machine.Timer(TIMER, period=47, callback=tick)
"""
# Left to chance, the timer could keep in step with the loop and never find the lock held.
CHATTER = """
lines = 0
while ticks < 15 or interruptions < 3:
    print("[%d]" % lines, end="")
    lines += 1
    rows = tcp.connections()  # which holds the lock in bytecode, and at first imports on a deep C stack
    if lines % 4 == 0:
        with tcp.core.engine.lock:
            seen = ticks
            while ticks == seen:
                pass
timer.deinit()
for _ in range(9):  # a jump for each tick that may still be in the scheduler's queue
    pass
print("=%d %d=" % (ticks, lines), end="")
"""


def check_chatter(text):
    """Everything that the program and the timer printed is there, each in its order."""
    ticks, lines = map(int, re.search(r"=(\d+) (\d+)=", text).groups())
    assert re.findall(r"<(\d+)>", text) == list(map(str, range(ticks)))
    assert re.findall(r"\[(\d+)\]", text) == list(map(str, range(lines)))


def assert_no_errors(board):
    assert not {"internal_error", "out_of_stack", "background_skipped"} & set(board.eval("tcp.counters()"))


class WebRepl:
    """The browser's side. It fails on anything that is not a whole, plain frame (RFC 6455 section 5.2)."""

    TEXT, BINARY = 0x81, 0x82

    def __init__(self, board):
        self.peer = board.connect(8266)
        self.peer.settimeout(40)
        self.peer.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self.stream = self.peer.makefile("rb")
        self.peer.sendall(b"GET / HTTP/1.1\nConnection: Upgrade\nUpgrade: websocket\nSec-WebSocket-Key: a\n\r\n")
        assert b" 101 " in self.stream.readline()
        while self.stream.readline().strip():
            pass
        self.until("Password: ")
        self.type(PASSWORD + "\r")
        self.until("WebREPL connected\r\n>>> ")

    def send(self, kind, data):
        size = bytes([0x80 | len(data)]) if len(data) < 126 else b"\xfe" + struct.pack("!H", len(data))
        self.peer.sendall(bytes([kind]) + size + bytes(4) + data)

    def receive(self, kind):
        first, size = self.stream.read(2)
        assert first == kind and size <= 126
        return self.stream.read(size if size < 126 else int.from_bytes(self.stream.read(2)))

    def type(self, text):
        self.send(self.TEXT, text.encode())

    def until(self, pattern):
        text = ""
        while not re.search(pattern, text):
            text += self.receive(self.TEXT).decode()
            assert len(text) < 5000, text
        return text

    def close(self):
        self.stream.close()
        self.peer.close()


@pytest.fixture
def webrepl_board(make_board):
    """It waits at the ordinary prompt. The plain image has no `websocket`."""
    board = make_board(library_files("webrepl"), image="W5500_EVB_PICO").bring_up()
    board.stand_in_for_wifi()
    board.exec(f"import webrepl; webrepl.start(password={PASSWORD!r})")
    board.repl.transport.exit_raw_repl()
    return board


def test_webrepl_takes_lines_ctrl_c_and_a_file(webrepl_board):
    console = WebRepl(webrepl_board)
    for number in range(10):
        console.type(f"{number} * 1001\r")
        console.until(f"\n{number * 1001}\r\n>>> ")
    for key in "'typed'.upper()\r":
        console.type(key)
    console.until("'TYPED'\r\n>>> ")

    for waiting in ("pass", "time.sleep(9)", "input()") + ("print(1)",) * 5:
        console.type(f"import time; exec('print(6 * 7)\\nwhile True: {waiting}')\r")
        console.until("42\r\n")
        console.type("\x03")
        console.until("KeyboardInterrupt: \r\n>>> ")

    data = bytes(range(251)) * 20
    console.send(console.BINARY, struct.pack("<2sBBQLH64s", b"WA", 1, 0, 0, len(data), 4, b"sent"))
    assert console.receive(console.BINARY) == b"WB\0\0"
    for at in range(0, len(data), 1024):
        console.send(console.BINARY, data[at : at + 1024])
    assert console.receive(console.BINARY) == b"WB\0\0"
    console.type("open('sent', 'rb').read() == bytes(range(251)) * 20\r")
    console.until("True\r\n>>> ")

    console.close()
    webrepl_board.sleep(200)
    console = WebRepl(webrepl_board)
    console.type("[name for name in tcp.counters() if 'error' in name or 'stack' in name or 'skip' in name]\r")
    assert "\n[]\r\n" in console.until("\r\n>>> ")
    console.close()


def test_a_timer_prints_to_webrepl_while_the_program_does(webrepl_board):
    console = WebRepl(webrepl_board)
    console.type("\x05")  # paste mode
    for line in webrepl_board.translated(TICKER + CHATTER).splitlines():
        console.until("=== $")
        console.type(line + "\r")
    console.until("=== $")
    console.type("\x04")
    check_chatter(console.until(r"=\d+ \d+="))
    console.close()


@pytest.mark.parametrize("blocking", [True, False])
def test_a_timer_prints_to_a_socket_while_the_program_does(board, blocking):
    board.exec("listener = socket.socket(); listener.bind(('', 23)); listener.listen(1)")
    with board.connect(23) as peer:
        program = board.start(
            f"import os\nclient = listener.accept()[0]\nclient.setblocking({blocking})\nos.dupterm(client)\n"
            f"{TICKER}{CHATTER}assert os.dupterm(None) is client\nclient.close()"
        )
        program.finish()
        with peer.makefile() as stream:
            check_chatter(stream.read())
    assert_no_errors(board)


@pytest.mark.emulated  # all features at once need more heap than a C3 has
@pytest.mark.smoke
def test_the_public_calls_outlast_the_build(board):
    assert board.exec((HOST_TESTS / "programs/public_calls.py").read_text()).strip() == "all used"


def test_uping(make_board):
    path = Path(os.environ.get("CHECKOUTS", ""), "uping/uping.py")
    if not path.is_absolute() or not path.exists():
        pytest.skip("set CHECKOUTS to a folder with uping/uping.py, Shawwwn's uPing")
    board = make_board({"lib/uping.py": path.read_bytes()}).bring_up()
    board.exec("import uping")
    output = board.exec(f"uping.ping({HOST_ADDRESS!r})")
    assert re.findall(rf"84 bytes from {HOST_ADDRESS}: icmp_seq=(\d), ttl=64", output) == list("1234")
    assert board.eval(f"uping.ping({HOST_ADDRESS!r}, count=2, size=3000, quiet=True)") == (2, 2)
    assert board.eval("uping.ping('192.0.2.99', count=1, timeout=100, quiet=True)") == (1, 0)
    assert_no_errors(board)
