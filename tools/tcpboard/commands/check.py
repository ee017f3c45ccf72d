"""Test a flashed board from this PC, and print a report to paste into a bug.

The board must be on this PC's network at ADDRESS, and on its serial port, over which it gets its half of each test.
Nothing is sent to any other address. The board's program is interrupted, and restarted afterwards.
"""

import argparse
import importlib.metadata
import ipaddress
import platform
from collections.abc import Callable

from ..board_port import BoardError, BoardPort, add_port_argument
from ..board_program import load
from ..check import CHECKS
from ..check.subject import Failed, Skipped, Subject
from ..errors import ToolError
from ..firmware_check import Firmware


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("address", metavar="ADDRESS", help="the board's address, as `tcpboard flash` printed it")
    add_port_argument(parser)


def run(arguments: argparse.Namespace) -> int:
    try:
        address = str(ipaddress.IPv4Address(arguments.address.strip()))
    except ValueError:
        raise ToolError(f"{arguments.address!r} is not an IPv4 address.", "Write it as in 192.168.1.50.")
    with BoardPort(arguments.port, soft_reset=False) as port:
        try:
            return _report(_prepare(port, address))
        finally:
            port.restart()


def _prepare(port: BoardPort, address: str) -> Subject:
    try:
        load(port, "running_stack")
        port.exec("nic = running_interface() or tcp.start()")
    except BoardError as error:
        raise ToolError(f"The board's network does not start. {error.last_line}", "`tcpboard doctor` says why.")
    port.eval("await_address(nic, 15)")
    if (actual := port.eval("nic.ifconfig()[0]")) != address:
        cure = "`tcpboard doctor` says why it has none." if actual == "0.0.0.0" else f"Run: tcpboard check {actual}"
        raise ToolError(f"The board on {port.port} has the address {actual}, not {address}.", cure)
    load(port, "check_jobs")
    return Subject(port, address)


def _report(board: Subject) -> int:
    print(f"tcpboard {importlib.metadata.version('tcpboard')} on {platform.system()} {platform.release()}")
    print(f"{Firmware.ask(board.port)}, at {board.address}\n")
    verdicts = [_run_check(check, board) for check in CHECKS]
    counters = board.port.eval("tcp.counters()")
    print("\nCounters:", ", ".join(f"{name} {count}" for name, count in sorted(counters.items())))
    print(f"{verdicts.count('ok')} passed, {verdicts.count('FAILED')} failed, {verdicts.count('skipped')} skipped")
    return int("FAILED" in verdicts)


def _run_check(check: Callable[[Subject], str | None], board: Subject) -> str:
    try:
        verdict, detail = "ok", check(board)
    except Skipped as reason:
        verdict, detail = "skipped", str(reason)
    except BoardError as error:
        verdict, detail = "FAILED", f"on the board, {error.last_line}"
    except (Failed, OSError) as error:
        verdict, detail = "FAILED", str(error)
    print(f"{verdict:8}{check.__doc__}" + f": {detail}" * bool(detail), flush=True)
    return verdict
