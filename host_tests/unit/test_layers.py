"""Layers import only downward, in no circle, and take no copy of a name that may change."""

import ast
import graphlib
import importlib.util
import re

import pytest

from tcpboard import paths

# From the bottom up. TOP is the package itself and the modules directly in it.
TOP = ""
LAYERS = ["core", "wire", "allocator", "link", "ip", "udp", "transport", "ip6", "services", "sockets", TOP, "debug"]
SIDE_BY_SIDE = {"udp", "transport"}


def layer(module):
    folder = module.partition(".")[2].partition(".")[0]
    return folder if (paths.LIBRARY / folder).is_dir() else TOP


def may_import(module, other):
    own, others = layer(module), layer(other)
    return LAYERS.index(others) <= LAYERS.index(own) and {own, others} != SIDE_BY_SIDE


def nodes(tree, with_types):
    for node in ast.iter_child_nodes(tree):
        if with_types or not (isinstance(node, ast.If) and ast.unparse(node.test) == "TYPE_CHECKING"):
            yield node
            yield from nodes(node, with_types)


def imports(package, source, with_types=True):
    """Return the library's names that the source imports, inside functions too."""
    imported = []
    for node in nodes(ast.parse(source), with_types):
        if isinstance(node, ast.Import):
            imported += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            base = importlib.util.resolve_name("." * node.level + (node.module or ""), package)
            imported += [f"{base}.{alias.name}" for alias in node.names]
    return [name for name in imported if name.split(".")[0] == "tcp"]


def upward_imports(package, source):
    return [name for name in imports(package, source) if not may_import(package, name)]


def library():
    """Return each module's package and source, by its name."""
    modules = {}
    for path in paths.LIBRARY.rglob("*.py"):
        package = ".".join(path.parent.relative_to(paths.LIB).parts)
        modules[package if path.stem == "__init__" else f"{package}.{path.stem}"] = package, path.read_text()
    assert modules
    return modules


def check_no_circle(modules):
    """The package itself loads before any of its modules, so an import of it starts nothing."""
    graph = {}
    for module, (package, source) in modules.items():
        names = imports(package, source, with_types=False)
        graph[module] = {name if name in modules else name.rpartition(".")[0] for name in names} - {"tcp"}
    graphlib.TopologicalSorter(graph).prepare()


def test_no_module_copies_a_global_that_is_bound_again():
    """The copy would keep the old value. For a buffer, viper would then read past its end."""
    modules, rebound = library(), set()
    for module, (_, source) in modules.items():
        for node in ast.walk(ast.parse(source)):
            if isinstance(node, ast.Global):
                rebound |= {f"{module}.{name}" for name in node.names}
    assert "tcp.transport.time_wait.records" in rebound
    assert [(name, each) for name, module in modules.items() for each in imports(*module) if each in rebound] == []


def test_layers_import_only_downward():
    assert {name: found for name, module in library().items() if (found := upward_imports(*module))} == {}


def test_the_allocator_is_known_only_through_heap():
    modules = library()
    outside = {name: module for name, module in modules.items() if layer(name) != "allocator"}
    early = outside.pop("tcp.on_esp32")  # it sizes the heap before the stack, and so heap.py, can load
    assert [each for each in imports(*early) if layer(each) == "allocator"] == ["tcp.allocator.areas"]
    used = {
        each.split(".")[2] for module in outside.values() for each in imports(*module) if layer(each) == "allocator"
    }
    assert used == {"heap"}
    assert [name for name, (_, source) in outside.items() if "import gc" in source] == ["tcp.core.features"]


def test_a_device_is_known_only_to_its_link_and_to_what_makes_it():
    knowing = {name for name, module in library().items() if any("w5500" in each for each in imports(*module))}
    assert {name for name in knowing if layer(name) != "link"} == {"tcp.board", "tcp.debug.inside"}


def test_features_have_few_doors():
    doors = [door for _, source in library().values() for door in re.findall(r"features\.(?:load|using)\(", source)]
    assert 0 < len(doors) <= 25


def test_little_is_hidden_from_the_type_checker():
    assert 0 < sum(len(re.findall(r"\bAny\b", source)) for _, source in library().values()) < 100


def test_no_import_joins_a_module_to_another():
    """At the top of a file, nothing is stored in or called on another module of the library."""
    found = []
    for name, (package, source) in library().items():
        others = {each.rpartition(".")[2] for each in imports(package, source)}
        for statement in ast.parse(source).body:
            targets = statement.targets if isinstance(statement, ast.Assign) else []
            for node in [statement.value] if isinstance(statement, ast.Expr) else targets:
                if (start := re.match(r"(\w+)\.", ast.unparse(node))) and start[1] in others:
                    found.append((name, ast.unparse(node)))
    assert found == []


def test_imports_form_no_circle():
    check_no_circle(library())


@pytest.mark.parametrize(
    "package, source",
    [
        ("tcp.ip", "from ..transport import table"),
        ("tcp.ip", "def late():\n from .. import interface"),
        ("tcp.ip", "import tcp.sockets.stream"),
        ("tcp.transport", "from ..udp.datagrams import send"),
    ],
)
def test_an_upward_import_is_found(package, source):
    assert upward_imports(package, source)


def test_a_circle_is_found():
    with pytest.raises(graphlib.CycleError):
        check_no_circle({"tcp.a": ("tcp", "from .b import name"), "tcp.b": ("tcp", "def late():\n from . import a")})
