"""Figures by stack and row: keep them in a file, and print them as a table."""

import json
import re
import statistics
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field
from pathlib import Path

from ..errors import ToolError
from . import markdown
from .rows import Row
from .targets import STACKS


@dataclass
class Column:
    """One stack's figures. `runs` has the figure of each run by row name, with None for a run that failed."""

    where: str
    runs: dict[str, list[float | None]] = field(default_factory=dict)

    def median(self, row: Row) -> float | None:
        figures = [figure for figure in self.runs.get(row.name, ()) if figure is not None]
        return statistics.median(figures) if figures else None

    def cell(self, row: Row) -> str:
        runs = self.runs.get(row.name, [])
        median = self.median(row)
        text = "" if median is None else format_figure(median)
        return f"{text} ({runs.count(None)} of {len(runs)} failed)".strip() if None in runs else text


Results = dict[str, Column]


def format_figure(figure: float) -> str:
    if figure >= 100 or figure == 0 or isinstance(figure, int):
        return f"{figure:,.0f}"
    return f"{figure:.2f}" if figure < 2 else f"{figure:.1f}"


def save(results: Results, path: Path) -> None:
    try:
        path.write_text(json.dumps({stack: asdict(column) for stack, column in results.items()}, indent=1) + "\n")
    except OSError as error:
        raise ToolError(f"Cannot write {path}: {error.strerror}.")


def load(path: Path) -> Results:
    try:
        results = {stack: Column(**column) for stack, column in json.loads(path.read_text()).items()}
        figures = [figure for column in results.values() for runs in column.runs.values() for figure in runs]
        if results.keys() <= set(STACKS) and all(isinstance(figure, int | float | None) for figure in figures):
            return results
    except OSError as error:
        raise ToolError(f"Cannot read {path}: {error.strerror}.")
    except (ValueError, TypeError, AttributeError):
        pass
    raise ToolError(f"{path} does not hold benchmark results.", "Name a file that `tcpboard bench --save` wrote.")


def put_into(page: Path, table: str) -> None:
    """Replace the table of results in a Markdown file."""
    try:
        text, found = re.subn(r"(?m)^\| Median .*(\n\|.*)*", lambda _: table, page.read_text("utf-8"), count=1)
        if not found:
            raise ToolError(f"{page} has no table of results.", "Give it one whose first line begins `| Median |`.")
        page.write_text(text, "utf-8")
    except OSError as error:
        raise ToolError(f"Cannot change {page}: {error.strerror}.")


def table(results: Results, rows: Sequence[Row]) -> str:
    """Return the medians as a Markdown table."""
    columns = {stack: results[stack] for stack in STACKS if stack in results}
    lines = [["Median", "Unit", *(f"{stack} ({column.where})" for stack, column in columns.items())]]
    for row in rows:
        if any(cells := [column.cell(row) for column in columns.values()]):
            lines.append([row.title, row.unit, *cells])
    return markdown.table(lines, 2)
