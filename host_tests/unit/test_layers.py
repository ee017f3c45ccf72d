"""Layers import only downward."""

import ast
import importlib.util

import pytest

from tcpboard import paths

# From the bottom up. TOP is the package itself and the modules directly in it.
TOP = ""
LAYERS = ["core", "wire", "link", "ip", "transport", "services", "sockets", TOP, "debug"]


def height(module):
    folder = module.partition(".")[2].partition(".")[0]
    return LAYERS.index(folder if (paths.LIBRARY / folder).is_dir() else TOP)


def upward_imports(package, source):
    """Imports inside functions count too."""
    imported = []
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            imported += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            base = importlib.util.resolve_name("." * node.level + (node.module or ""), package)
            imported += [f"{base}.{alias.name}" for alias in node.names]
    return [name for name in imported if name.split(".")[0] == "tcp" and height(name) > height(package)]


def test_layers_import_only_downward():
    found = {
        path: upward_imports(".".join(path.parent.relative_to(paths.LIB).parts), path.read_text())
        for path in paths.LIBRARY.rglob("*.py")
    }
    assert found and {path: names for path, names in found.items() if names} == {}


@pytest.mark.parametrize(
    "source", ["from ..transport import pool", "def late():\n from .. import interface", "import tcp.sockets.stream"]
)
def test_an_upward_import_is_found(source):
    assert upward_imports("tcp.ip", source)
