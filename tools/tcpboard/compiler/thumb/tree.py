"""What a viper function does, in machine words: a flat list of steps, each with a tree of operations."""

import functools
import operator
from collections.abc import Callable
from dataclasses import dataclass, field
from enum import IntEnum
from typing import Any

WORD = 4
REGISTER_ARGUMENTS = 4  # with more than this, the last register points to the rest
CONDITIONS = ("compare", "and", "or", "not")  # as a value, each is 0 or 1


class Firmware(IntEnum):
    """Places in the table that MicroPython gives to native code (py/nativeglue.h)."""

    NONE, FALSE, TRUE, FROM_OBJECT, TO_OBJECT = range(5)
    LOAD_ATTRIBUTE, LOAD_METHOD = 9, 10
    STORE_ATTRIBUTE, SUBSCRIPT, IS_TRUE, UNARY, BINARY, NEW_TUPLE, NEW_LIST = range(14, 21)
    CALL, CALL_METHOD = 27, 28
    ITERATE, NEXT, PUSH_HANDLER, POP_HANDLER, RAISE = range(30, 35)
    NEW_SLICE, UNPACK = 38, 39
    CHECK_ARGUMENTS = 44
    DIVIDE, MODULO = 46, 47

    @property
    def key(self) -> str:
        return f"firmware:{self.value}"


@dataclass(frozen=True)
class Node:
    """An operation, with its operands and detail:

    number, local, entry  none; the value, the name, or a key of the file's table
    area                  words to put there; its place in the frame, and the number of words to skip
    load, store           for a store the value, then base and offset; the size
    set                   the value; the local
    binary, compare       two; the instruction, or the condition code
    extreme               two, of which the first is the value if the condition holds; the condition code
    convert               one; a routine of runtime.py that changes only that register
    call                  the arguments; a label, or a Firmware
    then                  two, of which the second gives the value
    select                a condition and two values
    """

    op: str
    operands: tuple["Node", ...] = ()
    detail: Any = None

    @functools.cached_property
    def calls(self) -> bool:
        return self.op == "call" or any(each.calls for each in self.operands)

    @functools.cached_property
    def sets(self) -> frozenset[str]:
        return frozenset([self.detail] if self.op == "set" else []).union(*(each.sets for each in self.operands))

    @functools.cached_property
    def mentions(self) -> tuple[str, ...]:
        own = (self.detail,) if self.op in ("local", "set") else ()
        return own + tuple(name for each in self.operands for name in each.mentions)

    @property
    def constant(self) -> int | None:
        return self.detail if self.op == "number" else None


@dataclass(frozen=True)
class Step:
    kind: str  # label, goto, unless, do, return or raise
    node: Node | None = None
    label: str = ""
    handler: str = ""  # the label to which an exception leads
    loops: int = 0  # how many are around it


@dataclass
class Function:
    label: str
    parameters: list[str]
    steps: list[Step] = field(default_factory=list)
    area_words: int = 0


def wrap(value: int) -> int:
    return (value + (1 << 31)) % (1 << 32) - (1 << 31)


def number(value: int) -> Node:
    return Node("number", (), wrap(value))


def local(name: str) -> Node:
    return Node("local", (), name)


def assign(name: str, value: Node) -> Node:
    return Node("set", (value,), name)


def entry(key: str | Firmware) -> Node:
    return Node("entry", (), key.key if isinstance(key, Firmware) else key)


def call(target: str | Firmware, *arguments: Node | int) -> Node:
    return Node("call", tuple(number(each) if isinstance(each, int) else each for each in arguments), target)


def load(base: Node, offset: Node | int = 0, size: int = WORD) -> Node:
    return Node("load", (base, number(offset) if isinstance(offset, int) else offset), size)


def then(first: Node, second: Node) -> Node:
    return Node("then", (first, second))


def inverse(condition: Node) -> Node:
    return Node("not", (condition,))


def nonzero(value: Node) -> Node:
    if value.constant is not None:
        return number(bool(value.constant))
    return value if value.op in CONDITIONS else Node("compare", (value, number(0)), "ne")


COMMUTATIVE = ("adds", "muls", "ands", "orrs", "eors")
_FOLDS: dict[str, Callable[[int, int], int]] = {
    "adds": operator.add,
    "subs": operator.sub,
    "muls": operator.mul,
    "ands": operator.and_,
    "orrs": operator.or_,
    "eors": operator.xor,
    "lsls": lambda value, count: value << (count & 255),
    "asrs": lambda value, count: value >> (count & 255),
    "lsrs": lambda value, count: value % (1 << 32) >> (count & 255),
}


def binary(instruction: str, left: Node, right: Node) -> Node:
    """A constant goes on the right, and is only ever added."""
    if left.constant is not None and right.constant is not None:
        return number(_FOLDS[instruction](left.constant, right.constant))
    if left.constant is not None and instruction in COMMUTATIVE:
        left, right = right, left
    if (constant := right.constant) is not None:
        if instruction == "subs":
            return binary("adds", left, number(-constant))
        if instruction == "muls" and constant > 0 and constant.bit_count() == 1:
            return binary("lsls", left, number(constant.bit_length() - 1))
        if constant == 0 and instruction not in ("muls", "ands"):
            return left
        if left.op == "binary" and left.detail == instruction in COMMUTATIVE and left.operands[1].op == "number":
            return binary(instruction, left.operands[0], binary(instruction, left.operands[1], right))
    return Node("binary", (left, right), instruction)
