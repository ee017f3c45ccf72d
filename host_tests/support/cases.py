"""Tests whose bodies run on the Unix port: each `case_*` function of a script, in a process of its own.

There the library is `tcp`, a second stack is `peer`, and host_tests/ is on the path.
"""

import ast
import subprocess

import pytest

from support import library
from tcpboard import paths, unix_port

HOST_TESTS = paths.LIB.parent / "host_tests"


def run(folder, module, call, timeout=None, heap="8M"):
    """Evaluate `module.call`, and return what it printed. A `tcp` in `folder` stands in for the library."""
    if not (folder / "peer").exists():
        (folder / "peer").symlink_to(library.compiled() / "tcp")
    result = subprocess.run(
        [
            unix_port.find(),
            "-X",
            f"heapsize={heap}",
            "-c",
            f"import support.repeatable, insides; insides.install(); insides.install('peer')\n"
            f"import {module} as script; script.{call}",
        ],
        env={"MICROPYPATH": f"{folder}:{library.compiled()}:{library.insides()}:{HOST_TESTS}:.frozen"},
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        timeout=timeout,
    )
    assert result.returncode == 0, f"{result.stdout[-6000:]}exit status {result.returncode}"
    return result.stdout


def each_case(module):
    """Parametrize a test over `case`, a call for run()."""
    tree = ast.parse((HOST_TESTS / module.replace(".", "/")).with_suffix(".py").read_text())
    names = [node.name for node in tree.body if isinstance(node, ast.FunctionDef) and node.name.startswith("case_")]
    assert names
    return pytest.mark.parametrize("case", [name + "()" for name in names], ids=[name[5:] for name in names])
