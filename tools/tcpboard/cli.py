"""The `tcpboard` command. It imports only the module of the command that is asked for."""

import argparse
import ast
import importlib
import io
import signal
import sys
from pathlib import Path

from .errors import ToolError

COMMANDS = Path(__file__).parent / "commands"


def build_parser(chosen: str | None) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="tcpboard", description="Install, try and inspect the MicroPython TCP stack.")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for path in sorted(COMMANDS.glob("[a-z]*.py")):
        description = ast.get_docstring(ast.parse(path.read_bytes())) or ""
        command = commands.add_parser(
            path.stem,
            help=description.partition("\n")[0],
            description=description,
            formatter_class=argparse.RawDescriptionHelpFormatter,
        )
        if path.stem == chosen:
            module = importlib.import_module(f".commands.{chosen}", __package__)
            module.add_arguments(command)
            command.set_defaults(run_command=module.run)
    return parser


def main(words: list[str] | None = None) -> int:
    words = (sys.argv[1:] if words is None else words) or ["--help"]
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(143))  # unwind, so that child processes are stopped too
    if isinstance(sys.stdout, io.TextIOWrapper):  # a board or a file may give letters that the locale lacks
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        arguments = build_parser(words[0]).parse_args(words)
        return arguments.run_command(arguments)
    except ToolError as error:
        sys.stdout.flush()
        print(f"tcpboard: {error}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        return 130
