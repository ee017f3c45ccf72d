"""Replace a local that only renames something by that thing: `tcb = connection.tcb`, or an inlined parameter."""

import ast
from collections import Counter
from typing import Any

from . import syntax
from .kinds import Kinds
from .notes import noted, notes
from .syntax import blocks, bound_in


def is_stable(node: ast.expr, kinds: Kinds) -> bool:
    """Say whether only an assignment to a local can change what `node` gives, and repeating it costs little."""
    match node:
        case ast.Constant():
            return True
        case ast.Name(name):
            return name not in kinds.program.symbols or not kinds.program.symbols[name].mutable
        case ast.Attribute(ast.Name() as owner, name):
            views = {(each, holder) for (_, each), (holder, _) in kinds.views.items()}
            return any(name in pair for pair in views) and kinds.only_constructed(name) and is_stable(owner, kinds)
    return False


def substitute(tree: ast.AST | list[ast.stmt], local: str, value: ast.expr, declared: ast.expr | None) -> Any:
    def change(node: ast.AST) -> ast.AST:
        if not (isinstance(node, ast.Name) and node.id == local):
            return node
        return noted(syntax.clone(value), declared=declared or notes(value).declared or notes(node).declared)

    return syntax.rewrite(tree, change)


def propagate(function: ast.FunctionDef, kinds: Kinds) -> None:
    stores = Counter(bound_in([function.args, *function.body]))

    def visit(block: list[ast.stmt]) -> None:
        for node in list(block):
            match node:
                case ast.Assign([ast.Name(local) as target], value) if stores[local] == 1 and is_stable(value, kinds):
                    rest = block[block.index(node) + 1 :]
                    if local not in kinds.program.symbols and holds_throughout(local, value, rest):
                        substitute(rest, local, value, notes(target).declared)
                        block.remove(node)
            for inner in blocks(node):
                visit(inner)

    def holds_throughout(local: str, value: ast.expr, rest: list[ast.stmt]) -> bool:
        if _uses(local, rest) != _uses(local, function.body) - 1:
            return False
        last = max((index for index, each in enumerate(rest) if _uses(local, [each])), default=-1)
        return not any(_uses(name, [value]) for name in bound_in(rest[: last + 1]))

    visit(function.body)


def _uses(name: str, trees: list[ast.stmt] | list[ast.expr]) -> int:
    return sum(isinstance(node, ast.Name) and node.id == name for node in syntax.walk(trees))
