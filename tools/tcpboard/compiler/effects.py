"""What running a piece of code can do, and so whether it may be moved or left out.

The source promises that an operator, a subscript or a truth test changes nothing, and that its types are right.
"""

import ast
import enum
from collections.abc import Iterable
from typing import Any

from . import aliases, syntax
from .kinds import Kinds
from .syntax import number


class Effect(enum.IntEnum):
    NONE = 0  # only an assignment to a local can change what it gives
    READS = 1  # what other code may change
    MAY_RAISE = 2
    ACTS = 3


_IDLE = (ast.Constant, ast.keyword, ast.Slice, ast.NamedExpr, ast.Return, ast.Break, ast.Continue, ast.Expr, ast.Assign)
_TESTS = (ast.If, ast.While, ast.IfExp, ast.BoolOp, ast.UnaryOp)
_PARTIAL = (ast.FloorDiv, ast.Mod, ast.Div, ast.Pow, ast.LShift, ast.RShift)


def of_node(node: Any, kinds: Kinds) -> Effect:
    """Leave its children out."""
    if isinstance(node, ast.Name) and node.id not in kinds.program.symbols:
        return Effect.NONE
    if isinstance(getattr(node, "ctx", None), (ast.Store, ast.Del)):
        return Effect.ACTS
    if isinstance(node, (*_IDLE, ast.Tuple, ast.List)) or aliases.is_stable(node, kinds):
        return Effect.NONE
    match node:
        case ast.Attribute() if kinds.is_plain(node):
            return Effect.READS
        case ast.Subscript():
            return Effect.MAY_RAISE
        case ast.BinOp(_, op, right) if isinstance(op, _PARTIAL):
            return Effect.NONE if (number(right) or 0) > 0 else Effect.MAY_RAISE
        case ast.BinOp(left, op, right):
            on_ints = (number(left), number(right)) != (None, None) and not isinstance(op, ast.Mult)
            return Effect.NONE if on_ints else Effect.READS
        case ast.AugAssign(_, op, value) if number(value) is not None and not isinstance(op, (*_PARTIAL, ast.Mult)):
            return Effect.NONE
        case ast.Compare(_, ops, operands):  # `in` would use an iterator up
            searched = [each for op, each in zip(ops, operands) if isinstance(op, (ast.In, ast.NotIn))]
            return Effect.READS if all(isinstance(each, ast.Tuple) for each in searched) else Effect.ACTS
        case ast.Call(ast.Name("int"), [_], []):
            return Effect.MAY_RAISE
        case ast.Call(ast.Name("bool" | "len" | "abs"), [_], []) | ast.Call(ast.Name("min" | "max"), [_, _, *_], []):
            return Effect.READS
    return Effect.READS if isinstance(node, (*_TESTS, ast.Name)) else Effect.ACTS


def of(trees: Iterable[ast.AST], kinds: Kinds) -> Effect:
    return max((of_node(node, kinds) for node in syntax.walk(trees)), default=Effect.NONE)


def commute(first: Effect, second: Effect) -> bool:
    """Say whether two pieces may change places, if neither sets a local that the other uses."""
    lesser, greater = sorted((first, second))
    return lesser == Effect.NONE or lesser == Effect.READS and greater < Effect.ACTS
