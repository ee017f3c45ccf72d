"""Copy the library's types into your project, for an editor or a type checker.

Pylance finds them in the folder `typings` by itself. For mypy, set MYPYPATH to that folder.
"""

import argparse
import shutil
from pathlib import Path

from .. import paths
from ..errors import ToolError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", nargs="?", type=Path, default=Path("typings"), help="default: typings")


def run(arguments: argparse.Namespace) -> int:
    target = arguments.folder / "tcp"
    try:
        shutil.copytree(paths.TYPES, target, dirs_exist_ok=True)
    except OSError as error:
        raise ToolError(f"Cannot write {target}: {error.strerror or error}.") from None
    print(f"The types are in {target}. Pylance looks in `typings` by itself; for mypy, set MYPYPATH={arguments.folder}")
    return 0
