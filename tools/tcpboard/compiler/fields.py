"""Reading and writing a layout's fields through a viper pointer."""

import ast
from collections.abc import Callable
from dataclasses import dataclass

from .kinds import BOOL, INT
from .layouts import Field
from .pointers import may_move_buffers
from .syntax import assign, expression, number
from .values import Value, word


@dataclass(frozen=True)
class Place:
    pointer: ast.expr  # a ptr8 that costs nothing to repeat
    offset: int  # of the record from there
    field: Field
    big_endian: bool
    aligned: bool  # the pointer is a multiple of four

    def _item(self, size: int, skip: int = 0) -> ast.expr:
        index = (self.offset + self.field.at + skip) // size
        return expression("{}[{}]" if size == 1 else f"ptr{8 * size}({{}})[{{}}]", self.pointer, index)

    @property
    def _whole(self) -> ast.expr | None:
        """The field as one item in the machine's order, unless that could be unaligned."""
        size = self.field.size
        return self._item(size) if size == 1 or self.aligned and (self.offset + self.field.at) % size == 0 else None

    def _shifts(self) -> list[int]:
        """For each of the field's bytes."""
        shifts = list(range(0, 8 * self.field.size, 8))
        return shifts[::-1] if self.big_endian else shifts

    def load(self) -> Value:
        field = self.field
        if field.bits:
            node, ones = self._item(1), (1 << field.bits) - 1
            if field.lowest:
                node = expression("{} >> {}", node, field.lowest)
            if field.lowest + field.bits < 8:
                node = expression("{} & {}", node, ones)
            kind = BOOL if field.bits == 1 else INT
            return Value(node, kind, True, masked=(self._item(1), ones << field.lowest))
        if self._whole and (field.size == 1 or not self.big_endian):
            return Value(self._whole, INT, True)
        parts = [_shifted(self._item(1, skip), ast.LShift(), shift) for skip, shift in enumerate(self._shifts())]
        node = parts[0]
        for part in parts[1:]:
            node = ast.BinOp(node, ast.BitOr(), part)
        return Value(node, INT, True)

    def store(self, value: Value, temporary: Callable[[], str]) -> list[ast.stmt]:
        field, node = self.field, word(value)
        before: list[ast.stmt] = []
        if field.bits:
            if may_move_buffers(node):  # working it out may change the byte's other bits
                before = [assign(held := temporary(), node)]
                node = expression("{}", held)
            return [*before, assign(self._item(1), self._with_bits(node, fits=value.kind == BOOL))]
        if self._whole and (field.size == 1 or not self.big_endian):
            return [assign(self._whole, node)]
        if not isinstance(node, (ast.Name, ast.Constant)):
            before = [assign(held := temporary(), node)]
            node = expression("{}", held)
        parts = [_shifted(node, ast.RShift(), shift) for shift in self._shifts()]
        return [*before, *(assign(self._item(1, skip), part) for skip, part in enumerate(parts))]

    def _with_bits(self, node: ast.expr, fits: bool) -> ast.expr:
        ones, lowest = (1 << self.field.bits) - 1, self.field.lowest
        others = expression("{} & {}", self._item(1), 0xFF ^ ones << lowest)
        if (constant := number(node)) is None:
            return ast.BinOp(
                others, ast.BitOr(), _shifted(node if fits else expression("{} & {}", node, ones), ast.LShift(), lowest)
            )
        if constant & ones == 0:
            return others
        return expression("{} | {}", self._item(1) if constant & ones == ones else others, (constant & ones) << lowest)


def _shifted(node: ast.expr, direction: ast.operator, count: int) -> ast.expr:
    return ast.BinOp(node, direction, ast.Constant(count)) if count else expression("{}", node)
