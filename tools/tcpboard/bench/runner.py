"""Measure rows on a target, starting the board as seldom as the rows allow."""

import contextlib
import sys
from collections.abc import Sequence

from ..errors import ToolError
from .results import Column, format_figure
from .rows import Row
from .session import Session
from .targets import LWIP, Target


def measure(target: Target, rows: Sequence[Row], runs: int, size: int, column: Column) -> None:
    """Put each figure into `column` as it comes, in place of what an earlier benchmark left for that row."""
    rows = [row for row in rows if target.can_provide(row.conditions) and (row.lwip or target.stack != LWIP)]
    for run in range(runs):
        for conditions in dict.fromkeys(row.conditions for row in rows):
            waiting = [row for row in rows if row.conditions == conditions and (row.repeat or run == 0)]
            while waiting:
                with target.open(conditions, run) as bench, contextlib.closing(Session(bench, size)) as session:
                    figure: float | None = 0
                    while waiting and figure is not None:  # after a failure, start the board afresh
                        row = waiting.pop(0)
                        figure = _measure_row(row, session, f"{target.stack}, run {run + 1} of {runs}")
                        column.runs[row.name] = [*(column.runs[row.name] if run else ()), figure]


def _measure_row(row: Row, session: Session, label: str) -> float | None:
    try:
        figure = round(row.measure(session), 3)
    except (ToolError, OSError) as error:
        print(f"{label}: {row.name} failed: {error}", file=sys.stderr)
        return None
    print(f"{label}: {row.name} {format_figure(figure)} {row.unit}", file=sys.stderr)
    return figure
