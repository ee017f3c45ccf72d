"""A lowered condition. `not` costs viper a conversion, so it is carried along and spelt out only at the end."""

import ast
from dataclasses import dataclass, replace

from .kinds import BOOL
from .syntax import expression, number
from .values import Value, word


@dataclass(frozen=True)
class Test:
    node: ast.expr  # true or not zero, if the test holds
    negated: bool = False  # the other way round
    is_word: bool = False  # `node` is a viper int
    is_bit: bool = False  # and 0 or 1

    def inverse(self) -> "Test":
        return replace(self, negated=not self.negated)

    def condition(self) -> ast.expr:
        return ast.UnaryOp(ast.Not(), self.node) if self.negated else self.node

    def as_bit(self) -> ast.expr:
        if self.is_bit:
            return expression("{} ^ 1", self.node) if self.negated else self.node
        if self.is_word:
            return expression("int({} == 0)" if self.negated else "int({} != 0)", self.node)
        return expression("1 if {} else 0", self.condition())


def truth(value: Value) -> Test:
    if value.masked:
        return Test(expression("{} & {}", *value.masked), is_word=True)
    if value.native:
        return Test(word(value), is_word=True, is_bit=value.kind == BOOL)
    return Test(value.node)


def compare(left: Value, op: ast.cmpop, right: Value) -> Test:
    """For two small ints. To stock viper a word that is zero or not costs less than a comparison."""
    if not isinstance(op, (ast.Eq, ast.NotEq)):
        return Test(ast.Compare(word(left), [op], [word(right)]))
    is_zero = number(right.node) == 0 and left.native
    differs = truth(left) if is_zero else Test(expression("{} ^ {}", word(left), word(right)), is_word=True)
    return differs.inverse() if isinstance(op, ast.Eq) else differs


def joined(op: ast.boolop, tests: list[Test]) -> Test:
    return Test(ast.BoolOp(op, [test.condition() for test in tests])) if tests[1:] else tests[0]
