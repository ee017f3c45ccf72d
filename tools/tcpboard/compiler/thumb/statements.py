"""Viper's statements as a flat list of steps."""

import ast
from collections.abc import Callable, Mapping
from dataclasses import dataclass

from .. import syntax
from . import tree
from .tree import Firmware, Function, Node, Step, call, entry, local, number
from .values import (
    EXCEPTION_MATCH,
    INT,
    OBJECT,
    WIDTHS,
    Signature,
    Unsupported,
    Value,
    Values,
    global_slot,
    name_object,
    word_of,
)

_ITERATOR_WORDS = 4  # mp_obj_iter_buf_t
_HANDLER_WORDS, _EXCEPTION_AT = 18, 1  # nlr_buf_t, on a core with floating point
TARGET = "r5"  # has the function that an entrance is to call; its one local takes r4
Writer = Callable[[], object]


@dataclass(frozen=True)
class _Loop:
    on_break: str
    on_continue: str


@dataclass(frozen=True)
class _Guard:
    handler: str
    cleanup: Writer  # for every way out but an exception


def translate(function: ast.FunctionDef, label: str, direct: Mapping[str, Signature]) -> Function:
    arguments = function.args
    if arguments.defaults or arguments.vararg or arguments.kwarg or arguments.kwonlyargs or function.decorator_list[1:]:
        raise Unsupported
    declared = {name for node in syntax.walk(function) if isinstance(node, ast.Global) for name in node.names}
    local_names = set(syntax.bound_in([arguments, *function.body])) - declared
    names = [each.arg for each in syntax.parameters(function)]
    writer = _Statements(label, local_names, direct, names, Signature.of(function))
    writer.block([*function.body, ast.Return(None)])
    return Function(label, names, writer.steps, writer.area_words)


def entrance(signature: Signature) -> Function:
    """Return the function that takes an array of objects from MicroPython, and calls a function with words."""
    words = [Value(word_of(local("array"), at), OBJECT).to(kind) for at, kind in enumerate(signature.parameters)]
    count = len(words) if len(words) <= tree.REGISTER_ARGUMENTS else tree.REGISTER_ARGUMENTS - 1
    rest = [Node("area", tuple(words[count:]), (0, 0))] if words[count:] else []
    result = Value(call(TARGET, *words[:count], *rest), signature.result).to(OBJECT)
    return Function(
        "_".join(("enter", *signature.parameters, signature.result)),
        ["array"],
        [Step("return", result)],
        len(words[count:]),
    )


class _Statements(Values):
    def __init__(
        self, label: str, local_names: set[str], direct: Mapping[str, Signature], names: list[str], own: Signature
    ) -> None:
        super().__init__(local_names, direct)
        self.label, self.result = label, own.result
        self.types = dict(zip(names, own.parameters))
        self.steps: list[Step] = []
        self.around: list[_Loop | _Guard] = []
        self.caught: list[Node] = []

    def new_label(self) -> str:
        return f"{self.label}.{next(self.serial)}"

    def add(self, kind: str, node: Node | None = None, label: str = "") -> None:
        handlers = [each.handler for each in self.around if isinstance(each, _Guard)]
        self.steps.append(Step(kind, node, label, handlers[-1] if handlers else "", len(self.around) - len(handlers)))

    def hold(self, value: Value) -> Value:
        """Work a value out now, for later steps."""
        if value.node.op in ("number", "entry"):
            return value
        self.add("do", tree.assign(name := self.temporary(), value.node))
        return Value(local(name), value.held, value.boxed)

    def block(self, statements: list[ast.stmt]) -> None:
        for statement in statements:
            self.statement(statement)

    def statement(self, node: ast.stmt) -> None:
        match node:
            case ast.Global() | ast.Pass():
                pass
            case ast.Expr(value):
                self.add("do", self.value(value).node)
            case ast.Assign(targets, source):
                stored = self.hold(self.value(source)) if targets[1:] else self.value(source)
                for target in targets:
                    self.store(target, stored)
            case ast.AugAssign(target, op, operand) if not self._has_effect(target):
                self.store(target, self.operate(self.value(target), op, self.value(operand), in_place=True))
            case ast.If(test, body, orelse):
                otherwise, end = self.new_label(), self.new_label()
                self.add("unless", self.condition(test), otherwise)
                self.block(body)
                self.add("goto", label=end)
                self.add("label", label=otherwise)
                self.block(orelse)
                self.add("label", label=end)
            case ast.While(test):
                self._loop(node, lambda done: self.add("unless", self.condition(test), done))
            case ast.For():
                self._for(node)
            case ast.Break() | ast.Continue():
                depth, loop = [(at, each) for at, each in enumerate(self.around) if isinstance(each, _Loop)][-1]
                self._leave(depth)
                self.add("goto", label=loop.on_break if isinstance(node, ast.Break) else loop.on_continue)
            case ast.Return(returned):
                self._return(returned)
            case ast.Raise(error, None) if error or self.caught:
                self._raise(self.object(error) if error else self.caught[-1])
            case ast.With([ast.withitem(manager, target), *others], body):
                self._with(manager, target, [ast.With(others, body)] if others else body)
            case ast.Try():
                self._try(node)
            case _:
                raise Unsupported

    @staticmethod
    def _has_effect(target: ast.expr) -> bool:
        calls = [node for node in syntax.walk(target) if isinstance(node, (ast.Call, ast.NamedExpr))]
        return any(syntax.called(node) not in (INT, "uint", *WIDTHS) for node in calls)

    def store(self, target: ast.expr, value: Value) -> None:
        match target:
            case ast.Name(name) if name in self.local_names:
                self.add("do", self.set_local(name, value))
            case ast.Name(name):
                self.add("do", Node("store", (value.to(OBJECT), global_slot(name), number(0)), tree.WORD))
            case ast.Attribute(owner, name):
                self.add("do", call("store_attribute", value.to(OBJECT), self.object(owner), name_object(name)))
            case ast.Subscript(owner, index):
                self._store_item(value, self.value(owner), self.value(index))
            case ast.Tuple(items):
                with self.reserve(len(items)) as area:
                    self.add("do", call(Firmware.UNPACK, value.to(OBJECT), len(items), area))
                    for at, item in enumerate(items, 1):  # MicroPython puts the last one first
                        self.store(item, Value(word_of(area, len(items) - at), OBJECT))
            case _:
                raise Unsupported

    def _store_item(self, value: Value, owner: Value, index: Value) -> None:
        if owner.type != OBJECT:
            if value.type == OBJECT:
                raise Unsupported
            self.add("do", Node("store", (value.node, owner.node, self.offset(owner, index)), WIDTHS[owner.type]))
            return
        stored = self.hold(Value(value.to(OBJECT), OBJECT)).node
        if index.held == INT:
            self.add("do", call("subscript", owner.to(OBJECT), index.node, stored))
        else:
            self.add("do", call(Firmware.SUBSCRIPT, owner.to(OBJECT), index.to(OBJECT), stored))

    def _loop(self, node: ast.While | ast.For, begin: Callable[[str], object]) -> None:
        """`begin` writes the start of each round, which goes to the label that it is given when none is left."""
        loop, done = _Loop(self.new_label(), self.new_label()), self.new_label()
        self.around.append(loop)
        self.add("label", label=loop.on_continue)
        begin(done)
        self.block(node.body)
        self.add("goto", label=loop.on_continue)
        self.around.pop()
        self.add("label", label=done)
        self.block(node.orelse)
        self.add("label", label=loop.on_break)

    def _for(self, node: ast.For) -> None:
        if isinstance(node.iter, ast.Call) and syntax.called(node.iter) == "range":
            bounds = [self.value(each) for each in node.iter.args]
            if all(each.type == INT for each in bounds) and all(each.node.constant for each in bounds[2:]):
                return self._count(node, *([Value(number(0), INT)] if len(bounds) == 1 else []), *bounds)
        with self.reserve(_ITERATOR_WORDS) as iterator:

            def begin(done: str) -> None:
                self.add("unless", tree.assign(item := self.temporary(), call(Firmware.NEXT, iterator)), done)
                self.store(node.target, Value(local(item), OBJECT))

            self.add("do", call(Firmware.ITERATE, self.object(node.iter), iterator))
            self._loop(node, begin)

    def _count(self, node: ast.For, start: Value, stop: Value, step: Value = Value(number(1), INT)) -> None:  # noqa: B008
        self.add("do", tree.assign(counter := self.temporary(), start.node))
        within = Node("compare", (local(counter), self.hold(stop).node), "lt" if step.node.detail > 0 else "gt")

        def begin(done: str) -> None:
            self.add("unless", within, done)
            self.store(node.target, Value(local(counter), INT))
            self.add("do", tree.assign(counter, tree.binary("adds", local(counter), step.node)))

        self._loop(node, begin)

    def _return(self, node: ast.expr | None) -> None:
        if node is None or isinstance(node, ast.Constant) and node.value is None:
            value = Value(entry(Firmware.NONE) if self.result == OBJECT else number(0), self.result)
        elif (value := self.value(node)).type != self.result:
            raise Unsupported
        if any(isinstance(each, _Guard) for each in self.around):
            value = self.hold(value)
            self._leave(0)
        self.add("return", value.to(self.result))

    def _raise(self, error: Node) -> None:
        self.add("raise", call(Firmware.RAISE, error))

    def _leave(self, depth: int) -> None:
        """Write the way out of each `try` and `with` beyond that depth."""
        around = self.around
        for at in reversed(range(depth, len(around))):
            if isinstance(guard := around[at], _Guard):
                self.around = around[:at]
                self.add("do", call(Firmware.POP_HANDLER))
                guard.cleanup()
        self.around = around

    def _guard(self, body: Writer, cleanup: Writer, handle: Callable[[Node], object], orelse: Writer = list) -> None:
        guard, end = _Guard(self.new_label(), cleanup), self.new_label()
        with self.reserve(_HANDLER_WORDS) as buffer:
            self.add("unless", tree.inverse(call(Firmware.PUSH_HANDLER, buffer)), guard.handler)
            self.around.append(guard)
            body()
            self._leave(len(self.around) - 1)
            self.around.pop()
        orelse()
        self.add("goto", label=end)
        self.add("label", label=guard.handler)
        self.caught.append(self.hold(Value(word_of(buffer, _EXCEPTION_AT), OBJECT)).node)
        handle(self.caught[-1])
        self.caught.pop()
        self.add("label", label=end)

    def _try(self, node: ast.Try) -> None:
        def finish(error: Node) -> None:
            self.block(node.finalbody)
            self._raise(error)

        def catch(error: Node) -> None:
            end = self.new_label()
            for handler in node.handlers:
                if handler.name:
                    raise Unsupported
                other = self.new_label()
                if handler.type:
                    matches = call(Firmware.BINARY, EXCEPTION_MATCH, error, self.object(handler.type))
                    self.add("unless", call(Firmware.IS_TRUE, matches), other)
                self.block(handler.body)
                self.add("goto", label=end)
                self.add("label", label=other)
            self._raise(error)
            self.add("label", label=end)

        if node.finalbody or not node.handlers:
            inner: list[ast.stmt] = [ast.Try(node.body, node.handlers, node.orelse, [])] if node.handlers else node.body
            self._guard(lambda: self.block(inner), lambda: self.block(node.finalbody), finish)
        else:
            self._guard(lambda: self.block(node.body), list, catch, lambda: self.block(node.orelse))

    def _with(self, source: ast.expr, target: ast.expr | None, body: list[ast.stmt]) -> None:
        manager = self.hold(Value(self.object(source), OBJECT)).node
        entered = Value(self.call_method(manager, "__enter__", []), OBJECT)
        if target:
            entered = self.hold(entered)
        else:
            self.add("do", entered.node)

        def inside() -> None:
            if target:
                self.store(target, entered)
            self.block(body)

        def leave(*arguments: Node) -> Node:
            return self.call_method(manager, "__exit__", [lambda each=each: each for each in arguments])

        def handle(error: Node) -> None:
            swallowed = call(Firmware.IS_TRUE, leave(word_of(error, 0), error, entry(Firmware.NONE)))
            self.add("unless", tree.inverse(swallowed), end := self.new_label())
            self._raise(error)
            self.add("label", label=end)

        self._guard(inside, lambda: self.add("do", leave(*[entry(Firmware.NONE)] * 3)), handle)
