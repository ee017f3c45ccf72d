"""Put the body of a function in place of a call to it."""

import ast
import itertools
from collections.abc import Callable, Iterator
from typing import Any

from . import aliases, effects, syntax
from .aliases import substitute
from .constants import fold
from .effects import Effect
from .kinds import Kinds
from .notes import noted
from .syntax import assign, blocks, clone

Chooser = Callable[[ast.Call], ast.FunctionDef | None]  # gives the function to inline at a call


def can_inline(function: ast.FunctionDef) -> bool:
    """There is no goto: a return becomes a break, so it must not be in a loop. A handler would cost the registers."""
    loops = [node for node in syntax.walk(function) if isinstance(node, (ast.For, ast.While))]
    return not any(isinstance(node, (ast.With, ast.Try)) for node in syntax.walk(function)) and not _returns(loops)


def expand(function: ast.FunctionDef, kinds: Kinds, choose: Chooser) -> ast.FunctionDef:
    function = clone(function)
    aliases.propagate(function, kinds)
    function.body = Inliner(kinds, choose, itertools.count(1)).block(function.body)
    aliases.propagate(function, kinds)
    function.body = fold(function.body, {})
    return function


def _returns(trees: Any) -> int:
    return sum(isinstance(node, ast.Return) for node in syntax.walk(trees))


def always_leaves(block: list[ast.stmt]) -> bool:
    last = block[-1] if block else None
    if isinstance(last, ast.If):
        return always_leaves(last.body) and always_leaves(last.orelse)
    return isinstance(last, (ast.Return, ast.Raise))


def _as_expression(block: list[ast.stmt]) -> ast.expr | None:
    """Return the one expression that a block of nothing but `if` and `return` amounts to."""
    match block:
        case [ast.Return(value), *_]:
            return value
        case [ast.If(test, body, orelse), *rest] if always_leaves(body):
            first, second = _as_expression(body), _as_expression(orelse + rest)
            return ast.IfExp(test, first, second) if first and second else None
    return None


def _returns_last(block: list[ast.stmt]) -> list[ast.stmt] | None:
    """Rearrange a block so that nothing follows a return, if that needs no statement twice."""
    for index, node in enumerate(block):
        if isinstance(node, ast.Return):
            return block[: index + 1]
        if isinstance(node, ast.If) and _returns([node]):
            rest = block[index + 1 :]
            if rest and not (always_leaves(node.body) or always_leaves(node.orelse)):
                return None
            body, orelse = (_returns_last(each if always_leaves(each) else each + rest) for each in blocks(node))
            return None if body is None or orelse is None else [*block[:index], ast.If(node.test, body, orelse)]
    return block


def _in_order(node: ast.AST) -> Iterator[ast.AST | None]:
    """Yield the parts of an expression as they are finished. None stands for any that may be skipped."""
    children: list[Any] = [each for each in syntax.children(node) if isinstance(each, (ast.expr, ast.keyword))]
    if isinstance(node, (ast.BoolOp, ast.IfExp)):
        children[1:] = [None]
    elif isinstance(node, ast.Compare) and node.ops[1:]:
        children[2:] = [None]
    elif isinstance(node, ast.Dict):  # its order is not that of its fields
        children = [None]
    for child in children:
        yield from _in_order(child) if child else [None]
    yield node


def _share_a_local(first: list[Any], second: list[Any]) -> bool:
    """Say whether := among some of these nodes sets a local that the others mention."""
    names = [{node.id for node in nodes if isinstance(node, ast.Name)} for nodes in (first, second)]
    return any(isinstance(node, ast.NamedExpr) and node.target.id in names[0] & names[1] for node in first + second)


class Inliner:
    def __init__(self, kinds: Kinds, choose: Chooser, numbers: Iterator[int]) -> None:
        """`numbers` go into the names of new locals."""
        self.kinds, self.choose, self.numbers = kinds, choose, numbers

    def is_cheap(self, node: ast.expr) -> bool:
        """Say whether an argument may take the place of each use of its parameter."""
        return aliases.is_stable(node, self.kinds)

    def bind(self, callee: ast.FunctionDef, call: ast.Call) -> list[ast.stmt]:
        return [
            assign(noted(ast.Name(parameter.arg, ast.Store()), declared=parameter.annotation), value)
            for parameter, value in zip(syntax.parameters(callee), call.args)
        ]

    def is_local(self, name: str) -> bool:
        return name not in self.kinds.program.symbols

    def block(self, statements: list[ast.stmt]) -> list[ast.stmt]:
        return [new for statement in statements for new in self.statement(statement)]

    def statement(self, node: ast.stmt) -> list[ast.stmt]:
        for field in ("value", "test", "iter"):
            if getattr(node, field, None):
                setattr(node, field, syntax.rewrite(getattr(node, field), self.in_place))
        head = node.test if isinstance(node, ast.If) else getattr(node, "value", None)
        if head and (call := self.first_call(node, head)):
            return self.hoist(node, call)
        if head and (parts := self.taken_apart(node, head)):
            return self.block(parts)
        for inner in blocks(node):
            inner[:] = self.block(inner)
        return [_without_empty_branch(node)]

    def wanted_in(self, tree: ast.AST) -> bool:
        return any(isinstance(node, ast.Call) and self.choose(node) for node in syntax.walk(tree))

    def in_place(self, node: ast.AST) -> ast.AST:
        """Replace a call to a function that is one expression, if its arguments can simply be put into that."""
        callee = self.choose(node) if isinstance(node, ast.Call) else None
        result = callee and _as_expression(callee.body)
        if not callee or not result or syntax.bound_in([result]):
            return node
        callee = self.renamed(callee)
        result = _as_expression(callee.body)
        assert result
        for parameter, value in zip(syntax.parameters(callee), node.args):  # type: ignore[attr-defined]
            uses = sum(isinstance(each, ast.Name) and each.id == parameter.arg for each in syntax.walk(result))
            effect = effects.of([value], self.kinds)
            movable = effect <= Effect.READS and effects.commute(effect, effects.of(callee.body, self.kinds))
            if not (self.is_cheap(value) or uses <= 1 and movable and not syntax.bound_in([value])):
                return node
            result = substitute(result, parameter.arg, value, parameter.annotation)
        return noted(result, declared=callee.returns)

    def first_call(self, statement: ast.stmt, head: ast.expr) -> ast.Call | None:
        """Return a call that can run before its statement, and so before the parts of it that come earlier."""
        earlier: list[Any] = []
        if isinstance(statement, ast.AugAssign):
            earlier = syntax.walk(syntax.changed(clone(statement.target), ctx=ast.Load()))
        for node in _in_order(head):
            if node is None:
                return None
            if isinstance(node, ast.Call) and (callee := self.choose(node)):
                own = syntax.walk(node)
                others = [each for each in earlier if each not in own]
                passed = max((effects.of_node(each, self.kinds) for each in others), default=Effect.NONE)
                moved = effects.of([*node.args, *callee.body], self.kinds)
                return node if effects.commute(passed, moved) and not _share_a_local(others, own) else None
            earlier.append(node)
        return None

    def taken_apart(self, node: Any, head: ast.expr) -> list[ast.stmt] | None:
        """Turn `and` or a conditional expression into statements, to reach a call in a later operand."""
        if not self.wanted_in(head):
            return None
        if isinstance(head, ast.IfExp) and isinstance(node, (ast.Return, ast.Assign)):
            branches: list[ast.stmt] = [syntax.changed(clone(node), value=each) for each in (head.body, head.orelse)]
            return [ast.If(head.test, branches[:1], branches[1:])]
        match node, head:
            case ast.If(_, body, []), ast.BoolOp(ast.And(), [first, *rest]):
                return [ast.If(first, [ast.If(ast.BoolOp(ast.And(), rest) if rest[1:] else rest[0], body, [])], [])]
        return None

    def hoist(self, node: ast.stmt, call: ast.Call) -> list[ast.stmt]:
        callee = self.renamed(self.choose(call))
        before = self.block(self.bind(callee, call))
        unused = isinstance(node, ast.Expr) and node.value is call
        result = f"result__{next(self.numbers)}"
        structured = _returns_last(callee.body)

        def leave(each: ast.AST) -> Any:
            if not isinstance(each, ast.Return):
                return each
            value = each.value or ast.Constant(None)
            target = noted(ast.Name(result, ast.Store()), declared=callee.returns)
            kept = (
                ([] if aliases.is_stable(value, self.kinds) else [ast.Expr(value)])
                if unused
                else [assign(target, value)]
            )
            return kept if structured is not None else [*kept, ast.Break()]

        if not unused and not always_leaves(callee.body):
            before += leave(ast.Return(None))[:1]
        if structured is None:
            ending = [] if always_leaves(callee.body) else [ast.Break()]
            body = [ast.While(ast.Constant(True), syntax.rewrite(callee.body, leave) + ending, [])]
        else:
            body = syntax.rewrite(syntax.rewrite(structured, leave), _without_empty_branch)
        if unused:
            return before + body
        rest = syntax.rewrite(node, lambda each: syntax.name(result) if each is call else each)
        return before + body + self.statement(rest)

    def renamed(self, callee: Any) -> ast.FunctionDef:
        """Return a copy whose locals are its own."""
        callee, suffix = clone(callee), f"__{next(self.numbers)}"
        own = set(filter(self.is_local, syntax.bound_in([callee.args, *callee.body]))) - {"loaded__"}
        syntax.rename(syntax.walk(callee), {name: name + suffix for name in own})
        return callee


def _without_empty_branch(node: ast.stmt) -> ast.stmt:
    if isinstance(node, ast.If) and not node.body and node.orelse:
        return ast.If(ast.UnaryOp(ast.Not(), node.test), node.orelse, [])
    return node
