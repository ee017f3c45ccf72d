"""Measure speed and memory, side by side with lwIP.

Name what to measure: this stack on the emulated board (--firmware), lwIP on the emulated board (--lwip-firmware),
or this stack on a flashed board (--address and --port). Progress goes to standard error, and the table to standard
output. The exit status is 1 if a measurement failed. The emulated board needs Linux.
"""

import argparse
import ipaddress
from pathlib import Path

from ..bench import chart, results, rows, runner
from ..bench.cycles import Symbols
from ..bench.targets import LWIP, PROFILES, RESIDENT, Emulated, Real, Target
from ..board_port import add_port_argument, find_port
from ..errors import ToolError
from ..namespace import require_linux

BLOCK_KIB = 4  # the board writes in blocks of this size


def add_arguments(parser: argparse.ArgumentParser) -> None:
    board = parser.add_mutually_exclusive_group()
    board.add_argument("--firmware", type=Path, metavar="IMAGE", help="MicroPython's RPI_PICO image")
    board.add_argument("--address", metavar="A.B.C.D/N", help="a free address on this PC's network, for a real board")
    add_port_argument(parser)
    parser.add_argument("--lwip-firmware", type=Path, metavar="IMAGE", help="MicroPython's W5500_EVB_PICO image")
    parser.add_argument("--profile", choices=PROFILES, help="only this one; for a real board, the one that it has")
    parser.add_argument("--resident", action="store_true", help="only `fast` with nic.config(resident=True)")
    groups = ",".join(dict.fromkeys(row.name.partition(".")[0] for row in rows.ROWS))
    parser.add_argument("--rows", help=f"some of {groups.replace(',', ', ')}, with commas; or one, as bulk.receive")
    parser.add_argument("--runs", type=int, default=3, help="runs behind each median (default: 3)")
    parser.add_argument("--kib", type=int, default=1024, help="size of each stream (default: 1024)")
    parser.add_argument("--jobs", type=int, default=1, help="emulated boards at once; each needs a core (default: 1)")
    parser.add_argument("--buffers", type=int, help="measure with nic.config(buffers=BUFFERS)")
    parser.add_argument("--cycles", action="store_true", help="print each timed row's time by Python function")
    parser.add_argument("--elf", type=Path, help="with --cycles: by C function too, from the firmware's ELF file")
    parser.add_argument("--load", type=Path, metavar="JSON", help="start from saved figures")
    parser.add_argument("--save", type=Path, metavar="JSON", help="keep the figures of every run")
    parser.add_argument("--chart", type=Path, metavar="PICTURE", help="draw the speeds, as .svg or .png")
    parser.add_argument("--page", type=Path, metavar="MARKDOWN", help="put the table in place of that file's")


def run(arguments: argparse.Namespace) -> int:
    if min(arguments.runs, arguments.jobs) < 1 or arguments.kib < 1 or arguments.kib % BLOCK_KIB:
        raise ToolError(f"--runs and --jobs must be at least 1, and --kib a positive multiple of {BLOCK_KIB}.")
    if arguments.address and (arguments.cycles or arguments.jobs > 1):
        raise ToolError("--cycles and --jobs are for the emulated board.")
    if arguments.resident and arguments.profile == "small":
        raise ToolError("--resident is measured in the fast profile.")
    if arguments.elf and not arguments.cycles:
        raise ToolError("--elf needs --cycles.")
    symbols = Symbols(arguments.elf) if arguments.elf else None
    method = runner.Method(arguments.runs, arguments.kib * 1024, arguments.jobs, arguments.cycles, symbols)
    chosen = rows.select(arguments.rows)
    figures = results.load(arguments.load) if arguments.load else {}
    targets = _targets(arguments)
    if not (targets or figures):
        raise ToolError("There is nothing to measure.", "Give --firmware, --lwip-firmware, --address or --load.")
    try:
        for target in targets:
            if target.stack not in figures or figures[target.stack].where != target.where:
                figures[target.stack] = results.Column(target.where)
        runner.Runner(method, figures).measure(targets, chosen)
    finally:  # after Ctrl-C too
        if any(column.runs for column in figures.values()):
            print(results.table(figures, chosen))
            if arguments.save:
                results.save(figures, arguments.save)
    if arguments.page:
        results.put_into(arguments.page, results.table(figures, chosen))
    if arguments.chart:
        chart.draw(figures, chosen, arguments.chart)
    return int(any(None in figures[target.stack].runs.get(row.name, ()) for target in targets for row in chosen))


def _targets(arguments: argparse.Namespace) -> list[Target]:
    config = {} if arguments.buffers is None else {"buffers": arguments.buffers}
    resident = config | {"resident": True}
    targets: list[Target] = []
    if arguments.address:
        stack = RESIDENT if arguments.resident else PROFILES[arguments.profile or "fast"]
        settings = resident if arguments.resident else config
        targets.append(Real(find_port(arguments.port), _with_prefix(arguments.address), settings, stack))
    elif arguments.port:
        raise ToolError("A real board needs an address too.", "Add a free one, as in --address 192.168.1.50/24.")
    if arguments.firmware or arguments.lwip_firmware:
        require_linux()
    if arguments.firmware:
        from ..emulator.library import library_files

        for profile in () if arguments.resident else [arguments.profile] if arguments.profile else PROFILES:
            targets.append(Emulated(PROFILES[profile], arguments.firmware, library_files(profile=profile), config))
        if arguments.resident or not arguments.profile:
            targets.append(Emulated(RESIDENT, arguments.firmware, library_files(resident=True), resident))
    if arguments.lwip_firmware:
        targets.append(Emulated(LWIP, arguments.lwip_firmware))
    return targets


def _with_prefix(address: str) -> str:
    try:
        return str(ipaddress.IPv4Interface(address if "/" in address else f"{address}/24"))
    except ValueError:
        raise ToolError(f"{address!r} is not an IPv4 address.", "Write it as in 192.168.1.50/24.")
