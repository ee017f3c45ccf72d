"""Markdown tables that are aligned in a terminal too."""

from collections.abc import Sequence


def table(lines: Sequence[Sequence[str]], left: int) -> str:
    """The first line is the heading. The first `left` columns are set to the left, and the rest to the right."""
    widths = [max(map(len, cells)) for cells in zip(*lines)]
    rule = ["-" * width if index < left else "-" * (width - 1) + ":" for index, width in enumerate(widths)]
    aligned = (
        [cell.ljust(width) if at < left else cell.rjust(width) for at, (cell, width) in enumerate(zip(line, widths))]
        for line in (lines[0], rule, *lines[1:])
    )
    return "\n".join(f"| {' | '.join(cells)} |" for cells in aligned)
