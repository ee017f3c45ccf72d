"""The programs in firmware/, on the emulated board, started through its serial port as a user would."""

import dataclasses
import sys

import pytest
import serial

from support import firmware_checks
from support.network import BOARD_ADDRESS, HOST_ADDRESS
from tcpboard import bundle

IFCONFIG = (BOARD_ADDRESS, "255.255.255.0", HOST_ADDRESS, HOST_ADDRESS)


@pytest.fixture
def flashed(make_board, settings):
    """A board as `tcpboard flash --address` leaves it, after a power cycle."""
    settings = dataclasses.replace(settings, ifconfig=IFCONFIG)
    return make_board({bundle.BOARD_FILE: settings.source.encode(), "main.py": bundle.main_program()})


@pytest.mark.parametrize("example", firmware_checks.EXAMPLES)
def test_example(flashed, network, example):
    mpremote = [sys.executable, "-u", "-m", "mpremote", "connect", flashed.release_port()]
    firmware_checks.EXAMPLES[example](
        network, lambda: network.start(*mpremote, "exec", f"import tcp_examples.{example}")
    )


def test_the_status_page_in_a_browser_leaves_the_repl_usable(flashed, network, tmp_path):
    with serial.Serial(flashed.release_port(), timeout=120) as terminal:
        terminal.write(b"print('up' * tcp.start().isconnected() * 2)\r")
        assert terminal.read_until(b"upup\r\n>>> ").endswith(b"upup\r\n>>> ")
        terminal.write(b"6 * ")
        firmware_checks.status_page_in_browser(network, tmp_path)
        terminal.write(b"7\r")
        assert terminal.read_until(b">>> ") == b"6 * 7\r\n42\r\n>>> "
