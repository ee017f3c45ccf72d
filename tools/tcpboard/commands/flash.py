"""Copy the library onto a board, start it, and print its address.

Only changed files are copied. If the board has no main.py, it gets one that serves a status page.
Your own main.py and boot.py are left alone. The board keeps its name, MAC and address unless you change them;
`none` removes one.
"""

import argparse
import dataclasses
from pathlib import Path

from .. import boards, first_start, fleet, own_settings
from ..board_port import BoardPort, add_port_argument
from ..compiler import PROFILES
from ..errors import ToolError
from ..installation import Choices, Installation
from ..inventory import Inventory
from ..own_settings import Changes

_TYPED = ("hostname", "mac", "address", "gateway", "dns")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_port_argument(parser)
    parser.add_argument("--board", help=f"{', '.join(boards.names())}, or your own file (default: as last flashed)")
    parser.add_argument(
        "--profile", choices=PROFILES, help="small leaves more heap, and is slower (default: as last flashed)"
    )
    parser.add_argument("--hostname", metavar="NAME", help="the name that DHCP is told, and that mDNS answers to")
    parser.add_argument("--mac", metavar="02:00:00:12:34:56", help="in place of the one made from the unique id")
    parser.add_argument("--address", metavar="A.B.C.D/N", help="a fixed address and prefix length, or dhcp")
    parser.add_argument("--gateway", metavar="A.B.C.D", help="with a fixed address: the router")
    parser.add_argument("--dns", metavar="A.B.C.D", help="with a fixed address: the DNS server (default: the router)")
    parser.add_argument(
        "--resident",
        action=argparse.BooleanOptionalAction,
        help="keep all code in RAM: less heap, and no pauses to load it (default: as in the board file)",
    )
    parser.add_argument(
        "--inventory", type=Path, metavar="FILE", help="give each attached board its row of this CSV file"
    )
    parser.add_argument("--watch", action="store_true", help="with --inventory: go on with boards as you plug them in")
    parser.add_argument("--replace-main", action="store_true", help="install the default main.py; yours is renamed")
    parser.add_argument("--source", action="store_true", help="copy source, so that tracebacks have line numbers")
    parser.add_argument("--stock-viper", action="store_true", help="on ARM, have mpy-cross compile the viper code")
    parser.add_argument("--wait", type=float, default=10, metavar="SECONDS", help="for an address (default: 10)")


def run(arguments: argparse.Namespace) -> int:
    board = boards.load(arguments.board) if arguments.board else None
    choices = Choices(board, arguments.profile, arguments.source, arguments.stock_viper, arguments.replace_main)
    try:
        changes = Changes.read(arguments.resident, **{name: getattr(arguments, name) for name in _TYPED})
    except ValueError as error:
        raise own_settings.refusal(error) from None
    if arguments.inventory:
        return _flash_fleet(arguments, choices, changes)
    if arguments.watch:
        raise ToolError("--watch needs --inventory.")
    with BoardPort(arguments.port) as port:
        _flash(Installation(port, choices), changes, arguments.wait)
    return 0


def _flash(installation: Installation, changes: Changes, wait: float) -> first_start.Outcome:
    default_main = installation.install(changes)
    outcome = first_start.start(installation.port, default_main, wait, installation.board.hostname or "micropython")
    print(outcome.message)
    return outcome


def _flash_fleet(arguments: argparse.Namespace, choices: Choices, common: Changes) -> int:
    if any(value is not None for value in (common.hostname, common.mac, common.address)):
        raise ToolError("With --inventory, the name, MAC and address come from each board's row.")
    if choices.board and (choices.board.hostname or choices.board.mac or choices.board.ifconfig):
        raise ToolError(f"The board file {choices.board.name} would give all boards one name, MAC or address.")
    inventory = Inventory(arguments.inventory, common.gateway, common.dns)

    def flash_one(result: fleet.Result) -> None:
        with BoardPort(result.port) as port:
            installation = Installation(port, choices)
            result.id = port.eval("__import__('machine').unique_id()").hex()
            row = inventory.take(result.id)  # first, so that no board ever has a row that the file shows as free
            result.line = row.line
            outcome = _flash(installation, dataclasses.replace(row.changes, resident=common.resident), arguments.wait)
            result.settings = own_settings.shown(installation.board)
            result.outcome = f"at {outcome.address}" if outcome.address else outcome.message.splitlines()[0]

    return fleet.flash_all(inventory, arguments.port, arguments.watch, flash_one)
