"""The library's table of features, core/features.py: the one place where it names its modules by strings."""

import ast

from . import syntax
from .program import Program, symbol_id

LOAD, MODULE = (symbol_id("core.features", name) for name in ("load", "module"))
_TABLE = symbol_id("core.features", "_TABLE")


def _text(program: Program) -> ast.Constant:
    match program.definitions().get(_TABLE):
        case ast.Assign(_, ast.Constant(str()) as text):
            return text
    return ast.Constant("")


def _entries(program: Program) -> list[tuple[str, list[str], list[str]]]:
    """Return each feature with its modules, and the features that it may need."""
    lines = str(_text(program).value).replace("\n ", " ").split("\n")
    parts = [(name, *rest.partition("+")[::2]) for name, _, rest in (line.partition(":") for line in lines if line)]
    return [(name, modules.split(), needs.split()) for name, modules, needs in parts]


def read(program: Program) -> dict[str, list[str]]:
    """Return each feature's modules."""
    table = {feature: modules for feature, modules, _ in _entries(program)}
    for feature, modules, needs in _entries(program):
        if missing := [*(set(modules) - program.modules.keys()), *(set(needs) - table.keys())]:
            syntax.refuse(_text(program), f"the feature {feature} names {missing[0]}, which the library lacks")
    return table


def write(program: Program, files: dict[str, list[str]]) -> None:
    """Put the files that each feature is to load in place of its modules."""
    _text(program).value = "\n" + "".join(
        f"{feature}:{' '.join(files[feature])}{'+' * bool(needs)}{' '.join(needs)}\n"
        for feature, _, needs in _entries(program)
    )


def asked_for(node: ast.AST) -> str | None:
    """Return the feature in a statement such as features.load("dhcp")."""
    match node:
        case ast.Expr(ast.Call(ast.Name(function), [ast.Constant(str(feature))])) if function == LOAD:
            return feature
    return None


def only_locks(node: ast.AST) -> bool:
    """Say whether this is `with features.importing():`."""
    match node:
        case ast.With([ast.withitem(ast.Call(ast.Name(function), [], []), None)]):
            return function == symbol_id("core.features", "importing")
    return False
