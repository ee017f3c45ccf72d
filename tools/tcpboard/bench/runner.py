"""Measure rows on targets, starting a board as seldom as the rows allow."""

import contextlib
import sys
import threading
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

from .. import slots
from ..bundle import NAMES_FILE
from ..errors import ToolError
from .cycles import CycleCount, Symbols
from .results import Results, format_figure
from .rows import Row
from .session import Session
from .targets import LWIP, RESIDENT, SMALL, TCP, Emulated, Target


@dataclass(frozen=True)
class Method:
    runs: int
    size: int  # of a stream
    jobs: int = 1  # emulated boards at once
    cycles: bool = False  # print where the time of each timed row goes
    symbols: Symbols | None = None


@dataclass(frozen=True)
class _Batch:
    """Rows that share one start of a board."""

    target: Target
    rows: list[Row]
    run: int


class Runner:
    """Puts each figure into `results` as it comes, in place of what an earlier benchmark left for that row."""

    def __init__(self, method: Method, results: Results) -> None:
        self._method = method
        self._results = results
        self._runs: dict[tuple[str, str], list[float | None]] = {}
        self._stopping = threading.Event()

    def measure(self, targets: Sequence[Target], rows: Sequence[Row]) -> None:
        fewer = [row for row in rows if row.both_profiles] if TCP in [each.stack for each in targets] else rows
        batches = [
            batch
            for each in targets
            for batch in self._batches(each, fewer if each.stack in (RESIDENT, SMALL) else rows)
        ]
        if self._method.jobs == 1:  # on this thread, so that Ctrl-C need not wait for the end of a row
            for batch in batches:
                self._measure_batch(batch)
            return
        with ThreadPoolExecutor(self._method.jobs) as pool:
            try:
                list(pool.map(self._measure_batch, batches))
            finally:
                self._stopping.set()

    def _batches(self, target: Target, rows: Sequence[Row]) -> list[_Batch]:
        rows = [row for row in rows if row.lwip or target.stack != LWIP]
        rows = [row for row in rows if isinstance(target, Emulated) or not row.needs_emulator]
        return [
            _Batch(target, [row for row in rows if row.conditions == conditions and (row.repeat or run == 0)], run)
            for run in range(self._method.runs)
            for conditions in dict.fromkeys(row.conditions for row in rows)
        ]

    def _measure_batch(self, batch: _Batch) -> None:
        waiting, stack = list(batch.rows), batch.target.stack
        while waiting and not self._stopping.is_set():
            with (
                batch.target.open(waiting[0].conditions, batch.run) as bench,
                contextlib.closing(Session(bench, self._method.size)) as session,
            ):
                if self._method.cycles and bench.emulator and isinstance(batch.target, Emulated):
                    names_file = batch.target.files.get(slots.place(NAMES_FILE), b"")
                    session.cycles = CycleCount(bench.emulator, bench.port, self._method.symbols, names_file)
                while waiting and not self._stopping.is_set():
                    row = waiting.pop(0)
                    figure = _measure_row(row, session, f"{stack}, run {batch.run + 1} of {self._method.runs}")
                    runs = self._results[stack].runs[row.name] = self._runs.setdefault((stack, row.name), [])
                    runs.append(figure)
                    if figure is None:
                        break  # to start the board afresh


def _measure_row(row: Row, session: Session, label: str) -> float | None:
    try:
        figure = round(row.measure(session), 3)
    except (ToolError, OSError) as error:
        print(f"{label}: {row.name} failed: {error}", file=sys.stderr)
        return None
    print(f"{label}: {row.name} {format_figure(figure)} {row.unit}", file=sys.stderr)
    if session.cycles and (tables := list(session.cycles.report())):
        print("\n\n".join((f"## {row.title}: {label}", *tables, "")), end="")
    return figure
