"""A lowered expression. Viper holds a value in a machine word or as an object, and never mixes the two."""

import ast
from dataclasses import dataclass

from .kinds import BOOL, INT, Kind
from .syntax import expression


@dataclass(frozen=True)
class Value:
    node: ast.expr
    kind: Kind
    native: bool = False  # in a word. A bool is then an int to viper, 0 or 1.
    masked: tuple[ast.expr, int] | None = None  # a byte and a mask: it is zero when those bits are

    @property
    def is_number(self) -> bool:
        return self.kind in (INT, BOOL)


def is_native(kind: Kind) -> bool:
    """Say whether a local of this kind lives in a word."""
    return kind.name in ("int", "bool", "address")


def word(value: Value) -> ast.expr:
    """Return the value as a viper int."""
    if value.native and value.kind in (INT, BOOL):
        return value.node
    return expression("int(bool({}))" if value.kind == BOOL else "int({})", value.node)


def argument(value: Value) -> ast.expr:
    """Return the value for a place where viper makes the object by itself: a call, a subscript or a store."""
    if not value.native or value.kind != BOOL:
        return value.node
    if isinstance(value.node, ast.Constant):
        return ast.Constant(bool(value.node.value))
    return expression("bool({})", value.node)
