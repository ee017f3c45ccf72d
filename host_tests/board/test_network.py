"""`import network` on both official images, and the board on networks and desks as they really are."""

import os
import socket
import struct
import subprocess
import sys

import pytest

from support.checkouts import library_files
from support.dnsmasq import LEASED, start_dnsmasq
from support.mdns import ask_the_link
from support.network import BOARD_ADDRESS, HOST_ADDRESS, require
from tcpboard import bundle

WIRING = "from machine import SPI, Pin; spi = SPI({spi}, 2_000_000, mosi=Pin({mosi}), miso=Pin({miso}), sck=Pin({sck}))"


@pytest.mark.parametrize("image", ["RPI_PICO", "W5500_EVB_PICO"])
@pytest.mark.parametrize(
    "start",
    [
        "import network, socket; nic = network.WIZNET5K()",
        "import socket, network; nic = network.LAN()",
        "import usocket as socket; from network import *; {wiring}; nic = WIZNET5K(spi, Pin({cs}), Pin({reset}))",
        "import network; {wiring}; nic = network.WIZNET5K(spi, {cs}, {reset}, {interrupt}); import socket",
        "import socket, network; nic = network.WLAN(network.STA_IF)",
    ],
    ids=["WIZNET5K()", "LAN()", "pins", "numbers", "WLAN"],
)
def test_each_way_to_begin(make_board, network, settings, image, start):
    if "WLAN" in start and settings.chip.startswith("ESP32"):
        pytest.skip("use a board without Wi-Fi")
    start = start.format(wiring=WIRING.format(**vars(settings)), **vars(settings))
    start_dnsmasq(network)
    program = f"""{start}
import network, time, tcp
network.hostname("kitchen")
nic.active(True)
while not nic.isconnected():
    time.sleep_ms(50)
print(nic.ipconfig("addr4")[0], network.ipconfig("dns"), socket.getaddrinfo("kitchen", 1)[0][-1][0])
print(socket.socket is tcp.socket.socket, tcp.counters().get("out_of_stack"))
"""
    board = make_board({"app.py": b"import inner", "inner.py": program.encode()}, image=image)
    assert board.exec("import app").split() == [LEASED, HOST_ADDRESS, LEASED, "True", "None"]


def test_a_cable_straight_to_a_laptop(make_board, network):
    laptop = "169.254.7.7"
    network.run("ip", "address", "flush", "dev", "tap0")
    network.run("ip", "address", "add", f"{laptop}/16", "dev", "tap0")
    board = make_board({"main.py": bundle.main_program()})
    address = ask_the_link(network, laptop, "micropython.local")
    assert address.startswith("169.254.")
    resolved = "--resolve", f"micropython.local:80:{address}"
    assert f"<td>{address}" in network.run(require("curl", "curl"), "-sSf", *resolved, "http://micropython.local/")
    assert board.eval("nic.isconnected()") is False


def test_ntptime_and_mip_on_the_plain_image(boot, network, tmp_path):
    (tmp_path / "greeting.py").write_text("text = 'hello'")
    network.start(sys.executable, "-um", "http.server", "-b", HOST_ADDRESS, "-d", tmp_path, 80).expect("Serving")
    clock = network.socket(socket.AF_INET, socket.SOCK_DGRAM)
    clock.bind((HOST_ADDRESS, 123))
    program = boot(files=library_files("requests", "mip", "ntptime")).start("""
        import mip, ntptime, time
        mip.install("http://host.test/greeting.py")
        ntptime.host, ntptime.timeout = "host.test", 30
        ntptime.settime()
        import greeting
        print(greeting.text, time.gmtime()[:3])
    """)
    new_year_2030 = 4_102_444_800  # in seconds since 1900
    clock.settimeout(120)
    clock.sendto(struct.pack("!40xI4x", new_year_2030), clock.recvfrom(48)[1])
    assert program.finish().endswith("hello (2030, 1, 1)\n")


@pytest.mark.emulated
def test_lightsleep_lasts_and_keeps_a_connection(board):
    board.exec("import time; listener = socket.socket(); listener.bind(('', 7)); listener.listen(1)")
    with board.connect(7) as peer:
        program = board.start("""
            peer = listener.accept()[0]
            print("asleep")
            began = time.ticks_ms()
            nic.lightsleep(1000)
            print(time.ticks_diff(time.ticks_ms(), began))
        """)
        assert program.read_line() == "asleep"
        peer.sendall(b"meanwhile")
        assert 1000 <= int(program.finish()) < 1200
        board.sleep(100)
        assert board.eval("peer.status()['unread']") == 9  # so background work goes on
        board.exec("peer.write(peer.read(9))")
        assert peer.recv(9) == b"meanwhile"


def test_mpremote_can_be_told_to_leave_the_network_up(board, tmp_path):
    (tmp_path / "mpremote").mkdir()
    (tmp_path / "mpremote/config.py").write_text('commands = {"ls": "resume fs ls"}')
    board.exec("listener = socket.socket(); listener.bind(('', 7)); listener.listen(1)")
    command = [sys.executable, "-m", "mpremote", "connect", board.release_port(), "ls"]
    assert b"lib/" in subprocess.check_output(command, env=os.environ | {"XDG_CONFIG_HOME": str(tmp_path)})
    board.connect(7).close()


def test_a_network_that_boot_py_starts_comes_back_after_mpremote_and_resets_its_peers(make_board):
    board = make_board({"boot.py": f"import tcp; tcp.start('{BOARD_ADDRESS}/24')".encode()})
    board.exec("import socket; listener = socket.socket(); listener.bind(('', 7)); listener.listen(1)")
    with board.connect(7) as peer:
        serial = board.repl.transport.serial  # mpremote's own soft reset, but it would give a slow boot.py only 10 s
        serial.write(b"\x04")
        assert serial.read_until(b"raw REPL; CTRL-B to exit").endswith(b"exit")
        peer.sendall(b"anybody?")
        with pytest.raises(ConnectionResetError):
            peer.recv(1)
