"""Real peers, each in the test's own network namespace."""

from pathlib import Path

import microdot
import pytest

from support.network import BOARD_ADDRESS, require
from support.scripted import make_stack, stack  # noqa: F401
from support.servers import keys  # noqa: F401


@pytest.fixture
def curl(network):
    """Run curl, with `board.test` standing for the board."""
    names = [word for port in (80, 443) for word in ("--resolve", f"board.test:{port}:{BOARD_ADDRESS}")]
    return lambda *words: network.run(require("curl", "curl"), "-sS", "--fail", "--max-time", 50, *names, *words)


@pytest.fixture
def microdot_folder(tmp_path):
    """A folder for MicroPython's search path that holds Microdot, and nothing else of CPython's."""
    folder = tmp_path / "packages"
    folder.mkdir()
    (folder / "microdot").symlink_to(Path(microdot.__file__).parent)
    return folder
