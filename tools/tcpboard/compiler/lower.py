"""Turn one hot function into viper."""

import ast
from dataclasses import replace
from typing import Any

from . import effects, pointers, syntax
from .expressions import Expressions
from .kinds import BOOL, INT, UNKNOWN, Kind, Kinds, either
from .layouts import VIEW, layout_of
from .notes import noted, notes
from .program import loaded_by
from .syntax import assign, called, expression, number, refuse
from .values import Value, argument, is_native, word


def lower(function: ast.FunctionDef, kinds: Kinds, owner: str | None, stock: bool) -> ast.FunctionDef:
    """`owner` is the class of a method."""
    arguments = function.args
    if arguments.vararg or arguments.kwarg or arguments.kwonlyargs:
        refuse(function, "a hot function takes only positional arguments")
    return _Lowering(function, kinds, owner, stock).run()


class _Lowering(Expressions):
    def __init__(self, function: ast.FunctionDef, kinds: Kinds, owner: str | None, stock: bool) -> None:
        bound = syntax.bound_in([function.args, *function.body])
        super().__init__(kinds, {name for name in bound if name not in kinds.program.symbols})
        self.function, self.stock = function, stock
        self.result = kinds.annotated(function.returns)
        self.parameters = {each.arg: kinds.annotated(each.annotation) for each in syntax.parameters(function)}
        if owner:
            self.parameters[next(iter(self.parameters))] = Kind("instance", owner)
        self.bool_parameters = {name for name, kind in self.parameters.items() if kind == BOOL}
        self.declared = dict(self.parameters)
        for node in syntax.walk(function.body):
            if isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store) and notes(node).declared:
                if (kind := kinds.annotated(notes(node).declared)) != UNKNOWN:
                    self.declared.setdefault(node.id, kind)
        self.inferred: dict[str, Kind] = {}
        self.settled = False

    def run(self) -> ast.FunctionDef:
        while not self.settled:  # kinds only widen, so this ends
            self.settled = True
            self.locals = dict(self.parameters)
            body = self.block(self.function.body)
        pointers.share(body, set(self.parameters))
        body = syntax.rewrite(body, _without_double_cast)
        parameters = [ast.arg(name, _annotation(kind)) for name, kind in self.parameters.items()]
        lowered = ast.FunctionDef(
            self.function.name,
            ast.arguments([], parameters, None, [], [], None, []),
            body,
            [expression("micropython.viper")],
            _annotation(self.result),
        )
        return noted(lowered, place=notes(self.function).place)

    def for_local(self, target: ast.Name, value: Value) -> ast.expr:
        name = target.id
        kind = self.declared.get(name) or either(self.inferred.setdefault(name, value.kind), value.kind)
        if name not in self.declared and kind != self.inferred[name]:
            self.inferred[name], self.settled = kind, False
        self.locals[name] = kind
        if kind == BOOL:
            node = word(value) if value.kind == BOOL else self._truth(value)
            return expression("bool({})", node) if name in self.bool_parameters else node
        if kind == INT:
            return word(value)
        if is_native(kind) != (value.kind.name == "address"):
            refuse(target, f"`{name}` cannot hold both a pointer and something else")
        return value.node if is_native(kind) else self.boxed(value)

    def _truth(self, value: Value) -> ast.expr:
        return (
            expression("int({} != 0)", word(value)) if value.native else expression("int(bool({}))", self.boxed(value))
        )

    def block(self, statements: list[ast.stmt]) -> list[ast.stmt]:
        return [new for statement in statements for new in self.statement(statement)]

    def statement(self, node: ast.stmt) -> list[ast.stmt]:
        self.temporaries = 0
        match node:
            case ast.Assign([ast.Tuple(targets)], ast.Tuple(values)) if len(targets) == len(values):
                held = self._holders(node, len(values))
                return self.block([*map(assign, held, values), *map(assign, targets, map(syntax.name, held))])
            case ast.Assign([ast.Name() as target], ast.Call() as call) if called(call) == VIEW and self._only_fields(
                target.id
            ):
                return self.store(target, self._address(call))
            case ast.Assign([target], value):
                return self.store(target, self.value(value))
            case ast.Assign(targets, value):
                if number(value) is not None:
                    return self.block([assign(target, value) for target in targets])
                (holder,) = self._holders(node, 1)
                return self.block([assign(holder, value), *(assign(each, syntax.name(holder)) for each in targets)])
            case ast.AugAssign(target, op, value):
                return self._update(target, op, value)
            case ast.Expr(value):
                return [ast.Expr(self.value(value).node)]
            case ast.Return(value):
                return [ast.Return(self._returned(value))]
            case ast.If(test, body, orelse) | ast.While(test, body, orelse):
                condition = test if number(test) is not None else self.test(test).condition()
                return [type(node)(condition, self.block(body), self.block(orelse))]
            case ast.For():
                return self._loop(node)
            case ast.With(items, body):
                managers = [
                    ast.withitem(self.object(each.context_expr), self._objects(each.optional_vars)) for each in items
                ]
                return [ast.With(managers, self.block(body))]
            case ast.Try(body, handlers, orelse, finalbody):
                if any(isinstance(each, (ast.Try, ast.With)) for each in syntax.walk(finalbody)):
                    refuse(node, "hot code cannot have `try` or `with` inside `finally`")  # viper would lose the error
                body = self.block(body)
                caught = [self._handler(each) for each in handlers]
                for each in caught[:-1] if self.stock else ():
                    # Stock viper gives the next handler's exception the type of the last `or` that it has compiled.
                    each.body.append(ast.Expr(expression("Exception or Exception")))
                return [ast.Try(body, caught, self.block(orelse), self.block(finalbody))]
            case ast.Raise(ast.expr() as error, None):  # viper has no bare `raise`
                return [ast.Raise(self.object(error), None)]
            case ast.Delete([ast.Subscript(owner, index)]):
                return [ast.Delete([ast.Subscript(self.object(owner), self.object(index), ast.Del())])]
            case ast.AnnAssign() | ast.Assert():  # the build compiles with -O3, which drops assertions
                return []
            case ast.Break() | ast.Continue():
                return [node]
            case ast.ImportFrom() if loaded_by(node) is not None:
                return [node]
        refuse(node, f"hot code cannot use `{ast.unparse(node).splitlines()[0]}`")

    def _holders(self, node: ast.AST, count: int) -> list[str]:
        """Return locals of the statement's own, which may be of any kind."""
        number = notes(node).holders or len(self.local_names)
        noted(node, holders=number)
        names = [f"held__{number}_{index}" for index in range(count)]
        self.local_names = {*self.local_names, *names}
        return names

    def _only_fields(self, name: str) -> bool:
        """Say whether a local view is used for nothing but its fields, so that its address will do."""
        nodes = syntax.walk(self.function.body)
        views = [node.targets[0] for node in nodes if isinstance(node, ast.Assign) and called(node.value) == VIEW]
        owners = [node.value for node in nodes if isinstance(node, ast.Attribute)]
        uses = [node for node in nodes if isinstance(node, ast.Name) and node.id == name]
        return (
            name in self.local_names
            and name not in self.declared
            and all(use in views or use in owners for use in uses)
        )

    def _address(self, call: ast.Call) -> Value:
        layout, (buffer, *at) = layout_of(call, self.kinds.layouts), call.args[1:]
        start = Value(expression("int({})", self.pointer(buffer)), INT, True)
        address = self.binary(start, ast.Add(), Value(word(self.value(at[0])), INT, True)) if at else start
        return Value(address.node, Kind("address", layout), True)

    def store(self, target: ast.expr, value: Value) -> list[ast.stmt]:
        outside = argument(value) if value.native else self.boxed(value)
        match target:
            case ast.Name(name) if name in self.local_names:
                return [assign(name, self.for_local(target, value))]
            case ast.Name(name):
                return [assign(name, outside)]
            case ast.Attribute(owner, name):
                if place := self.place(target):
                    return place.store(value, self.temporary)
                return [assign(ast.Attribute(self.object(owner), name, ast.Store()), outside)]
            case ast.Subscript():
                item = self.subscript(target)
                return [assign(item.node, word(value) if item.native else outside)]
            case ast.Tuple(items):
                held = self._holders(target, len(items))
                unpacked = self._objects(ast.Tuple([ast.Name(name, ast.Store()) for name in held], ast.Store()))
                return [assign(unpacked, self.boxed(value)), *self.block([*map(assign, items, map(syntax.name, held))])]
        refuse(target, f"hot code cannot assign to `{ast.unparse(target)}`")

    def _update(self, target: ast.expr, op: ast.operator, operand: ast.expr) -> list[ast.stmt]:
        if any(isinstance(node, (ast.Call, ast.NamedExpr)) for node in syntax.walk(target)):
            refuse(target, "in hot code the target of an augmented assignment cannot make a call")
        parts = syntax.children(target)  # these are worked out again for the store
        rebound = {node.id for node in syntax.walk(parts) if isinstance(node, ast.Name)} & {*syntax.bound_in([operand])}
        if rebound or effects.of(parts, self.kinds) and effects.of([operand], self.kinds) == effects.Effect.ACTS:
            refuse(target, "in hot code an augmented assignment's value must not be able to change its target")
        old = self.value(syntax.changed(syntax.clone(target), ctx=ast.Load()))
        change = self.value(operand)
        if old.is_number:
            return self.store(target, self.binary(old, op, change))
        return [ast.AugAssign(syntax.changed(old.node, ctx=ast.Store()), op, self.boxed(change))]  # type: ignore[arg-type]

    def _returned(self, node: ast.expr | None) -> ast.expr | None:
        if node is None or isinstance(node, ast.Constant) and node.value is None:
            return None
        value = self.value(node)
        if self.result == BOOL:
            return (
                argument(value)
                if value.native and value.kind == BOOL
                else expression("bool({})", self._any_truth(value))
            )
        return word(value) if self.result == INT else self.boxed(value)

    def _any_truth(self, value: Value) -> ast.expr:
        return word(value) if value.native else self.boxed(value)

    def _loop(self, node: ast.For) -> list[ast.stmt]:
        call = node.iter
        if isinstance(call, ast.Call) and called(call) == "range" and all(map(number, call.args[2:])):
            sequence: ast.expr = ast.Call(call.func, [word(self.value(each)) for each in call.args], [])
            item = Value(syntax.name(self.temporary()), INT, True)
        else:
            value = self.value(call)
            kind = value.kind.item if value.kind.name == "sequence" else INT if value.kind.name == "buffer" else None
            sequence, item = self.boxed(value), Value(syntax.name(self._holders(node, 1)[0]), kind or UNKNOWN)
            if called(call) == "range":  # with a step that is not constant
                item = replace(item, kind=INT)
        first = self.store(node.target, item)
        target: Any = ast.Name(item.node.id, ast.Store())  # type: ignore[attr-defined]
        if len(first) == 1 and isinstance(node.target, ast.Name) and first[0].value is item.node:  # type: ignore[attr-defined]
            target, first = ast.Name(node.target.id, ast.Store()), []
        return [ast.For(target, sequence, first + self.block(node.body), self.block(node.orelse))]

    def _objects(self, target: Any) -> Any:
        """For a target that viper fills with objects."""
        for node in syntax.walk(target) if target else ():
            if isinstance(node, ast.Name):
                self.for_local(node, Value(node, UNKNOWN))
                if is_native(self.locals[node.id]):
                    refuse(node, f"`{node.id}` is an int elsewhere in this function")
        return target

    def _handler(self, node: ast.ExceptHandler) -> ast.ExceptHandler:
        if node.name:
            refuse(node, "hot code cannot name a caught exception")  # viper would end by storing a null pointer
        return ast.ExceptHandler(node.type and self.object(node.type), None, self.block(node.body))


def _annotation(kind: Kind) -> ast.expr | None:
    return syntax.name(kind.name) if kind in (INT, BOOL) else None


def _without_double_cast(node: ast.AST) -> ast.AST:
    match node:
        case ast.Call(ast.Name("ptr8" | "ptr16" | "ptr32"), [ast.Call(ast.Name("ptr8"), [inner])]):
            node.args = [inner]
        case ast.Call(
            ast.Name("bool"), [ast.Call(ast.Name("int"), [ast.Compare() | ast.Call(ast.Name("bool")) as inner])]
        ):
            return inner
    return node
