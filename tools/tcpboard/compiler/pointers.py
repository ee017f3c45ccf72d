"""Cast each buffer to a pointer once, in the innermost block that holds all its uses. A cast takes some 4 us."""

import ast
import itertools
import re
from collections.abc import Iterator
from typing import Any

from . import syntax
from .notes import Source, noted, notes
from .syntax import blocks, bound_in, called

_CONVERSIONS = {"ptr8", "ptr16", "ptr32", "int", "bool", "len", "range"}


def may_move_buffers(tree: ast.AST) -> bool:
    """Say whether lowered code could resize a buffer, or run other code that could."""
    for node in syntax.walk(tree):
        match node:
            case ast.Call() if called(node) not in _CONVERSIONS and not notes(node).boxes:
                return True
            case ast.For(_, sequence) if called(sequence) != "range":
                return True
            case ast.Assign([ast.Subscript(_, ast.Slice())]) | ast.AugAssign() | ast.Delete() | ast.With():
                return True
    return False


def cast(buffer: ast.expr, source: Source | None) -> ast.expr:
    return noted(syntax.expression("ptr8({})", buffer), source=source)


def share(body: list[ast.stmt], parameters: set[str]) -> None:
    sharing = _Sharing()
    for sharing.derived in (True, False):  # the first round leaves fewer casts of the buffers that they derive from
        sharing.block(body, set(), parameters)


def _head(statement: ast.stmt) -> list[ast.AST]:
    """Return the parts of a statement that are outside its blocks."""
    return [each for each in syntax.children(statement) if not isinstance(each, (ast.stmt, ast.ExceptHandler))]


def _always_evaluated(node: ast.AST) -> Iterator[ast.AST]:
    yield node
    children = syntax.children(node)
    if isinstance(node, (ast.BoolOp, ast.IfExp)):
        children = [node.test if isinstance(node, ast.IfExp) else node.values[0]]
    for child in children:
        yield from _always_evaluated(child)


class _Sharing:
    def __init__(self) -> None:
        self.variables: dict[Source, str] = {}
        self.derived = False

    def sources(self, nodes: Any) -> dict[ast.AST, Source]:
        """Return this round's casts."""
        found = {node: source for node in syntax.walk(nodes) if (source := notes(node).source)}
        return {node: source for node, source in found.items() if source.derived == self.derived}

    def block(self, body: list[ast.stmt], ready: set[Source], bound: set[str]) -> None:
        statements, body[:] = list(body), []
        for index, statement in enumerate(statements):
            changed = set(bound_in([statement]))
            in_head = isinstance(statement, (ast.For, ast.While, ast.Try, ast.With)) or any(
                isinstance(node, ast.NamedExpr) and node.target.id in {each.local for each in ready}
                for node in syntax.walk(_head(statement))
            )
            if in_head:
                ready = {source for source in ready if source.local not in changed}
            if may_move_buffers(statement):
                ready = {source for source in ready if not source.may_move}
            for node, source in self.sources([statement]).items():
                if source not in ready and self.pays(source, statements[index:], bound):
                    body.append(syntax.assign(self.variable(source), noted(syntax.clone(node), source=None)))
                    ready = ready | {source}
            self.substitute(statement, ready)
            for inner in blocks(statement):
                self.block(inner, ready, bound | set(bound_in(_head(statement))))
            body.append(statement)
            ready = {source for source in ready if source.local not in changed}
            bound = bound if blocks(statement) else bound | changed

    def pays(self, source: Source, statements: list[ast.stmt], bound: set[str]) -> bool:
        """Say whether a cast before the first of these statements is safe, and serves more than one place."""
        first = statements[0]

        def uses(nodes: Any) -> int:
            return [*self.sources(nodes).values()].count(source)

        if source.local in bound_in([first]) and not isinstance(first, ast.Assign):
            return False
        if source.may_move:
            statements = list(itertools.takewhile(lambda each: not may_move_buffers(each), statements))
            if not statements:
                return False
        certain = any(notes(node).source == source for part in _head(first) for node in _always_evaluated(part))
        if not (certain or source.local is None or source.never_none and source.local in bound):
            return False
        places = uses(_head(first)) + sum(uses(inner) > 0 for inner in blocks(first))
        for earlier, statement in zip(statements, statements[1:]):
            if source.local in bound_in([earlier]):
                break
            places += uses([statement])
        return places > 1 or isinstance(first, (ast.For, ast.While))

    def variable(self, source: Source) -> str:
        if source not in self.variables:
            stem = re.sub(r"\W+", "_", source.text.rpartition("__")[2] if source.local is None else source.text)
            self.variables[source] = f"{stem}__{len(self.variables)}ptr"
        return self.variables[source]

    def substitute(self, statement: ast.stmt, ready: set[Source]) -> None:
        def change(node: ast.AST) -> ast.AST:
            source = notes(node).source
            return syntax.name(self.variable(source)) if source and source in ready else node

        for field, value in ast.iter_fields(statement):
            if field not in ("body", "orelse", "finalbody", "handlers"):
                setattr(statement, field, syntax.rewrite(value, change))
