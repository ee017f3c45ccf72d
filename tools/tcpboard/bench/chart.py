"""A bar chart of the rows that are measured in Mbit/s."""

from collections.abc import Sequence
from pathlib import Path

from .. import pictures
from ..errors import ToolError
from .results import Results, format_figure
from .rows import MEGABITS, Row
from .targets import LWIP, RESIDENT, SMALL, TCP

COLOURS = {TCP: pictures.BLUE, RESIDENT: pictures.BLUE, SMALL: "#8fb8e6", LWIP: pictures.GREY}
BARS = 0.84  # the share of a group's height that its bars fill


def draw(results: Results, rows: Sequence[Row], path: Path) -> None:
    """Residency hardly changes a speed, so its bars are drawn only in place of the usual ones."""
    results = {stack: column for stack, column in results.items() if stack != RESIDENT or TCP not in results}
    rows = [row for row in rows if row.unit == MEGABITS and any(column.median(row) for column in results.values())]
    if not rows:
        raise ToolError(f"There is no figure in {MEGABITS} to draw.", "Add a row such as bulk to --rows.")
    groups = {row.name.partition(".")[0]: row.title.partition(", ")[2] for row in rows}
    stacks = [stack for stack in COLOURS if stack in results]
    height = BARS / max(len(stacks), 2)
    figure = pictures.new(1.3 + 0.22 / height * len(groups))
    panels = figure.subplots(1, 2, sharex=True, sharey=True)
    legend = {}
    for axes, direction in zip(panels, ("receive", "transmit")):
        for index, stack in enumerate(stacks):
            for row in rows:
                group, _, row_direction = row.name.partition(".")
                if row_direction == direction and (median := results[stack].median(row)):
                    place = list(groups).index(group) + (index - (len(stacks) - 1) / 2) * height
                    bar = axes.barh(place, median, height, color=COLOURS[stack])
                    axes.bar_label(bar, [format_figure(median)], padding=3, fontsize=9)
                    legend[f"{stack} ({results[stack].where})"] = bar
        axes.set_title(f"{direction.capitalize()}, {MEGABITS}", loc="left")
        axes.margins(x=0.12)
    panels[0].set_yticks(range(len(groups)), groups.values())
    panels[0].invert_yaxis()
    figure.legend(legend.values(), legend.keys(), loc="outside lower center", ncols=3, frameon=False)
    pictures.save(figure, path)
