"""Keep armv6m code free of literals, so that it can be frozen into firmware.

Viper loads a wide constant, or the distance of a jump over 2 KB, from a word beside the code. That word must be
aligned to four bytes, and MicroPython's freezing tool aligns code to two.
"""

import ast
import re
from typing import Any

from . import syntax
from .syntax import expression, number

# ldr rN, [pc, #0], and then either a branch over the word or add pc, r1
_LITERAL = re.compile(rb"\x00[\x48-\x4f]\x01\xe0(....)|\x00\x49\x8f\x44", re.DOTALL)
# Viper's own: it reads one only to word the error for a wrong number of arguments.
_SIGNATURES = {(count << 17 | count << 1).to_bytes(4, "little") for count in range(16)}


def has_literal(compiled: bytes) -> bool:
    return any(match[1] not in _SIGNATURES for match in _LITERAL.finditer(compiled))


def _is_immediate(value: int) -> bool:
    """As asm_thumb_mov_reg_i32_optimised() in MicroPython's py/asmthumb.c."""
    size = abs(value)
    return size <= 0xFFFF or size // (size & -size) <= 0xFF


def _computed(value: int) -> ast.expr:
    """The cast keeps MicroPython's parser from folding it again."""
    if _is_immediate(value):
        return expression("int({}) + 0", value)
    if _is_immediate(value + 1) and value + 1 < 1 << 30:
        return expression("int({}) - 1", value + 1)
    return expression("int({}) << 16 | {}", value >> 16, value & 0xFFFF)


def synthesise_constants(function: ast.FunctionDef) -> None:
    """Have a viper function work out each constant that would be a literal."""
    operands: list[ast.AST] = []  # elsewhere a constant may be loaded as an object, which takes one more bit
    for node in syntax.walk(function):
        if isinstance(node, (ast.BinOp, ast.Compare, ast.AugAssign, ast.Return)):
            operands += syntax.children(node)
        elif syntax.called(node) == "int":
            operands += syntax.children(node)

    def change(node: Any) -> Any:
        value = number(node)
        if value is None or abs(value) <= 0x7FFF or not -(1 << 30) <= value < 1 << 30:  # beyond, it is an object
            return node
        return node if node in operands and _is_immediate(value) else _computed(value)

    function.body = syntax.rewrite(function.body, change)
