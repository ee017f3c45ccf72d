"""What the commands that draw have in common."""

from pathlib import Path
from typing import TYPE_CHECKING

from . import extras
from .errors import ToolError

if TYPE_CHECKING:
    from matplotlib.figure import Figure

BLUE, ORANGE, GREEN, RED, GREY = "#0072b2", "#e69f00", "#009e73", "#d55e00", "#999999"  # apart for every kind of eye


def new(height: float) -> "Figure":
    """`height` is in inches."""
    extras.provide("plots")
    from matplotlib.figure import Figure

    return Figure(figsize=(9, height), layout="constrained")


def save(figure: "Figure", path: Path) -> None:
    """Write the picture in the format that the name ends in."""
    import matplotlib

    for axes in figure.axes:
        axes.spines[["top", "right"]].set_visible(False)
    undated = {"Date": None} if path.suffix == ".svg" else None
    try:
        with matplotlib.rc_context({"svg.fonttype": "none", "svg.hashsalt": "tcpboard"}):  # small, and repeatable
            figure.savefig(path, format=path.suffix[1:] or "(none)", dpi=110, metadata=undated)
    except OSError as error:
        raise ToolError(f"Cannot write {path}: {error.strerror}.")
    except ValueError:
        raise ToolError(f"Cannot tell a picture format from the name {path}.", "End it in .png, .svg or .pdf.")
