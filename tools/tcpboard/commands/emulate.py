"""Start an emulated W5500-EVB-Pico with the library on it, and give its REPL (Linux only).

The board is cabled to a private network in which Linux is 192.0.2.1. It starts as 192.0.2.2 and serves the status
page. Reach it from another terminal with the line that is printed, or give a COMMAND to run in that network in
place of the REPL:

  tcpboard emulate --firmware RPI_PICO.uf2
  tcpboard emulate --firmware RPI_PICO.uf2 -- curl http://192.0.2.2/
  tcpboard emulate --firmware RPI_PICO.uf2 --blank -- tcpboard flash --board w5500_evb_pico

For COMMAND, $TCPBOARD_PORT is the board's serial port. A word written to the file $TCPBOARD_CONTROL, as with
`echo unplug > $TCPBOARD_CONTROL`, injects a fault.
"""

import argparse
import contextlib
import json
import os
import select
import shlex
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from .. import bundle
from ..board_port import PORT_VARIABLE
from ..emulator import EmulatedBoard, control_words
from ..emulator.library import library_files
from ..errors import ToolError
from ..namespace import BOARD_ADDRESS, HOST_ADDRESS, Namespace, require_linux

FIRMWARE_VARIABLE, CONTROL_VARIABLE = "RP2040_FIRMWARE", "TCPBOARD_CONTROL"
IFCONFIG = (BOARD_ADDRESS, "255.255.255.0", HOST_ADDRESS, HOST_ADDRESS)  # the network has no DHCP server
POLL_SECONDS, PATIENCE = 0.02, 90


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = f"control words:\n{control_words.describe()}"
    parser.add_argument(
        "--firmware",
        type=Path,
        default=os.environ.get(FIRMWARE_VARIABLE) or None,
        metavar="IMAGE",
        help=f"MicroPython's RPI_PICO image, .uf2 or .bin (default: ${FIRMWARE_VARIABLE})",
    )
    parser.add_argument("--blank", action="store_true", help="no files on the board, as when it is new")
    parser.add_argument("command", nargs="*", metavar="COMMAND")


def run(arguments: argparse.Namespace) -> int:
    require_linux()
    if arguments.firmware is None:
        raise ToolError(
            "The emulator needs a firmware image.",
            "Download the v1.28.0 .uf2 from https://micropython.org/download/RPI_PICO/ and name it with --firmware.",
        )
    if not (arguments.command or sys.stdin.isatty()):
        raise ToolError("The REPL needs a terminal.", "In a script, give a COMMAND after `--`.")
    files = {} if arguments.blank else library_files(IFCONFIG) | {"main.py": bundle.main_program()}
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(143))  # so that COMMAND is stopped too
    with (
        Namespace() as network,
        EmulatedBoard(arguments.firmware, network, files) as board,
        tempfile.TemporaryDirectory() as folder,
    ):
        control = Path(folder, "control")
        os.mkfifo(control)
        variables = {PORT_VARIABLE: board.port, CONTROL_VARIABLE: str(control)}
        if not arguments.command:
            shell = network.command("env", *(f"{name}={value}" for name, value in variables.items()), "bash")
            print(f"Linux is {HOST_ADDRESS}. A shell in the board's network:\n  {shlex.join(shell)}", file=sys.stderr)
        elif files:
            _wait_until_serving(network)
        command = arguments.command or [sys.executable, "-m", "mpremote", "connect", board.port, "repl"]
        return _supervise(board, control, network.command(*command), os.environ | variables)


def _wait_until_serving(network: Namespace) -> None:
    deadline = time.monotonic() + PATIENCE
    while time.monotonic() < deadline:
        with contextlib.suppress(OSError), network.connect((BOARD_ADDRESS, 80), timeout=1) as page:
            page.settimeout(PATIENCE)
            page.sendall(b"GET / HTTP/1.0\r\n\r\n")
            if page.recv(1):
                return
        time.sleep(0.2)
    raise ToolError("The emulated board does not serve its status page.", "Leave COMMAND out to see why at the REPL.")


def _supervise(board: EmulatedBoard, control: Path, command: list[str], environment: dict[str, str]) -> int:
    """Run `command`, and meanwhile pass control words on to the board."""
    signal.signal(signal.SIGINT, lambda *_: None)  # Ctrl-C belongs to COMMAND
    with open(control, "r+b", buffering=0) as words, subprocess.Popen(command, env=environment) as process:
        try:
            while True:
                ended = process.poll() is not None
                if not board.running:
                    raise ToolError("The emulated board has stopped.")
                while select.select([words], [], [], POLL_SECONDS)[0]:
                    for line in words.read(4096).decode(errors="replace").splitlines():
                        _obey(board, line)
                if ended:
                    return process.returncode
        finally:
            process.terminate()


def _obey(board: EmulatedBoard, line: str) -> None:
    try:
        counts = board.control(line)
    except ToolError as error:
        print(f"tcpboard: {error}", file=sys.stderr)
    else:
        if line.strip() == "counts":
            print(json.dumps(counts), flush=True)
