"""Where the files that go onto a board are, in a checkout or in an installed wheel."""

import os
import tempfile
from collections.abc import Callable
from pathlib import Path

PACKAGE = Path(__file__).resolve().parent
IN_CHECKOUT = not (PACKAGE / "bundled").is_dir()
ROOT = PACKAGE.parent.parent if IN_CHECKOUT else PACKAGE / "bundled"

LIB = ROOT / "lib"  # the folder for MICROPYPATH
LIBRARY = LIB / "tcp"
BOARDS = ROOT / "boards"
FIRMWARE = ROOT / "firmware"
STANDARD_MODULES = FIRMWARE / "modules"  # network.py and its like, which a user may have too
LOADERS = FIRMWARE / "loader"
TYPES = PACKAGE.with_name("tcp-stubs")  # where a type checker finds them, once tcpboard is installed (PEP 561)
ON_BOARD = PACKAGE / "on_board"  # MicroPython programs that the commands run

CACHE = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "tcpboard"
BUILD = ROOT / "build" if IN_CHECKOUT else CACHE / "build"


def fill_once(folder: Path, fill: Callable[[Path], None]) -> None:
    """Make a folder that appears whole or not at all. Another process may be doing the same."""
    folder.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=folder.parent) as temporary:
        draft = Path(temporary, "draft")
        draft.mkdir()
        fill(draft)
        try:
            draft.rename(folder)
        except OSError:
            if not folder.is_dir():
                raise
