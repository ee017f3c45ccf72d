"""Conditions with few branches. On armv6m a comparison takes 10 bytes, and the branch after it 12 more.

So `a == b and c < d` becomes `not (a ^ b | (d - c - 1) >> 31)`, where that is safe. Hot code keeps to small
ints, whose differences fit a word.
"""

import ast
from dataclasses import dataclass, replace

from .constants import fold
from .kinds import BOOL
from .syntax import expression, number
from .values import Value, swap_bytes, word


@dataclass(frozen=True)
class Test:
    node: ast.expr  # true or not zero, if the test holds
    negated: bool = False  # the other way round
    is_word: bool = False  # `node` is a viper int
    cheap: bool = False
    masked: tuple[ast.expr, int] | None = None
    less: tuple[ast.expr, ast.expr] | None = None  # `node` holds when the first is less than the second
    is_bit: bool = False  # `node` is 0 or 1

    def inverse(self) -> "Test":
        return replace(self, negated=not self.negated)

    def condition(self) -> ast.expr:
        return ast.UnaryOp(ast.Not(), self.node) if self.negated else self.node

    def as_bit(self) -> ast.expr:
        if self.is_bit:
            return expression("{} ^ 1", self.node) if self.negated else self.node
        if self.is_word:
            return expression("int({} == 0)" if self.negated else "int({} != 0)", self.node)
        if self.less and isinstance(self.node, ast.Compare):
            opposite = ast.GtE() if isinstance(self.node.ops[0], ast.Lt) else ast.LtE()
            return expression(
                "int({})", ast.Compare(self.node.left, [opposite], self.node.comparators) if self.negated else self.node
            )
        return expression("1 if {} else 0", self.condition())


def truth(value: Value) -> Test:
    if value.masked:
        return Test(expression("{} & {}", *value.masked), False, True, value.cheap, value.masked)
    if value.native:
        return Test(value.swapped or word(value), False, True, value.cheap, is_bit=value.kind == BOOL)
    return Test(value.node)


def compare(left: Value, op: ast.cmpop, right: Value) -> Test:
    """For two small ints."""
    cheap = left.cheap and right.cheap
    first, second = word(left), word(right)
    if isinstance(op, (ast.Eq, ast.NotEq)):
        constant = number(second)
        if constant == 0 and left.native:
            differs = truth(left)
        else:
            if left.swapped and right.swapped:
                first, second = left.swapped, right.swapped
            elif left.swapped and constant is not None and 0 <= constant <= 0xFFFF:
                first, second = left.swapped, ast.Constant(swap_bytes(constant))
            differs = Test(first if constant == 0 else expression("{} ^ {}", first, second), False, True, cheap)
        return differs.inverse() if isinstance(op, ast.Eq) else differs
    negated = isinstance(op, (ast.LtE, ast.GtE))
    if isinstance(op, (ast.Lt, ast.GtE)):
        return Test(expression("{} < {}", first, second), negated, False, cheap, less=(first, second))
    return Test(expression("{} > {}", first, second), negated, False, cheap, less=(second, first))


def any_of(tests: list[Test], stock: bool) -> Test:
    """Where a branch is cheap, only tests of the same byte are joined."""
    runs: list[list[Test]] = []
    for test in tests:
        if runs and test.cheap and _joins(test) and _joins(runs[-1][-1]) and (stock or _same_byte(test, runs[-1][-1])):
            runs[-1].append(test)
        else:
            runs.append([test])
    merged = [_merge(run) if run[1:] else run[0] for run in runs]
    return Test(ast.BoolOp(ast.Or(), [test.condition() for test in merged])) if merged[1:] else merged[0]


def _same_byte(first: Test, second: Test) -> bool:
    return bool(first.masked and second.masked and ast.dump(first.masked[0]) == ast.dump(second.masked[0]))


def all_of(tests: list[Test], stock: bool) -> Test:
    result = any_of([test.inverse() for test in tests], stock)
    if isinstance(result.node, ast.BoolOp) and not result.negated:  # the same code, and easier to read
        return Test(ast.BoolOp(ast.And(), [_opposite(node) for node in result.node.values]))
    return result.inverse()


def _opposite(node: ast.expr) -> ast.expr:
    return (
        node.operand if isinstance(node, ast.UnaryOp) and isinstance(node.op, ast.Not) else ast.UnaryOp(ast.Not(), node)
    )


def _joins(test: Test) -> bool:
    """Say whether the test can be a word that is not zero when it holds."""
    if test.less:
        return test.cheap  # its operands may change places
    return test.is_word and (not test.negated or test.masked is not None and test.masked[1].bit_count() == 1)


def _merge(run: list[Test]) -> Test:
    words, signs = [], []
    by_byte: dict[str, tuple[ast.expr, int, int]] = {}  # the bits to test, and which of them count when clear
    for test in run:
        if test.less:
            smaller, larger = test.less
            signs.append(_difference(larger, smaller, 1) if test.negated else _difference(smaller, larger, 0))
        elif test.masked and test.cheap:
            byte, mask = test.masked
            key = ast.dump(byte)
            if key in by_byte and by_byte[key][1] & mask:
                key += str(len(by_byte))  # the same bit again, perhaps the other way round
            _, tested, clear = by_byte.get(key, (byte, 0, 0))
            by_byte[key] = byte, tested | mask, clear | (mask if test.negated else 0)
        else:
            words.append(
                expression("{} ^ {}", test.node, test.masked[1]) if test.negated and test.masked else test.node
            )
    for byte, tested, clear in by_byte.values():
        words.append(
            expression("({} ^ {}) & {}", byte, clear, tested) if clear else expression("{} & {}", byte, tested)
        )
    if signs:
        words.append(expression("{} >> 31", _union(signs)))
    return Test(_union(words), False, True, all(test.cheap for test in run))


def _difference(first: ast.expr, second: ast.expr, less: int) -> ast.expr:
    """Return first - second - less."""
    if number(first) is not None:
        return fold(expression("{} - {} - {}", first, less, second), {})
    if (constant := number(second)) is not None:
        return expression("{} - {}", first, constant + less) if constant + less else first
    return expression("{} - {} - 1" if less else "{} - {}", first, second)


def _union(words: list[ast.expr]) -> ast.expr:
    return ast.BinOp(_union(words[:-1]), ast.BitOr(), words[-1]) if words[1:] else words[0]
