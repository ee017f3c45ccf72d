"""Installing on the emulated board through its serial port, as a new user would."""

import re
import subprocess
import sys

import pytest

from support.dnsmasq import LEASED, start_dnsmasq
from support.network import BOARD_ADDRESS, require
from tcpboard import boards, paths
from tcpboard.board_port import BoardPort
from tcpboard.emulator.library import library_files

pytestmark = [pytest.mark.emulated, pytest.mark.timeout(900)]  # the emulated serial port is slow

PICO = ("--board", "w5500_evb_pico")
MAC = "02:00:00:00:00:56"


def flash(board, *options, status=0):
    command = [sys.executable, "-m", "tcpboard", "flash", "--port", board.release_port(), *options]
    result = subprocess.run(command, capture_output=True, text=True)
    assert result.returncode == status, result.stdout + result.stderr
    return result.stdout + result.stderr


def fetch(network, address):
    return network.run(require("curl", "curl"), "-sSf", f"http://{address}/", timeout=120)


@pytest.mark.smoke
def test_from_a_blank_board_to_a_served_page(make_board, network):
    dnsmasq = [require("dnsmasq", "dnsmasq-base"), "--no-daemon", "--conf-file=/dev/null", "--port=0", "--no-ping"]
    network.start(*dnsmasq, "--leasefile-ro", "--dhcp-range=192.0.2.77,192.0.2.77").expect("IP range")
    board = make_board(library=False)
    count = len([name for name in library_files() if not name.endswith(("/network.py", "socket.py"))])

    output = flash(board, *PICO, "--wait", "120")
    assert f"armv6m: {count} copied, 0 unchanged, 0 removed" in output
    assert output.endswith("The board is at http://192.0.2.77/\n")
    assert "Free heap" in fetch(network, "192.0.2.77")

    assert f"0 copied, {count} unchanged" in flash(board, "--wait", "120")  # now with the stack running
    assert "Free heap" in fetch(network, "192.0.2.77")


def test_it_says_why_there_is_no_address(make_board, network):
    board = make_board()
    assert "the link is up, but no DHCP server" in flash(board, *PICO, "--wait", "5")
    board.control("unplug")
    assert "there is no link" in flash(board, "--wait", "1")
    board.control("plug")
    assert f"http://{BOARD_ADDRESS}/" in flash(board, "--address", f"{BOARD_ADDRESS}/24", "--wait", "120")
    assert "Free heap" in fetch(network, BOARD_ADDRESS)


def test_a_wrong_board_is_explained(make_board, tmp_path):
    board = make_board()
    assert "is for an ESP32-C3, but this board is a Raspberry Pi Pico" in flash(board, "--board", "esp32_c3", status=1)
    miswired = tmp_path / "miswired.py"
    miswired.write_text(boards.load("w5500_evb_pico").source.replace("CS = 17", "CS = 13"))
    board.allow_misuse = True
    output = flash(board, "--board", miswired, status=1)
    assert "the network does not start" in output
    assert "W5500" in output


def test_a_users_endless_programs_are_kept_and_restarted(make_board):
    own = {"boot.py": b"mode = 'mine'\n", "main.py": b"import time\nstarted = mode\nwhile True:\n    time.sleep(1)\n"}
    board = make_board(own)
    assert "Kept your main.py" in flash(board, *PICO, "--wait", "0")
    board.sleep(500)
    assert board.eval("started") == "mine"
    assert {name: board.eval(f"open({name!r}, 'rb').read()") for name in own} == own


def lease_requests(network):
    """Start a DHCP server that has an address for one MAC, and another for any other."""
    dnsmasq = [require("dnsmasq", "dnsmasq-base"), "--no-daemon", "--conf-file=/dev/null", "--port=0", "--no-ping"]
    leases = "--leasefile-ro", "--dhcp-range=192.0.2.55,192.0.2.55", f"--dhcp-host={MAC},192.0.2.56"
    server = network.start(*dnsmasq, *leases)
    server.expect("IP range")
    return server


def senders(server):
    """Return the MACs, and the names, of all requests so far."""
    log = server.output
    return set(re.findall(r"(?:\w\w:){5}\w\w", log)), set(re.findall(r"DHCPACK.*:\w\w (\w+)", log))


@pytest.mark.parametrize(
    "program",
    [
        None,
        "import network, machine\nnetwork.WIZNET5K(machine.SPI(0, sck=18, mosi=19, miso=16), 17, 20).active(True)",
    ],
    ids=["the default main.py", "a program with its own wires"],
)
def test_the_board_has_its_identity_from_its_first_frame(make_board, network, program):
    server = lease_requests(network)
    board = make_board()
    if program:
        board.exec(f"with open('main.py', 'w') as file: file.write({program!r})")
    assert "192.0.2.56" in flash(board, "--hostname", "hall", "--mac", MAC, "--wait", "120").splitlines()[-1]
    assert senders(server) == ({MAC}, {"hall"})


def test_a_program_that_chooses_its_identity_is_never_on_the_network_without_it(make_board, network):
    server = lease_requests(network)
    board = make_board()
    program = f"import tcp, time\ntcp.start(mac={MAC!r}, hostname='mine')\nwhile True:\n    time.sleep(1)\n"
    board.exec(f"with open('main.py', 'w') as file: file.write({program!r})")
    flash(board, "--hostname", "overruled", "--wait", "0")
    server.expect("DHCPACK")
    assert flash(board, "--wait", "60").endswith("With your main.py the board is at 192.0.2.56\n")
    assert senders(server) == ({MAC}, {"mine"})


def test_a_boot_py_that_never_ends_does_not_lock_the_tools_out(make_board):
    board = make_board({"later.py": b"import time\nwhile True:\n    time.sleep(1)\n"}, library=False)
    board.exec("import os; os.rename('later.py', 'boot.py')")  # at power-on, USB would wait for it
    with BoardPort(board.release_port(), timeout=10) as port:
        assert [port.eval("6 * 7"), port.eval("'again'")] == [42, "again"]


def test_mip_installs_source_that_gets_a_lease_from_an_imported_module(make_board, network):
    start_dnsmasq(network)
    app = b"import tcp\nnic = tcp.start(wait=60)\nimport socket\nlistener = socket.socket()\nlistener.bind(('', 7))\n"
    board = make_board({"app.py": app, "outer.py": b"import app"}, library=False)
    mpremote = [sys.executable, "-m", "mpremote", "connect", board.release_port()]
    for step in ("mip install package.json", "cp boards/w5500_evb_pico.py :lib/tcp_board.py"):
        subprocess.run(mpremote + step.split(), cwd=paths.ROOT, check=True, capture_output=True)
    board.exec("import outer; from app import *; listener.listen(1)", timeout=600)
    assert board.eval("nic.ifconfig()[0]") == LEASED
    with network.connect((LEASED, 7)) as peer:
        board.exec("listener.accept()[0].write(b'!')")
        assert peer.recv(1) == b"!"
