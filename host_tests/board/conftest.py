"""A board with the library on its flash: an emulated W5500-EVB-Pico, if RP2040_FIRMWARE names an image, or the one
that TEST_PORT and TEST_BOARD name (support/attached.py). With neither, these tests skip.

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

A test that needs the emulator's faults or clock, or that board's pins or heap, is marked `emulated`. It may use
control() and counts(). Others make a timer with `machine.Timer(TIMER, ...)`.

The library is the `fast` build, unless TCP_PROFILE or make_board(profile=) says "small". TCP_RESIDENT=1 makes
`fast` resident, unless a test says resident=False. Code for the board can name
a global of the stack in full, as `tcp.core.engine.tasks`, and gets it under the name that the build gave it.
"""

import contextlib
import os
import time
from pathlib import Path

import pytest

from support import attached
from support import library as support_library
from support.dnsmasq import start_dnsmasq
from support.driven import PATIENCE, Driven
from support.network import BOARD_ADDRESS, open_network, require
from support.servers import keys  # noqa: F401
from tcpboard import boards, bundle, standard_modules
from tcpboard.emulator import EmulatedBoard
from tcpboard.emulator.library import BOARD, library_files
from tcpboard.errors import ToolError

PROFILE = "small" if support_library.PROFILE == "small" else "fast"
RESIDENT = os.environ.get("TCP_RESIDENT", "") not in ("", "0")
IMAGES = {"RPI_PICO": "RP2040_FIRMWARE", "W5500_EVB_PICO": "LWIP_FIRMWARE"}  # and the variables that name them


class Board(Driven, EmulatedBoard):
    emulated = True
    settings = boards.load(BOARD)

    def now_ms(self):
        return self.counts()["board_ms"]

    def await_reset(self, count):
        """Wait until the board has been reset so many times in all, and has begun its main.py."""
        deadline = time.monotonic() + PATIENCE
        while self.counts()["resets"] < count:
            assert time.monotonic() < deadline, "the board was not reset"
            time.sleep(0.05)
        self.release_port()
        self.sleep(500)


def pytest_runtest_setup(item):
    if attached.PORT and item.get_closest_marker("emulated"):
        pytest.skip("leave PORT out, for those that need the emulator's faults, clock, pins or heap")


@pytest.fixture(scope="session")
def settings():
    """The board's file."""
    return boards.load(attached.BOARD if attached.PORT else BOARD)


@pytest.fixture(scope="session")
def attachment(request):
    """The attached board's Bench and its interface, or None."""
    if not attached.PORT:
        yield None
        return
    with contextlib.ExitStack() as cleanup:
        try:
            cable = attached.find_cable(attached.CABLE)
            bench = cleanup.enter_context(attached.borrowed(attached.PORT, request.getfixturevalue("settings")))
        except ToolError as error:
            pytest.exit(f"{error.message} {error.cure}", 1)
        yield bench, cable


@pytest.fixture
def network(tmp_path, attachment):
    with attached.CabledNetwork(tmp_path, attachment[1]) if attachment else open_network(tmp_path) as network:
        yield network


def image_path(image):
    if not (path := os.environ.get(IMAGES[image])):
        pytest.skip(f"set {IMAGES[image]} to MicroPython's {image} image")
    require("node", "nodejs")
    return Path(path)


@pytest.fixture(scope="session")
def firmware():
    return image_path("RPI_PICO")


def emulated_board(cleanup, network, files, library, profile, image, resident):
    hook = {"boot.py": standard_modules.boot_program()} if image == "W5500_EVB_PICO" else {}  # as `flash` does
    ours = library_files(profile=profile, resident=resident or None) | hook if library else {}
    board = cleanup.enter_context(Board(image_path(image), network, ours | files))
    cleanup.callback(check_conduct, board)
    return board


def attached_board(bench, network, files, library, profile, image, resident):
    if profile != PROFILE:  # to copy another build takes a minute
        pytest.skip(f"say PROFILE={profile}")
    if image == "W5500_EVB_PICO" and not bench.has_network:
        pytest.skip("install an image that has TLS")
    return attached.AttachedBoard(bench, network, (bench.library(profile, resident or None) if library else {}) | files)


@pytest.fixture
def make_board(request, attachment):
    if not attachment:
        request.getfixturevalue("firmware")
    network = request.getfixturevalue("network")
    with contextlib.ExitStack() as cleanup:

        def make(files=None, library=True, profile=PROFILE, image="RPI_PICO", resident=None):
            resident = RESIDENT and profile == "fast" if resident is None else resident
            wanted = network, files or {}, library, profile, image, resident
            board = attached_board(attachment[0], *wanted) if attachment else emulated_board(cleanup, *wanted)
            board.profile, board.resident = profile if library else None, resident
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
