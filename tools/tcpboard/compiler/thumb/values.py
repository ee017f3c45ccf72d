"""Viper's expressions as trees of operations. Its types decide what each operator does."""

import ast
import contextlib
import itertools
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass

from .. import syntax
from ..notes import notes
from . import tree
from .tree import REGISTER_ARGUMENTS, WORD, Firmware, Node, binary, call, entry, load, number

OBJECT, BOOL, INT, UINT = "object", "bool", "int", "uint"
WIDTHS = {"ptr8": 1, "ptr16": 2, "ptr32": 4}
CASTS = (BOOL, INT, UINT, *WIDTHS)
_NO_GLOBALS = ("super", "__import__", "__name__", *CASTS)
_UINT_CODE = 3  # MP_NATIVE_TYPE_UINT
_SMALL_INT = range(-(1 << 30), 1 << 30)
_LOAD_ITEM = 4  # MP_OBJ_SENTINEL, in place of a value to store
# In the order of py/runtime0.h, which is part of the .mpy format.
_UNARY = (ast.UAdd, ast.USub, ast.Invert)
_COMPARISONS = (ast.Lt, ast.Gt, ast.Eq, ast.LtE, ast.GtE, ast.NotEq, ast.In)
_OPERATORS = (ast.BitOr, ast.BitXor, ast.BitAnd, ast.LShift, ast.RShift, ast.Add, ast.Sub, ast.Mult)
_ALL_OPERATORS = (*_OPERATORS, ast.MatMult, ast.FloorDiv, ast.Div, ast.Mod, ast.Pow)
EXCEPTION_MATCH, _FIRST_IN_PLACE, _FIRST_OPERATOR = 8, 9, 22
_INSTRUCTIONS = dict(zip(_OPERATORS, "orrs eors ands lsls asrs adds subs muls".split()))
_CODES = {INT: "lt gt eq le ge ne".split(), UINT: "cc hi eq ls cs ne".split()}


class Unsupported(Exception):
    """The function is left to mpy-cross."""


@dataclass(frozen=True)
class Signature:
    parameters: tuple[str, ...]
    result: str

    @staticmethod
    def of(function: ast.FunctionDef) -> "Signature":
        *parameters, result = (
            getattr(each, "id", OBJECT)
            for each in (*(parameter.annotation for parameter in syntax.parameters(function)), function.returns)
        )
        if not {*parameters, result} <= {OBJECT, *CASTS}:
            raise Unsupported
        return Signature(tuple(parameters), result)


@dataclass(frozen=True)
class Value:
    node: Node
    held: str  # the type of the word; a bool is 0 or 1
    boxed: bool = False  # to viper it is an object, which is made only if one is needed

    @property
    def type(self) -> str:
        return OBJECT if self.boxed else self.held

    def to(self, wanted: str) -> Node:
        if wanted == self.held:
            return self.node
        if wanted == BOOL:
            return call(Firmware.IS_TRUE, self.node) if self.held == OBJECT else tree.nonzero(self.node)
        if (self.node.op, self.node.detail) == ("call", "load_attribute") and wanted in WIDTHS:
            return call("load_pointer", *self.node.operands)
        if self.held == OBJECT:
            return Node("convert", (self.node,), "to_pointer" if wanted in WIDTHS else "to_int")
        if wanted != OBJECT:
            return self.node
        if self.held == BOOL:
            return Node("select", (self.node, entry(Firmware.TRUE), entry(Firmware.FALSE)))
        if self.held != INT:
            return call(Firmware.TO_OBJECT, self.node, _UINT_CODE)
        if self.node.op == "number" and self.node.detail in _SMALL_INT:
            return number(self.node.detail << 1 | 1)
        return Node("convert", (self.node,), "from_int")


def name_object(name: str) -> Node:
    return entry(f"name:{name}")


def _name_number(name: str) -> Node:
    return binary("lsrs", name_object(name), number(3))


def global_slot(name: str) -> Node:
    return entry(f"global:{name}")


class Values:
    def __init__(self, local_names: Collection[str], direct: Mapping[str, Signature]) -> None:
        """`direct` are the file's functions that need not be looked up."""
        self.local_names, self.direct = local_names, direct
        self.types: dict[str, str] = {}
        self.serial = itertools.count()
        self.area_top = self.area_words = 0

    def temporary(self) -> str:
        return f"${next(self.serial)}"

    @contextlib.contextmanager
    def reserve(self, words: int) -> Iterator[Node]:
        """Give the address of some words in the frame."""
        self.area_top += words
        self.area_words = max(self.area_words, self.area_top)
        yield Node("area", (), (self.area_top - words, 0))
        self.area_top -= words

    def array(self, items: Sequence[ast.expr], types: Sequence[str] = ()) -> Node:
        with self.reserve(len(items)) as area:
            wanted = itertools.chain(types, itertools.repeat(OBJECT))
            return Node("area", tuple(self.value(each).to(kind) for each, kind in zip(items, wanted)), area.detail)

    def object(self, node: ast.expr | None) -> Node:
        return self.value(node).to(OBJECT) if node else entry(Firmware.NONE)

    def condition(self, node: ast.expr) -> Node:
        """The result is not zero if the test holds."""
        match node:
            case ast.UnaryOp(ast.Not(), operand):
                return tree.inverse(self.condition(operand))
            case ast.BoolOp(op, operands):
                return Node("and" if isinstance(op, ast.And) else "or", tuple(map(self.condition, operands)))
        value = self.value(node)
        return value.to(BOOL) if value.held == OBJECT else value.node

    def value(self, node: ast.expr) -> Value:
        match node:
            case ast.Constant(None):
                return Value(entry(Firmware.NONE), OBJECT)
            case ast.Constant(bool(truth)):
                return Value(number(truth), BOOL)
            case ast.Constant(int(constant)) if constant == tree.wrap(constant):
                return Value(number(constant), INT, constant not in _SMALL_INT)
            case ast.Constant(constant):
                return Value(entry(f"object:{constant!r}"), OBJECT)
            case ast.Name(name) if name in self.types:
                return Value(tree.local(name), self.types[name])
            case ast.Name(name) if name not in self.local_names and name not in _NO_GLOBALS:
                return Value(load(global_slot(name)), OBJECT)
            case ast.NamedExpr(ast.Name(name), assigned) if name in self.local_names:
                return Value(self.set_local(name, self.value(assigned)), self.types[name])
            case ast.Attribute(owner, name):
                return Value(call("load_attribute", self.object(owner), name_object(name)), OBJECT)
            case ast.Subscript(owner, index):
                return self._item(self.value(owner), self.value(index))
            case ast.BinOp(left, op, right):
                return self.operate(self.value(left), op, self.value(right))
            case ast.UnaryOp(op, operand):
                return self._unary(op, self.value(operand))
            case ast.Compare(left, [op], [right]):
                return self._compare(self.value(left), op, self.value(right))
            case ast.BoolOp(op, [first, *rest]):
                return self._either(op, self.value(first), self.value(ast.BoolOp(op, rest) if rest[1:] else rest[0]))
            case ast.IfExp(ast.Compare(left, [op], [right])) if notes(node).extreme:
                words = (self.value(each.value if isinstance(each, ast.NamedExpr) else each) for each in (left, right))
                compared = self._compare(next(words), op, next(words)).node
                return Value(Node("extreme", compared.operands, compared.detail), INT)
            case ast.IfExp(test, body, orelse):
                return self._select(self.condition(test), self.value(body), self.value(orelse))
            case ast.Call(function, arguments, []):
                return self._call(node, function, arguments)
            case ast.Tuple(items) | ast.List(items):
                maker = Firmware.NEW_TUPLE if isinstance(node, ast.Tuple) else Firmware.NEW_LIST
                return Value(call(maker, len(items), self.array(items)), OBJECT)
            case ast.Slice(lower, upper, step):
                return Value(call(Firmware.NEW_SLICE, *map(self.object, (lower, upper, step))), OBJECT)
        raise Unsupported

    def set_local(self, name: str, value: Value) -> Node:
        if self.types.setdefault(name, value.type) != value.type:
            raise Unsupported  # and mpy-cross says what is wrong
        return tree.assign(name, value.to(value.type))

    def offset(self, pointer: Value, index: Value) -> Node:
        if pointer.type not in WIDTHS or index.type not in (INT, UINT):
            raise Unsupported
        return binary("muls", index.node, number(WIDTHS[pointer.type]))

    def _item(self, owner: Value, index: Value) -> Value:
        if owner.type != OBJECT:
            return Value(load(owner.node, self.offset(owner, index), WIDTHS[owner.type]), INT)
        if index.held in (INT, BOOL):
            return Value(call("subscript", owner.to(OBJECT), index.node, _LOAD_ITEM), OBJECT)
        return Value(call(Firmware.SUBSCRIPT, owner.to(OBJECT), index.to(OBJECT), _LOAD_ITEM), OBJECT)

    def operate(self, left: Value, op: ast.operator, right: Value, in_place: bool = False) -> Value:
        if left.type == right.type == OBJECT:
            code = (_FIRST_IN_PLACE if in_place else _FIRST_OPERATOR) + _ALL_OPERATORS.index(type(op))
            return Value(call(Firmware.BINARY, code, left.to(OBJECT), right.to(OBJECT)), OBJECT)
        if {left.type, right.type} <= {INT, UINT}:
            if isinstance(op, (ast.FloorDiv, ast.Mod)) and left.type == INT:
                routine = Firmware.MODULO if isinstance(op, ast.Mod) else Firmware.DIVIDE
                return Value(call(routine, left.node, right.node), INT)
            if instruction := _INSTRUCTIONS.get(type(op)):
                instruction = "lsrs" if (instruction, left.type) == ("asrs", UINT) else instruction
                return Value(binary(instruction, left.node, right.node), left.type)
        raise Unsupported

    def _unary(self, op: ast.unaryop, operand: Value) -> Value:
        if isinstance(op, ast.Not):
            return Value(tree.inverse(operand.to(BOOL)), BOOL, operand.type == OBJECT)
        if operand.type == OBJECT:
            return Value(call(Firmware.UNARY, _UNARY.index(type(op)), operand.to(OBJECT)), OBJECT)
        if isinstance(op, ast.Invert):
            return Value(binary("eors", operand.node, number(-1)), operand.type)
        return Value(binary("subs", number(0), operand.node), operand.type) if isinstance(op, ast.USub) else operand

    def _compare(self, left: Value, op: ast.cmpop, right: Value) -> Value:
        if left.type != right.type:
            raise Unsupported
        if left.type in _CODES and type(op) in _COMPARISONS[:-1]:
            return Value(
                Node("compare", (left.node, right.node), _CODES[left.type][_COMPARISONS.index(type(op))]), BOOL
            )
        if left.type != OBJECT:
            raise Unsupported
        operands = left.to(OBJECT), right.to(OBJECT)
        if isinstance(op, (ast.Is, ast.IsNot)):
            return Value(Node("compare", operands, "eq" if isinstance(op, ast.Is) else "ne"), BOOL, True)
        if isinstance(op, ast.NotIn):
            return self._unary(ast.Not(), self._compare(left, ast.In(), right))
        return Value(call(Firmware.BINARY, _COMPARISONS.index(type(op)), *operands), OBJECT)

    def _either(self, op: ast.boolop, first: Value, second: Value) -> Value:
        name = self.temporary()
        test = Value(tree.assign(name, first.node), first.held).to(BOOL)
        again = Value(tree.local(name), first.held, first.boxed)
        return self._select(test, second, again) if isinstance(op, ast.And) else self._select(test, again, second)

    @staticmethod
    def _select(test: Node, first: Value, second: Value) -> Value:
        if first.type != second.type:
            raise Unsupported
        if (first.node.constant, second.node.constant) == (1, 0) and first.held == second.held:
            return Value(tree.nonzero(test), first.held, first.boxed)
        held = first.held if first.held == second.held else OBJECT
        return Value(Node("select", (test, first.to(held), second.to(held))), held, first.boxed and held != OBJECT)

    def _call(self, node: ast.Call, function: ast.expr, arguments: list[ast.expr]) -> Value:
        name = None if syntax.called(node) in self.local_names else syntax.called(node)
        if name in CASTS and len(arguments) == 1:
            return Value(self.value(arguments[0]).to(name), name)
        if notes(node).boxes:  # the lowering's way to say that a word is to be an object
            value = self.value(arguments[0])
            return Value(value.to(notes(node).boxes), notes(node).boxes, True)
        if name and (signature := self.direct.get(name)) and len(signature.parameters) == len(arguments):
            return Value(self.call_directly(name, arguments), signature.result, signature.result != OBJECT)
        if isinstance(function, ast.Attribute):
            items = [lambda each=each: self.object(each) for each in arguments]
            return Value(self.call_method(self.object(function.value), function.attr, items), OBJECT)
        return Value(call(Firmware.CALL, self.object(function), len(arguments), self.array(arguments)), OBJECT)

    def call_directly(self, name: str, arguments: Sequence[ast.expr]) -> Node:
        types = self.direct[name].parameters
        count = len(types) if len(types) <= REGISTER_ARGUMENTS else REGISTER_ARGUMENTS - 1
        words = [self.value(each).to(kind) for each, kind in zip(arguments[:count], types)]
        return call(f"def_{name}", *words, *([self.array(arguments[count:], types[count:])] if types[count:] else []))

    def call_method(self, owner: Node, name: str, arguments: Sequence[Callable[[], Node]]) -> Node:
        """The arguments are translated here, once the words that they must not share are reserved."""
        with self.reserve(2 + len(arguments)) as area:  # the function and `self` come first
            items = Node("area", tuple(each() for each in arguments), (area.detail[0], 2))
        found = call(Firmware.LOAD_METHOD, owner, _name_number(name), area)
        return tree.then(found, call(Firmware.CALL_METHOD, len(arguments), 0, items))


def word_of(array: Node, index: int) -> Node:
    return load(array, index * WORD)
