"""An emulated W5500-EVB-Pico with the library on its flash. These tests skip unless RP2040_FIRMWARE names an image.

    def test_echo(board):                          # `tcp`, `nic` (192.0.2.2) and `socket` are ready on the board
        board.exec('''
            listener = socket.socket()
            listener.bind(("0.0.0.0", 7))
            listener.listen(1)
        ''')                                       # waits, and returns the output; an exception raises BoardError
        program = board.start('''
            peer, _ = listener.accept()
            peer.write(peer.read(2))
        ''')                                       # does not wait: program.read_line(), .finish(), .interrupt()
        with board.connect(7) as peer:
            peer.sendall(b"hi")
            assert peer.recv(2) == b"hi"
        program.finish()
        assert board.eval("nic.status()") == 2

    board.control("unplug")        # a fault; tcpboard/emulator/control_words.py lists the words
    board.counts()                 # frames, SPI traffic, board_ms, idle_ms; see EmulatedBoard.counts
    board.sleep(500)               # waits for so many milliseconds of board time, which is slower than the host's
    board.network                  # the Network of support/network.py, at the other end of the cable
    board.repl                     # the BoardPort; board.repl.enter_raw_repl() is a soft reset
    board.release_port()           # returns the serial port's path, free for mpremote or tcpboard

`bare_board` has run nothing yet: bare_board.bring_up(interrupt=False, portable=True) chooses the wiring, and
bring_up(static=False) leaves the address to DHCP. `make_board(files={"main.py": b"..."})` adds files to flash, and
make_board(library=False) leaves the library off. A test fails if the board crashed, or if the driver misused the
chip; one that causes misuse on purpose, as a brown-out in mid-transfer does, sets board.allow_misuse = True.

`boot()` gives a board as a user meets it: flashed, with the default main.py run, a lease of 192.0.2.2 from dnsmasq
(support/dnsmasq.py), and the status page served once. Only that main.py's names exist on it.

    board = boot(profile="small", image="W5500_EVB_PICO", files={"lib/x.py": b"..."}, dnsmasq=["--host-record=..."])
    board.heap()                   # the bytes that are free, and the largest block

The library is the `fast` build, unless TCP_PROFILE or make_board(profile=) says "small". TCP_RESIDENT=1 makes
`fast` resident, unless a test says resident=False. Code for the board can name
a global of the stack in full, as `tcp.core.engine.tasks`, and gets it under the name that the build gave it.
"""

import contextlib
import os
import re
import socket
import textwrap
import time
from pathlib import Path

import pytest
from scapy.layers.inet import IP, TCP
from scapy.layers.l2 import Ether
from scapy.packet import Raw

from support import library as support_library
from support.dnsmasq import start_dnsmasq
from support.network import BOARD_ADDRESS, HOST_ADDRESS, require
from support.servers import keys  # noqa: F401
from tcpboard import bundle, standard_modules
from tcpboard.board_port import BoardPort
from tcpboard.board_program import BoardProgram
from tcpboard.emulator import EmulatedBoard
from tcpboard.emulator.library import library_files

PROFILE = "small" if support_library.PROFILE == "small" else "fast"
RESIDENT = os.environ.get("TCP_RESIDENT", "") not in ("", "0")
PATIENCE = 120  # seconds; only a failing test waits this long
PAGE_PATIENCE_MS = 60_000  # of board time, which a busy host can make ten times slower
ETH_P_ALL = 3
IMAGES = {"RPI_PICO": "RP2040_FIRMWARE", "W5500_EVB_PICO": "LWIP_FIRMWARE"}  # and the variables that name them


class Board(EmulatedBoard):
    allow_misuse = allow_crash = False
    profile = _repl = None
    resident = False

    @property
    def repl(self):
        self._repl = self._repl or BoardPort(self.port, soft_reset=False, timeout=PATIENCE)
        return self._repl

    def release_port(self):
        if self._repl:
            self._repl.close()
            self._repl = None
        return self.port

    def bring_up(self, interrupt=True, portable=False, static=True):
        self.exec(f"""
            import tcp
            from machine import SPI, Pin
            spi = SPI(0, 24_000_000, sck=18, mosi=19, miso=16)
            nic = tcp.W5500(spi, Pin(17), Pin(20), Pin(21) if {interrupt} else None, portable={portable})
            if {self.resident}:
                nic.config(resident=True)
            nic.active(True)
            if {static}:
                nic.ifconfig(("{BOARD_ADDRESS}", "255.255.255.0", "{HOST_ADDRESS}", "{HOST_ADDRESS}"))
            tcp.install()
            import socket
        """)
        return self

    def translated(self, source):
        source = textwrap.dedent(source)
        return support_library.as_built(source, self.profile) if self.profile else source

    def exec(self, source, timeout=PATIENCE):
        return self.repl.exec(self.translated(source), timeout)

    def eval(self, expression):
        return self.repl.eval(self.translated(expression), PATIENCE)

    def start(self, source):
        return BoardProgram(self.repl, self.translated(source))

    def connect(self, port):
        return self.network.connect((BOARD_ADDRESS, port), PATIENCE)

    def sleep(self, milliseconds):
        end = self.counts()["board_ms"] + milliseconds
        while self.counts()["board_ms"] < end:
            time.sleep(0.02)

    def await_reset(self, count):
        """Wait until the board has been reset so many times in all, and has begun its main.py."""
        deadline = time.monotonic() + PATIENCE
        while self.counts()["resets"] < count:
            assert time.monotonic() < deadline, "the board was not reset"
            time.sleep(0.05)
        self.release_port()
        self.sleep(500)

    def next_numbers(self, send):
        """Return the sequence and acknowledgement numbers of the data that `send()` makes Linux send."""
        with self.network.socket(socket.AF_PACKET, socket.SOCK_RAW, socket.htons(ETH_P_ALL)) as wire:
            send()
            while True:
                frame = Ether(wire.recv(2000))
                if TCP in frame and frame[IP].src == HOST_ADDRESS and Raw in frame:
                    return frame[TCP].seq, frame[TCP].ack

    def status_page(self):
        """Return the page, as soon as the board serves it."""
        deadline = self.counts()["board_ms"] + PAGE_PATIENCE_MS
        while self.counts()["board_ms"] < deadline:
            with contextlib.suppress(OSError), self.connect(80) as server:
                server.sendall(b"GET / HTTP/1.0\r\n\r\n")
                return server.makefile("rb").read().decode()
            time.sleep(0.2)
        pytest.fail("the board serves no status page")

    def heap(self):
        for _ in range(2):  # a command's own code splits the heap, and the one before it may still be held
            self.exec("import gc, micropython; gc.collect()")
        report = self.exec("gc.collect(); micropython.mem_info()")
        free, blocks = re.search(r"free: (\d+).*max free sz: (\d+)", report, re.DOTALL).groups()
        return int(free), int(blocks) * 16


def image_path(image):
    if not (path := os.environ.get(IMAGES[image])):
        pytest.skip(f"set {IMAGES[image]} to MicroPython's {image} image")
    require("node", "nodejs")
    return Path(path)


@pytest.fixture(scope="session")
def firmware():
    return image_path("RPI_PICO")


@pytest.fixture
def make_board(firmware, network):
    with contextlib.ExitStack() as cleanup:

        def make(files=None, library=True, profile=PROFILE, image="RPI_PICO", resident=None):
            resident = RESIDENT and profile == "fast" if resident is None else resident
            hook = {"boot.py": standard_modules.boot_program()} if image == "W5500_EVB_PICO" else {}  # as `flash` does
            files = (library_files(profile=profile, resident=resident or None) | hook if library else {}) | (
                files or {}
            )
            board = cleanup.enter_context(Board(image_path(image), network, files))
            board.profile, board.resident = profile if library else None, resident
            cleanup.callback(check_conduct, board)
            cleanup.callback(board.release_port)
            return board

        yield make


def check_conduct(board):
    if board.allow_crash:
        return
    assert board.running, "the board crashed; see the captured stderr"
    assert board.allow_misuse or board.counts()["misuse"] == {}


@pytest.fixture
def boot(make_board, network):
    def boot(profile=PROFILE, image="RPI_PICO", files=None, dnsmasq=(), resident=None):
        start_dnsmasq(network, f"--dhcp-host=*:*:*:*:*:*,{BOARD_ADDRESS}", *dnsmasq)
        board = make_board(
            {"main.py": bundle.main_program()} | (files or {}), profile=profile, image=image, resident=resident
        )
        assert "Free heap" in board.status_page()
        return board

    return boot


@pytest.fixture
def bare_board(make_board):
    return make_board()


@pytest.fixture
def board(bare_board):
    return bare_board.bring_up()
