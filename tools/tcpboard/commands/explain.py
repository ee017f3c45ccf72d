"""Rewrite a traceback from a board with the source's files and functions.

The build joins modules and shortens names. Paste the traceback and press Ctrl-D, or name a file.
The names are read from the board, or with --profile from a build of this checkout.
"""

import argparse
import sys
from pathlib import Path

from .. import boards, bundle, slots, text_files, tracebacks
from ..board_files import BoardFiles
from ..board_port import BoardPort, add_port_argument
from ..compiler import PROFILES
from ..errors import ToolError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", nargs="?", type=Path, help="the traceback (default: standard input)")
    add_port_argument(parser)
    parser.add_argument("--profile", choices=PROFILES, help="leave the board alone, and take this profile's names")
    parser.add_argument("--board", default="w5500_evb_pico", help="with --profile: the board (default: an RP2040)")


def run(arguments: argparse.Namespace) -> int:
    try:
        traceback = text_files.decode(arguments.file.read_bytes() if arguments.file else sys.stdin.buffer.read())
    except OSError as error:
        raise ToolError(f"Cannot read {arguments.file}: {error.strerror}.") from None
    if arguments.profile:
        variant = bundle.variant_for(boards.load(arguments.board), arguments.profile)
        names = bundle.build(variant)[0][bundle.NAMES_FILE]
    else:
        with BoardPort(arguments.port, soft_reset=False) as port:
            files = BoardFiles(port)
            running = port.eval("getattr(__import__('sys').modules.get('tcp'), '__path__', '')")  # it may be on trial
            if not (path := slots.find(files, bundle.NAMES_FILE, slots.of_folder(running))):
                raise ToolError("The board's library has no names.txt.", "For a frozen library, give --profile.")
            names = files.read(path)
    print(tracebacks.explain(traceback, names), end="")
    return 0
