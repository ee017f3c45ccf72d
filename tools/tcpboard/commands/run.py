"""Run a MicroPython program on this PC, with this stack, in a private network (Linux only).

The program is 192.0.2.2 and Linux is 192.0.2.1. The network is up and `import socket` is this stack's before the
program starts. Reach it with COMMAND, or from another terminal with the line that is printed.

  tcpboard run server.py -- curl http://192.0.2.2/
  tcpboard run server.py -- bash
"""

import argparse
import shlex
import subprocess
import sys
from pathlib import Path

from .. import paths, virtual_board
from ..errors import ToolError
from ..namespace import BOARD_ADDRESS, HOST_ADDRESS, Namespace

EXAMPLES = paths.FIRMWARE / "lib" / "tcp_examples"
LISTEN_WAIT = 5  # seconds for which COMMAND is held back, if the program does not listen


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--stay", action="store_true", help="keep the stack running after the program's last line")
    parser.add_argument("--pause", action="store_true", help="wait for Enter first, so that you can start a server")
    parser.add_argument("script", metavar="SCRIPT", help=f"a file, or an example: {', '.join(examples())}")
    parser.add_argument("command", nargs="*", metavar="COMMAND", help="runs once the program listens; ends the run")


def examples() -> dict[str, Path]:
    return {"status_page": paths.FIRMWARE / "main.py"} | {path.stem: path for path in sorted(EXAMPLES.glob("*.py"))}


def run(arguments: argparse.Namespace) -> int:
    script = Path(arguments.script) if Path(arguments.script).is_file() else examples().get(arguments.script)
    if script is None:
        raise ToolError(f"There is no file {arguments.script}.", f"The examples are {', '.join(examples())}.")
    stay = arguments.stay or bool(arguments.command) or script == examples()["status_page"]
    with Namespace() as namespace:
        print(f"The program is {BOARD_ADDRESS} and Linux is {HOST_ADDRESS}.", file=sys.stderr)
        if arguments.pause or not arguments.command:
            print(f"A shell in that network: {shlex.join(namespace.command('bash'))}", file=sys.stderr)
        if arguments.pause:
            print("Press Enter to start the program.", file=sys.stderr)
            sys.stdin.readline()
        if not arguments.command:
            with virtual_board.running(namespace, script, stay, listen_wait=0) as program:
                return program.wait()
        # The terminal, and its Ctrl-C, belong to COMMAND.
        detached = {"stdin": subprocess.DEVNULL, "start_new_session": True}
        with virtual_board.running(namespace, script, stay, LISTEN_WAIT, **detached) as program:
            status = program.poll() or subprocess.call(namespace.command(*arguments.command))
            return program.poll() or status
