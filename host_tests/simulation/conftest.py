"""Runs the programs of on_port/ on the Unix port, where they find the library twice: as `left` and as `right`."""

import subprocess
from pathlib import Path

import pytest

from support import library
from tcpboard import unix_port

ON_PORT = Path(__file__).with_name("on_port")


@pytest.fixture(scope="session")
def simulate(tmp_path_factory):
    """A function of a program's name and its arguments, which checks that it succeeds and returns its output."""
    folder = tmp_path_factory.mktemp("stacks")
    for name in ("left", "right"):
        (folder / name).symlink_to(library.compiled() / "tcp")

    def run(program, *arguments):
        command = [unix_port.find(), "-X", "heapsize=8M", ON_PORT / program, *map(str, arguments)]
        options = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
        result = subprocess.run(command, env=unix_port.environment([folder, library.insides()]), **options)
        assert result.returncode == 0, result.stdout
        return result.stdout

    return run
