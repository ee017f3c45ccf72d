"""`import network` and `import socket`: the files that `flash` adds for them, and what they give."""

import subprocess
import textwrap
from contextlib import closing

import pytest

from support.network import BOARD_ADDRESS
from support.stand_in_board import StandInBoard
from tcpboard import paths, standard_modules, unix_port
from tcpboard.board_files import BoardFiles
from tcpboard.board_port import BoardPort

BOOT = standard_modules.boot_program()
ESP32_BOOT = b"# This file is executed on every boot (including wake-boot from deepsleep)\n#import esp\n"


@pytest.fixture
def install(network, tmp_path, monkeypatch):
    """Return the board's files after installing over `present`."""

    def install(present, built_in_network=False):
        if built_in_network:
            monkeypatch.setattr(standard_modules, "_HAS_NETWORK", "print(True)")
        (board.flash / "lib").mkdir(exist_ok=True)
        for name, content in present.items():
            (board.flash / name).write_bytes(content)
        with BoardPort(board.port) as port:
            standard_modules.install(port, BoardFiles(port))
        return board.files()

    with closing(StandInBoard(network, tmp_path / "flash")) as board:
        yield install


def test_ours_are_added_or_brought_up_to_date(install):
    assert install({"lib/socket.py": standard_modules.MARK + b", an older one"}) == standard_modules.modules()


def test_the_users_own_are_kept_and_not_hidden(install, capsys):
    own = {"lib/network.py": b"mine = 1", "lib/socket.mpy": b"M"}
    assert install(own) == own | {"lib/usocket.py": standard_modules.modules()["lib/usocket.py"]}
    assert "Kept your /lib/network.py" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("before", "after"),
    [(None, BOOT), (ESP32_BOOT, ESP32_BOOT + b"\n" + BOOT), (ESP32_BOOT + b"x = 1", None), (b"# mine", None)],
)
def test_boot_py_is_written_only_where_it_is_not_the_users(install, capsys, before, after):
    present = {"lib/tcp_boot.py": b""} | ({"boot.py": before} if before else {})
    for _ in range(2):
        assert install(present, True)["boot.py"] == (after or before)
        present = {}
    assert ("Put `import tcp_boot` first" in capsys.readouterr().out) == (not after)


WIFI_FIRMWARE = """
import sys, usocket
class network:
    PHY_LAN8720, PHY_W5500, STAT_GOT_IP = 1, 2, 1010
    name = "mpy-esp32"
    WLAN = lambda: "radio"
    LAN = lambda **wiring: "the firmware's"
    def hostname(name=None):
        network.name = name or network.name
        return network.name
sys.modules["network"] = firmware = network
import tcp_boot
"""


def test_on_an_esp32_the_thread_module_is_the_firmwares_and_tells_of_a_thread_before_it_runs(network):
    source = """
        import _thread
        from _thread import *
        ended = allocate_lock()
        ended.acquire()
        print(_thread.has_started_one, get_ident is _thread.built_in.get_ident, isinstance(ended, LockType))
        start_new_thread(lambda first, second: (print(_thread.has_started_one, first, second), ended.release()), (1, 2))
        ended.acquire()
    """
    on_esp32 = (
        "class esp32_sys:\n platform, modules = 'esp32', sys.modules\nsys.modules['sys'] = esp32_sys\nimport tcp_boot"
    )
    prelude = WIFI_FIRMWARE.replace("import tcp_boot", on_esp32)
    program = network.micropython(source, prelude=prelude, search_path=[paths.FIRMWARE / "lib"])
    assert program.finish().splitlines() == ["False True True", "True 1 2"]


def test_real_wifi_and_its_sockets_stay_as_they_are_until_the_cable_is_asked_for(network):
    source = """
        import network as n, socket
        from socket import *
        n.hostname("hall")
        print(n.WLAN(), n.STAT_GOT_IP, socket is usocket.socket, "tcp" in sys.modules)
        import socket
        print(n.LAN(phy_type=n.PHY_LAN8720), socket.socket is usocket.socket)
        nic = n.WIZNET5K()
        import tcp
        print(n.WLAN(), socket.socket is tcp.socket.socket, nic.config("hostname"), n.LAN() is nic)
        n.hostname("attic")
        print(nic.config("hostname"), firmware.name)
    """
    program = network.micropython(source, prelude=WIFI_FIRMWARE, search_path=[paths.FIRMWARE / "lib"])
    assert program.finish().splitlines() == [
        "radio 1010 True False",
        "the firmware's True",
        "radio True hall True",
        "attic attic",
    ]


def test_without_the_hook_a_firmwares_own_sockets_are_not_hidden():
    source = "import socket, usocket; print(socket.__file__[-9:], socket.socket is usocket.socket)"
    program = unix_port.start(["-c", source], search_path=[paths.STANDARD_MODULES], stdout=subprocess.PIPE, text=True)
    assert program.communicate()[0].split() == ["socket.py", "True"]


def test_the_wlan_stand_in(network):
    source = f"""
        import time
        from network import *
        station, point = WLAN(STA_IF), WLAN(WLAN.IF_AP)
        print(station.active(), station.isconnected(), station.status() == STAT_IDLE)
        station.active(True)
        station.config(pm=0xA11140, hostname="hall")
        station.connect("name", key="secret")
        print(station.status() == STAT_CONNECTING, station.scan(), station.status("rssi"), hostname())
        station.ifconfig(("{BOARD_ADDRESS}", "255.255.255.0", "0.0.0.0", "0.0.0.0"))
        print(WLAN().isconnected(), station.status() == STAT_GOT_IP, station.ipconfig("addr4")[0])
        print(station.config("mac") == LAN().config("mac"), station.config("ssid"), country("DE"), country())
        for leave in (station.disconnect, lambda: station.active(False)):
            leave()
            print(station.isconnected(), LAN().isconnected())
            station.connect()
        point.active(False)
        print(station.isconnected(), point.active(), point.isconnected())
        point.active(True)
    """
    *lines, _, _, _, error = (
        network.micropython(source, prelude="", search_path=[paths.STANDARD_MODULES]).finish(status=1).splitlines()
    )
    assert (
        lines
        == textwrap.dedent(f"""\
        False False True
        True [] 0 hall
        True True {BOARD_ADDRESS}
        True Ethernet None DE
        False True
        False True
        True False False""").splitlines()
    )
    assert "no Wi-Fi" in error
