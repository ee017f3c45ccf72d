"""Measure rows on a target, starting the board as seldom as the rows allow."""

import contextlib
import sys
from collections.abc import Sequence
from dataclasses import dataclass

from ..errors import ToolError
from .cycles import CycleCount, Symbols
from .results import Column, format_figure
from .rows import Row
from .session import Session
from .targets import LWIP, Emulated, Target


@dataclass(frozen=True)
class Method:
    runs: int
    size: int  # of a stream
    cycles: bool = False  # print where the time of each timed row goes
    symbols: Symbols | None = None


def measure(target: Target, rows: Sequence[Row], method: Method, column: Column) -> None:
    """Put each figure into `column` as it comes, in place of what an earlier benchmark left for that row."""
    rows = [row for row in rows if row.lwip or target.stack != LWIP]
    rows = [row for row in rows if isinstance(target, Emulated) or not row.needs_emulator]
    for run in range(method.runs):
        for conditions in dict.fromkeys(row.conditions for row in rows):
            waiting = [row for row in rows if row.conditions == conditions and (row.repeat or run == 0)]
            while waiting:
                with target.open(conditions, run) as bench, contextlib.closing(Session(bench, method.size)) as session:
                    if method.cycles and bench.emulator:
                        session.cycles = CycleCount(bench.emulator, bench.port, method.symbols)
                    figure: float | None = 0
                    while waiting and figure is not None:  # after a failure, start the board afresh
                        row = waiting.pop(0)
                        figure = _measure_row(row, session, f"{target.stack}, run {run + 1} of {method.runs}")
                        column.runs[row.name] = [*(column.runs[row.name] if run else ()), figure]


def _measure_row(row: Row, session: Session, label: str) -> float | None:
    try:
        figure = round(row.measure(session), 3)
    except (ToolError, OSError) as error:
        print(f"{label}: {row.name} failed: {error}", file=sys.stderr)
        return None
    print(f"{label}: {row.name} {format_figure(figure)} {row.unit}", file=sys.stderr)
    if session.cycles and (tables := list(session.cycles.report())):
        print(f"## {row.title}: {label}", *tables, sep="\n\n", end="\n\n")
    return figure
