"""A board that a serial port and a network interface of this machine reach, for `make test-board PORT=… BOARD=…`.

For each test the interface moves into the test's own network namespace, as tap0. So the tests reach nothing but the
board, and change none of this machine's settings. The board's files are saved first, and put back at the end.
"""

import contextlib
import dataclasses
import json
import os
import subprocess
import time

from support.driven import PATIENCE, Driven
from support.network import HOST_ADDRESS, Network
from tcpboard import boards, bundle, installation, paths, standard_modules
from tcpboard.board_files import BoardFiles
from tcpboard.board_port import BoardPort
from tcpboard.errors import ToolError, find_program
from tcpboard.firmware_check import Firmware
from tcpboard.namespace import INTERFACE

PORT, BOARD, CABLE = (os.environ.get(f"TEST_{name}", "") for name in ("PORT", "BOARD", "INTERFACE"))


def _ip(*words):
    result = subprocess.run([find_program("ip", "iproute2"), "-json", *map(str, words)], capture_output=True, text=True)
    if result.returncode:
        raise ToolError(f"ip {' '.join(map(str, words))}: {result.stderr.strip()}", "Moving an interface needs root.")
    return json.loads(result.stdout or "[]")


def find_cable(name):
    """Return the interface's name. Without one, it is that which has the tests' own address."""
    links = _ip("address", "show")
    if name:
        found = [link for link in links if link["ifname"] == name]
    else:
        found = [link for link in links if any(each["local"] == HOST_ADDRESS for each in link["addr_info"])]
    if len(found) != 1:
        raise ToolError(
            f"There is no interface {name}." if name else "Which interface is cabled to the board?",
            "Name it with INTERFACE=. Nothing but the board may be on that cable.",
        )
    name = found[0]["ifname"]
    if any(route.get("dev") == name for family in ("-4", "-6") for route in _ip(family, "route", "show", "default")):
        raise ToolError(f"{name} leads to a router.", "Give the board an interface and a cable of its own.")
    return name


class CabledNetwork(Network):
    """A Network whose tap0 is this machine's interface `cable`, until it is closed."""

    def __init__(self, folder, cable):
        self._lent = None
        super().__init__(folder)
        try:
            os.close(self._taps.pop())
            (link,) = _ip("address", "show", "dev", cable)
            _ip("link", "set", cable, "netns", self._keeper.pid)
            self._lent = link
            self.run("ip", "link", "set", cable, "name", INTERFACE)
            self.run("ip", "address", "add", f"{HOST_ADDRESS}/24", "dev", INTERFACE)
            self.run("ip", "link", "set", INTERFACE, "up")
        except BaseException:
            self.close()
            raise

    def close(self):
        link, self._lent = self._lent, None
        try:
            if link:
                self._give_back(link)
        finally:
            super().close()

    def _give_back(self, link):
        name = link["ifname"]
        self.run("ip", "link", "set", INTERFACE, "down", check=False)
        self.run("ip", "link", "set", INTERFACE, "name", name, check=False)
        self.run("ip", "link", "set", name, "mtu", link["mtu"], "netns", os.getpid())
        for each in link["addr_info"]:
            if each["scope"] == "global":
                _ip("address", "add", f"{each['local']}/{each['prefixlen']}", "dev", name)
        if "UP" in link["flags"]:
            _ip("link", "set", name, "up")


def _replace_files(port, wanted):
    files = BoardFiles(port)
    installation.update(files, files.digests(*port.eval("os.listdir()")), wanted)


@dataclasses.dataclass
class Bench:
    """The board between tests."""

    port: str
    settings: boards.Board
    firmware: Firmware
    has_network: bool  # and with it `tls`, `requests` and `websocket`

    def library(self, profile, resident):
        settings = dataclasses.replace(self.settings, resident=resident, ifconfig=None, hostname=None, mac=None)
        hook = {"boot.py": standard_modules.boot_program()} if self.has_network else {}
        return standard_modules.modules() | bundle.board_files(settings, settings.architecture, profile) | hook


@contextlib.contextmanager
def borrowed(port_name, settings):
    """Give the Bench. Meanwhile the board's own files are in a folder of build/, which stays if they cannot go back."""
    folder = paths.BUILD / time.strftime("board-files-%Y%m%d-%H%M%S")
    with BoardPort(port_name, timeout=PATIENCE) as port:
        firmware = Firmware.ask(port)
        firmware.check_version()
        firmware.check_board(settings)
        files = BoardFiles(port)
        own = {name: files.read(name) for name in files.digests(*port.eval("os.listdir()"))}
        has_network = standard_modules.has_built_in_network(port)
    for name, content in own.items():
        bundle.write_whole(folder / name, content)
    try:
        yield Bench(port_name, settings, firmware, has_network)
    finally:
        print(f"Putting back the board's own files, from {folder}")
        with BoardPort(port_name, timeout=PATIENCE) as port:
            _replace_files(port, own)
            port.restart()
        for path in [*sorted(folder.rglob("*"), reverse=True), folder] if own else ():
            path.rmdir() if path.is_dir() else path.unlink()


class AttachedBoard(Driven):
    """It has `files` and no others, and has just had a soft reset."""

    emulated = False

    def __init__(self, bench, network, files):
        self.port, self.settings, self.network = bench.port, bench.settings, network
        with BoardPort(self.port, timeout=PATIENCE) as port:
            _replace_files(port, files)
            port.restart()
            if "main.py" not in files:
                port.await_prompt(PATIENCE)

    def now_ms(self):
        return time.monotonic() * 1000
