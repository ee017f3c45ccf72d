"""Record the board's frames, over its serial port, in a pcap file or live in Wireshark.

  tcpboard capture board.pcap
  tcpboard capture - | wireshark -k -i -

This interrupts the program in the foreground; background work, such as the status page, goes on. With --restart or
--run, a program runs under the capture, from its start. Ctrl-C ends the capture.
"""

import argparse
import contextlib
import math
import signal
import sys
import threading
import time
from pathlib import Path
from typing import BinaryIO

from ..board_port import BoardPort, add_port_argument
from ..board_program import BoardProgram, load
from ..capture_stream import CaptureStream
from ..errors import ToolError

SHORTEST, HEADERS, LONGEST = 14, 96, 1514


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", metavar="PCAP", help="the file to write, or - for standard output")
    add_port_argument(parser)
    program = parser.add_mutually_exclusive_group()
    program.add_argument("--restart", action="store_true", help="run the board's main.py, so that DHCP is seen too")
    program.add_argument("--run", type=Path, metavar="SCRIPT", help="run a program from this PC")
    parser.add_argument("--seconds", type=float, default=math.inf, help="stop after so long")
    parser.add_argument(
        "--snap", type=int, default=LONGEST, metavar="BYTES", help=f"keep so much of a frame; {HEADERS} has the headers"
    )


def run(arguments: argparse.Namespace) -> int:
    if not SHORTEST <= arguments.snap <= LONGEST:
        raise ToolError(f"--snap must be from {SHORTEST} to {LONGEST}.")
    if arguments.file == "-" and sys.stdout.isatty():
        raise ToolError("A pcap stream is not for a terminal.", "Try: tcpboard capture - | wireshark -k -i -")
    source = _source(arguments)
    with BoardPort(arguments.port, soft_reset=source is not None) as port:
        load(port, "capture_runner")
        if source is None and not port.eval("stack_is_running()"):
            raise ToolError("The stack is not running on the board.", "Add --restart, or --run SCRIPT.")
        port.exec(f"capture_program = compile({source or repr('')}, 'main.py', 'exec')")
        with _open(arguments.file) as output, contextlib.suppress(BrokenPipeError):
            stream = CaptureStream(output, arguments.snap)
            try:
                _record(
                    BoardProgram(port, f"run_captured(capture_program, {arguments.snap})"), stream, arguments.seconds
                )
            finally:
                print(stream.summary(), file=sys.stderr)
                if stream.dropped and arguments.snap > HEADERS:
                    print(f"The serial port carries more frames with --snap {HEADERS}.", file=sys.stderr)
    return 0


def _source(arguments: argparse.Namespace) -> str | None:
    """Return an expression for the board that gives the text of the program to run."""
    if arguments.run:
        try:
            return repr(arguments.run.read_bytes())
        except OSError as error:
            raise ToolError(f"Cannot read {arguments.run}: {error.strerror}.")
    return "open('main.py').read()" if arguments.restart else None


def _open(name: str) -> BinaryIO:
    try:
        return open(sys.stdout.fileno() if name == "-" else name, "wb", buffering=0, closefd=name != "-")
    except OSError as error:
        raise ToolError(f"Cannot write {name}: {error.strerror}.")


def _record(program: BoardProgram, stream: CaptureStream, seconds: float) -> None:
    stop = threading.Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: stop.set())
    try:
        while not stop.is_set() and program.read_line(0.1) != "capturing":
            pass
        print("Capturing. Ctrl-C ends it.", file=sys.stderr, flush=True)
        deadline = time.monotonic() + seconds
        while not stop.is_set() and time.monotonic() < deadline:
            if (line := program.read_line(0.1)) is not None:
                sys.stderr.write(stream.take(line))
    finally:
        for line in program.interrupt().split("\n")[:-1]:
            sys.stderr.write(stream.take(line))
