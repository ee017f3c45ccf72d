"""What the commands that draw have in common."""

from pathlib import Path

import matplotlib
from matplotlib.figure import Figure

from .errors import ToolError

BLUE, ORANGE, GREEN, RED, GREY = "#0072b2", "#e69f00", "#009e73", "#d55e00", "#999999"  # apart for every kind of eye


def save(figure: Figure, path: Path) -> None:
    """Write the picture in the format that the name ends in."""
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
