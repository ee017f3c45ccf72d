"""Lower the expressions of a hot function to viper."""

import ast
import functools
from collections.abc import Collection
from dataclasses import replace

from . import conditions, pointers, syntax
from .conditions import Test
from .fields import Place
from .kinds import BOOL, INT, NONE, NOT_A_NUMBER, UNKNOWN, Kind, Kinds, either
from .layouts import PART, VIEW
from .notes import Source, noted, notes
from .syntax import called, expression, number, refuse
from .values import Value, argument, is_native, word

_ORDERINGS = (ast.Eq, ast.NotEq, ast.Lt, ast.LtE, ast.Gt, ast.GtE)
_WORD_BITS = 32
_SMALL_INT = range(-(1 << 30), 1 << 30)


class Expressions:
    def __init__(self, kinds: Kinds, local_names: Collection[str]) -> None:
        self.kinds, self.local_names = kinds, local_names
        self.locals: dict[str, Kind] = {}  # of those that have been assigned so far
        self.bool_parameters: set[str] = set()
        self.temporaries = 0

    def temporary(self) -> str:
        """Return an int local that is free until the end of the statement."""
        self.temporaries += 1
        return f"t__{self.temporaries}t"

    def boxed(self, value: Value) -> ast.expr:
        """Return the value as an object. To viper `None` is a null pointer, and `int(x)` and `bool(x)` are casts."""
        if value.kind == NONE and isinstance(value.node, ast.Constant):
            return syntax.name(self._python("None"))
        if not value.native:
            return value.node
        boxes = "bool" if value.kind == BOOL else "int"
        return noted(expression("{}({})", self._python(boxes), value.node), boxes=boxes)

    def _python(self, word: str) -> str:
        """Return a global for Python's own meaning of a word."""
        return self.kinds.program.outside(name := f"python_{word.lower()}", f"{name} = {word}")

    def object(self, node: ast.expr) -> ast.expr:
        return self.boxed(self.value(node))

    def value(self, node: ast.expr) -> Value:
        value = self._value(node)
        declared = self.kinds.annotated(notes(node).declared)  # by the parameter or local that this stands for
        if not value.native and declared not in (UNKNOWN, NONE) and (value.kind == UNKNOWN or value.kind.optional):
            return replace(value, kind=declared)
        return value

    def _value(self, node: ast.expr) -> Value:
        match node:
            case ast.Constant(int(constant)) if constant in _SMALL_INT:
                kind = BOOL if isinstance(constant, bool) else INT
                return Value(ast.Constant(int(constant)), kind, True)
            case ast.Constant(int()):
                refuse(node, "hot code keeps to small ints, under 2^30")
            case ast.Constant(constant):
                return Value(ast.Constant(constant), NONE if constant is None else self.kinds.of_value(node))
            case ast.Name(name):
                return self._name(node, name)
            case ast.Attribute():
                return self._attribute(node)
            case ast.Subscript():
                return self.subscript(node)
            case ast.BinOp(left, op, right):
                return self.binary(self.value(left), op, self.value(right))
            case ast.Compare() | ast.UnaryOp(ast.Not()):
                return self.bit(self.test(node))
            case ast.UnaryOp(op, operand):
                value = self.value(operand)
                if value.is_number:  # viper's own - and ~ would change a local that is in a register
                    template = {ast.USub: "0 - {}", ast.Invert: "{} ^ -1"}.get(type(op), "{}")
                    return Value(expression(template, word(value)), INT, True)
                return Value(ast.UnaryOp(op, self.boxed(value)), UNKNOWN)
            case ast.BoolOp(op, operands):
                values = [self.value(each) for each in operands]
                if all(value.kind == BOOL for value in values):
                    return self.bit(self.test(node))
                nodes, kind, native = self._alike(values)
                return Value(ast.BoolOp(op, nodes), kind, native)
            case ast.IfExp(test, body, orelse):
                nodes, kind, native = self._alike([self.value(body), self.value(orelse)])
                return Value(ast.IfExp(self.test(test).condition(), *nodes), kind, native)
            case ast.Call():
                return self._call(node)
            case ast.NamedExpr(ast.Name(name), assigned):
                stored = self.for_local(node.target, self.value(assigned))
                return self._local(name, ast.NamedExpr(ast.Name(name, ast.Store()), stored))
            case ast.Tuple(items) | ast.List(items) if not any(isinstance(each, ast.Starred) for each in items):
                return Value(type(node)([argument(self.value(each)) for each in items], ast.Load()), UNKNOWN)
            case ast.Slice(lower, upper, step):
                lower, upper = (self.object(each or ast.Constant(None)) for each in (lower, upper))
                return Value(ast.Slice(lower, upper, step and self.object(step)), UNKNOWN)
        refuse(node, f"hot code cannot use `{ast.unparse(node)}`")

    def _alike(self, values: list[Value]) -> tuple[list[ast.expr], Kind, bool]:
        """The branches of one expression must be all words or all objects."""
        kind = functools.reduce(either, (value.kind for value in values))
        if kind in (INT, BOOL):
            return [word(value) for value in values], kind, True
        return [self.boxed(value) for value in values], kind, False

    def _name(self, node: ast.expr, name: str) -> Value:
        if name not in self.local_names:
            return Value(syntax.name(name), self.kinds.of_global(name))
        if name not in self.locals:
            refuse(node, f"in hot code `{name}` must be assigned above its first use")
        return self._local(name, syntax.name(name))

    def _local(self, name: str, node: ast.expr) -> Value:
        kind = self.locals[name]
        if name in self.bool_parameters:
            node = expression("int({})", node)
        return Value(node, kind, is_native(kind))

    def for_local(self, target: ast.Name, value: Value) -> ast.expr:
        """Return `value` in the one form that viper allows the local, widening the local's kind if need be."""
        raise NotImplementedError

    def owner(self, node: ast.Attribute) -> Value:
        """Lower what stands before the dot. An object with a view in it is known by that view's name."""
        value = self.value(node.value)
        classes = [owner for owner, name in self.kinds.views if name == node.attr]
        return (
            replace(value, kind=Kind("instance", classes[0], optional=True))
            if value.kind == UNKNOWN and len(classes) == 1
            else value
        )

    def _attribute(self, node: ast.Attribute) -> Value:
        if place := self.place(node):
            return place.load()
        owner = self.owner(node)
        kind = self.kinds.of_outside(node) or self.kinds.of_member(owner.kind, node.attr)
        return Value(ast.Attribute(self.boxed(owner), node.attr, ast.Load()), kind)

    def place(self, node: ast.Attribute) -> Place | None:
        """Return where a field is, if `node` is one and its record can be reached without a call."""
        record = self.value(node.value)
        if record.kind.name not in ("record", "address"):
            return None
        layout = self.kinds.layouts[record.kind.of]
        if node.attr not in layout.fields:
            refuse(node, f"the layout has no field `{node.attr}`")
        field = layout.fields[node.attr]
        if record.native:
            return Place(expression("ptr8({})", record.node), 0, field, layout.big_endian, False)
        buffer, offset = self._bytes_of(node.value)
        pointer = self.pointer(buffer)
        if not notes(pointer).source:
            return None
        aligned = buffer is not node.value or not layout.big_endian
        return Place(pointer, offset, field, layout.big_endian, aligned)

    def _bytes_of(self, record: ast.expr) -> tuple[ast.expr, int]:
        """Return a buffer with the record in it, and where. The record itself will do, but is slow to cast."""
        if isinstance(record, ast.Attribute) and (view := self.kinds.view_of(self.owner(record).kind, record.attr)):
            holder = ast.Attribute(record.value, view[0], ast.Load())
            return noted(holder, fixed=True, declared=notes(record).declared), view[1]
        if isinstance(record, ast.Name) and self._is_static(record.id):
            match self.kinds.definitions.get(record.id):
                case ast.Assign(_, ast.Call(_, [_, ast.Name(name) as buffer, *at]) as call) if called(call) == VIEW:
                    if self._is_static(name) and (offset := number(at[0]) if at else 0) is not None:
                        return buffer, offset
        return record, 0

    def _whole_of(self, name: str) -> tuple[str, int]:
        """Return the buffer that a static one is part of, and where. That may be itself."""
        match self.kinds.definitions.get(name):
            case ast.Assign(_, ast.Call(_, [ast.Name(outer), ast.Constant(int(at)), _]) as call) if (
                called(call) == PART
            ):
                if self._is_static(outer) and at % 4 == 0:
                    whole, offset = self._whole_of(outer)
                    return whole, offset + at
        return name, 0

    def _is_static(self, name: str) -> bool:
        return name in self.kinds.program.symbols and not self.kinds.program.symbols[name].mutable

    def pointer(self, buffer: ast.expr) -> ast.expr:
        """Return a ptr8 to a buffer, which pointers.share() may keep in a local."""
        source, may_move = None, not self._is_pinned(buffer)
        match buffer:
            case ast.Name(name) if self._is_static(name):
                whole, offset = self._whole_of(name)
                if whole != name:
                    start = expression("int({}) + {}", self.pointer(syntax.name(whole)), offset)
                    return pointers.cast(start, Source(name, None, True, derived=True))
                source = Source(name, None, True, may_move)
            case ast.Name(name) if name in self.locals:
                source = Source(name, name, self._never_none(self.locals[name]), may_move)
            case ast.Attribute(ast.Name(name) as known, attribute) if name in self.locals or self._is_static(name):
                if notes(buffer).fixed or self.kinds.is_fixed(self.value(known).kind, attribute):
                    local = name if name in self.locals else None
                    never_none = not local or self._never_none(self.locals[name])
                    source = Source(ast.unparse(buffer), local, never_none, may_move)
        return pointers.cast(self.object(buffer), source)

    def _is_pinned(self, buffer: ast.expr) -> bool:
        """Say whether it is never resized: it is a record, has a view or a part in it, or was made so."""
        if isinstance(buffer, ast.Attribute):
            owner = self.value(buffer.value).kind
            if notes(buffer).fixed or self.kinds.holds_view(owner, buffer.attr):
                return True
        return getattr(buffer, "id", "") in self.kinds.pinned or self.value(buffer).kind.name == "record"

    @staticmethod
    def _never_none(kind: Kind) -> bool:
        return kind.name in ("record", "instance", "buffer") and not kind.optional

    def subscript(self, node: ast.Subscript) -> Value:
        """The result is also the target for a store. It is native if the store takes a word."""
        owner, index = self.value(node.value), self.value(node.slice)
        from_end = (number(node.slice) or 0) < 0 or isinstance(node.slice, ast.UnaryOp)
        stale = pointers.may_move_buffers(index.node) and not self._is_pinned(node.value)
        if owner.kind.name == "buffer" and index.is_number and not from_end and not stale:
            pointer = self.pointer(node.value)
            if owner.kind.width > 1:
                pointer = expression(f"ptr{8 * owner.kind.width}({{}})", pointer)
            return Value(ast.Subscript(pointer, word(index), ast.Load()), INT, True)
        item = owner.kind.item if owner.kind.name == "sequence" and not isinstance(node.slice, ast.Slice) else None
        return Value(
            ast.Subscript(self.boxed(owner), argument(index) if index.native else self.boxed(index)), item or UNKNOWN
        )

    def binary(self, left: Value, op: ast.operator, right: Value) -> Value:
        if not (left.is_number and right.is_number) or isinstance(op, (ast.Div, ast.Pow, ast.MatMult)):
            node = ast.BinOp(self.boxed(left), op, self.boxed(right))
            return Value(node, INT if isinstance(op, ast.BitAnd) and INT in (left.kind, right.kind) else UNKNOWN)
        divisor = number(right.node) or 0
        if isinstance(op, (ast.FloorDiv, ast.Mod)) and divisor > 0 and divisor.bit_count() == 1:
            op, amount = (
                (ast.BitAnd(), divisor - 1) if isinstance(op, ast.Mod) else (ast.RShift(), divisor.bit_length() - 1)
            )
            right = Value(ast.Constant(amount), INT, True)
        elif not _suits_a_word(op, right):
            return Value(ast.BinOp(self.boxed(left), op, self.boxed(right)), INT)
        elif isinstance(op, (ast.FloorDiv, ast.Mod)):
            return Value(ast.BinOp(word(left), op, word(right)), INT, True)
        if number(right.node) == 0 and isinstance(op, (ast.Add, ast.Sub, ast.BitOr)) and left.kind != BOOL:
            return left
        logical = left.kind == right.kind == BOOL and isinstance(op, (ast.BitAnd, ast.BitOr, ast.BitXor))
        node = ast.BinOp(word(left), op, word(right))
        return Value(node, BOOL if logical else INT, True)

    def _call(self, node: ast.Call) -> Value:
        if any(isinstance(each, ast.Starred) for each in node.args) or any(not each.arg for each in node.keywords):
            refuse(node, "hot code cannot pass * or ** arguments")
        if called(node) in (VIEW, PART) and any(self.value(each).native for each in node.args if number(each) is None):
            refuse(node, "in hot code, give a view at a computed place to a local that is used only for its fields")
        if called(node) not in self.local_names and not node.keywords and (value := self._builtin(node)):
            return value
        function = self.value(node.func)
        arguments = [argument(self.value(each)) for each in node.args]
        keywords = [ast.keyword(each.arg, argument(self.value(each.value))) for each in node.keywords]
        result = function.kind.item if function.kind.name == "callable" else None
        return Value(ast.Call(self.boxed(function), arguments, keywords), result or UNKNOWN)

    def _builtin(self, node: ast.Call) -> Value | None:
        name = called(node)
        if name not in ("int", "bool", "min", "max", "super"):
            return None
        if name == "super" or name in ("int", "bool") and len(node.args) != 1:
            refuse(node, f"hot code cannot use `{ast.unparse(node)}`")
        if name == "bool":
            return self.bit(self.test(node.args[0]))
        values = [self.value(each) for each in node.args]
        first = values[0]
        if name == "int":
            if first.kind == NOT_A_NUMBER:
                refuse(node, "in hot code int() takes only an int or a bool")
            if not (first.is_number or first.native):  # viper's int() is only a cast
                return Value(expression("{}({})", self._python("int"), first.node), INT)
            return Value(word(first), INT, True)
        if not all(value.kind in (INT, BOOL) for value in values):
            return None
        return functools.reduce(functools.partial(self._extreme, name), values)

    def _extreme(self, name: str, left: Value, right: Value) -> Value:
        """min() or max()."""
        (first, first_again), (second, second_again) = self._twice(word(left)), self._twice(word(right))
        if isinstance(first, ast.Name) and first.id in syntax.bound_in([second]):
            first, first_again = self._twice(expression("{} + 0", first))
        template = "{} if {} < {} else {}" if name == "min" else "{} if {} > {} else {}"
        return Value(noted(expression(template, first_again, first, second, second_again), extreme=True), INT, True)

    def _twice(self, node: ast.expr) -> tuple[ast.expr, ast.expr]:
        """Return a viper int for its first use, and for those after it."""
        if isinstance(node, (ast.Constant, ast.Name)):
            return node, node
        held = self.temporary()
        return ast.NamedExpr(ast.Name(held, ast.Store()), node), syntax.name(held)

    @staticmethod
    def bit(test: Test) -> Value:
        return Value(test.as_bit(), BOOL, True)

    def test(self, node: ast.expr) -> Test:
        match node:
            case ast.UnaryOp(ast.Not(), operand):
                return self.test(operand).inverse()
            case ast.Call(ast.Name("bool"), [operand]):
                return self.test(operand)
            case ast.BoolOp(op, operands):
                return conditions.joined(op, [self.test(each) for each in operands])
            case ast.Compare():
                return self._comparison(node)
        value = self.value(node)
        if value.kind.name == "address":
            refuse(node, "a pointer is neither true nor false")
        return conditions.truth(replace(value, node=self.boxed(value)) if value.kind == NONE else value)

    def _comparison(self, node: ast.Compare) -> Test:
        tests, left = [], self.value(node.left)
        for op, operand in zip(node.ops, node.comparators):
            right = following = self.value(operand)
            if operand is not node.comparators[-1] and not isinstance(right.node, (ast.Name, ast.Constant)):
                if not right.is_number:
                    refuse(node, "in hot code a chain of comparisons takes ints")
                once, again = self._twice(word(right))
                right, following = Value(once, INT, True), Value(again, INT, True)
            tests.append(self._compare(left, op, right))
            left = following
        return conditions.joined(ast.And(), tests)

    def _compare(self, left: Value, op: ast.cmpop, right: Value) -> Test:
        if isinstance(op, _ORDERINGS) and left.is_number and right.is_number:
            return conditions.compare(left, op, right)
        positive: ast.cmpop = ast.Is() if isinstance(op, ast.IsNot) else ast.In() if isinstance(op, ast.NotIn) else op
        return Test(ast.Compare(self.boxed(left), [positive], [self.boxed(right)]), negated=positive is not op)


def _suits_a_word(op: ast.operator, right: Value) -> bool:
    """The machine neither raises for a divisor of zero, nor shifts as Python does by a count outside 0 to 31."""
    if isinstance(op, (ast.FloorDiv, ast.Mod)):
        return bool(number(right.node))
    if not isinstance(op, (ast.LShift, ast.RShift)):
        return True
    match right.node:
        case ast.BinOp(_, ast.BitAnd(), most) | most:
            return number(most) in range(_WORD_BITS)
