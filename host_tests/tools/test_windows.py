"""The commands on a system that has no pty and no network namespaces."""

import subprocess
import sys

import pytest

AS_ON_WINDOWS = """
import sys
# These choose for themselves.
import serial.tools.list_ports, mpremote.transport_serial, http.client, uuid, scapy.utils, matplotlib
sys.platform = "win32"
sys.modules.update(dict.fromkeys(["pty", "tty", "fcntl", "termios"]))
from tcpboard import cli
sys.exit(cli.main(sys.argv[1:]))
"""


def tcpboard(words):
    return subprocess.run([sys.executable, "-c", AS_ON_WINDOWS, *words.split()], capture_output=True, text=True)


@pytest.mark.parametrize(
    "words", ["demo", "run status_page", "emulate", "bench --firmware x", "bench --lwip-firmware x"]
)
def test_those_that_need_linux_say_so(words):
    result = tcpboard(words)
    assert (result.returncode, result.stderr.splitlines()[0]) == (
        1,
        "tcpboard: This needs Linux, for its private network.",
    )


@pytest.mark.parametrize("command", ["flash", "doctor", "check 192.0.2.2", "capture -", "bench --address 192.0.2.2/24"])
def test_the_others_get_as_far_as_the_serial_port(command):
    assert "There is no port" in tcpboard(f"{command} --port /nowhere/COM9").stderr
