"""Runs the programs of on_port/ on the Unix port, where they find the library twice: as `left` and as `right`."""

import subprocess
from pathlib import Path

import mpy_cross
import pytest

from tcpboard import paths, unix_port

ON_PORT = Path(__file__).with_name("on_port")
X64 = 2  # in sys.implementation._mpy


def _compile_library(folder):
    """Each seed imports the library afresh, twice, and compiling it would take longer than the run."""
    mpy_cross.fix_perms()
    for source in paths.LIBRARY.rglob("*.py"):
        target = folder / source.relative_to(paths.LIBRARY).with_suffix(".mpy")
        target.parent.mkdir(parents=True, exist_ok=True)
        subprocess.run([mpy_cross.mpy_cross, "-march=x64", "-o", target, source], check=True)
    return folder


@pytest.fixture(scope="session")
def simulate(tmp_path_factory):
    """A function of a program's name and its arguments, which checks that it succeeds and returns its output."""
    folder = tmp_path_factory.mktemp("stacks")
    native = subprocess.check_output([unix_port.find(), "-c", "import sys; print(sys.implementation._mpy >> 10)"])
    library = _compile_library(folder / "compiled") if int(native) == X64 else paths.LIBRARY
    for name in ("left", "right"):
        (folder / name).symlink_to(library)

    def run(program, *arguments):
        command = [unix_port.find(), "-X", "heapsize=8M", ON_PORT / program, *map(str, arguments)]
        options = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
        result = subprocess.run(command, env=unix_port.environment([folder]), **options)
        assert result.returncode == 0, result.stdout
        return result.stdout

    return run
