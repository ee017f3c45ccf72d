"""Lower a program's hot functions, and choose what to inline in them."""

import ast
import re
from collections import Counter
from collections.abc import Callable, Collection, Iterator, Mapping
from typing import Any

from ..errors import ToolError
from . import cross, freezing, inline, syntax
from .kinds import Kinds
from .lower import lower
from .notes import noted, notes
from .program import Module, Program, symbol_id
from .syntax import called, is_viper, refuse

HOT, WARM = symbol_id("core.hot", "hot"), symbol_id("core.hot", "warm")
FREQUENT = symbol_id("core.hot", "frequent")
TINY = 20  # nodes: about as much code as a call takes
_SURELY_SHORT = 150  # nodes: no jump in such a function can span 2 KB


def functions(module: Module) -> Iterator[tuple[list[ast.stmt], ast.FunctionDef, str | None]]:
    """Yield each function and method, with the block that it is in and its class."""
    owners: list[Any] = [(module.body, None)]
    owners += [(node.body, node.name) for node in module.body if isinstance(node, ast.ClassDef)]
    for block, owner in owners:
        yield from ((block, node, owner) for node in list(block) if isinstance(node, ast.FunctionDef))


def is_hot(node: ast.AST) -> bool:
    return any(getattr(mark, "id", None) == HOT for mark in getattr(node, "decorator_list", ()))


def _is_to_be_viper(function: ast.FunctionDef) -> bool:
    """Viper takes no defaults. Such a function stays bytecode, and the mark only makes its names quick to find."""
    return is_hot(function) and not function.args.defaults


def settle_warm(program: Program, as_hot: bool) -> None:
    for node in syntax.walk(program.statements()):
        marks = [getattr(mark, "id", None) for mark in node.decorator_list] if isinstance(node, ast.FunctionDef) else []
        if WARM in marks or FREQUENT in marks:
            others = [mark for mark, name in zip(node.decorator_list, marks) if name not in (WARM, FREQUENT)]
            node.decorator_list = [syntax.name(HOT), *others] if as_hot and WARM in marks else others
            noted(node, hot=as_hot)


def unmark(program: Program) -> None:
    for node in syntax.walk(program.statements()):
        if isinstance(node, ast.FunctionDef):
            noted(node, hot=notes(node).hot or is_hot(node) or is_viper(node))
            node.decorator_list = [mark for mark in node.decorator_list if getattr(mark, "id", None) != HOT]


def weight(function: ast.FunctionDef) -> int:
    return sum(isinstance(node, (ast.expr, ast.stmt)) for node in syntax.walk(function.body))


class Lowerer:
    """`reaches(a, b)` says whether module b is always loaded when a is. `exported` symbols are used from outside."""

    def __init__(
        self, kinds: Kinds, reaches: Callable[[str, str], bool], exported: Collection[str], stock: bool
    ) -> None:
        self.stock = stock
        self.program, self.kinds, self.reaches = kinds.program, kinds, reaches
        nodes = syntax.walk(self.program.statements())
        callees = {node.func for node in nodes if isinstance(node, ast.Call)}
        self.as_values = {node.id for node in nodes if isinstance(node, ast.Name) and node not in callees} | {*exported}
        self.calls = Counter(map(called, nodes))
        self.hot_calls: Counter[str | None] = Counter()
        self.expanded: dict[ast.FunctionDef, ast.FunctionDef | None] = {}  # None while it is being worked on
        self.lowered: dict[ast.FunctionDef, ast.FunctionDef] = {}

    def run(self, modules: Collection[str], only: Collection[str] | None) -> None:
        """Lower the hot functions of these modules, or `only` those symbols."""
        self.modules, self.only = modules, only
        self._pass_by_position()
        found = [(name, *each) for name in modules for each in functions(self.program.modules[name])]
        found = [each for each in found if _is_to_be_viper(each[2])]
        self.hot_calls.update(called(node) for each in found for node in syntax.walk(each[2]))
        owners = {function: owner for _, _, function, owner in found}
        chosen = [each for each in owners if only is None or each.name in only]
        for module, _, function, owner in found:
            if function in chosen:
                self._expand(function, module, owner)
        needed = self._needed_as_viper(owners) if only is None else chosen
        found = [each for each in found if each[2] in needed]
        for _, block, function, _ in found:
            block[block.index(function)] = self.lowered[function]
        self._pass_buffers([function for _, _, function, owner in found if not owner])

    def _needed_as_viper(self, owners: Mapping[ast.FunctionDef, str | None]) -> list[ast.FunctionDef]:
        """One that all its hot callers have inlined stays bytecode for the others, which is a fifth of the size."""
        needed = [
            each for each in owners if owners[each] or each.name in self.as_values or not self.hot_calls[each.name]
        ]
        for function in needed:
            for node in syntax.walk(self.lowered[function]):
                if (callee := self._callee(node)) and callee in owners and callee not in needed:
                    needed.append(callee)
        return needed

    def _callee(self, call: ast.AST) -> ast.FunctionDef | None:
        """Return the function that a call is sure to reach, if it is or will be viper."""
        function = self.kinds.definitions.get(called(call) or "")
        if not isinstance(function, ast.FunctionDef) or (symbol := self.program.symbols[function.name]).mutable:
            return None
        return function if is_viper(function) or _is_to_be_viper(function) and symbol.module in self.modules else None

    def _calls(self) -> Iterator[tuple[ast.Call, ast.FunctionDef]]:
        for node in syntax.walk(self.program.statements()):
            if isinstance(node, ast.Call) and (function := self._callee(node)):
                yield node, function

    def _pass_by_position(self) -> None:
        """Viper takes no keywords."""
        for call, function in self._calls():
            rest = [each.arg for each in syntax.parameters(function)][len(call.args) :]
            if call.keywords and [each.arg for each in call.keywords] != rest:
                refuse(call, "keywords for a hot function must be in the order of its parameters")
            call.args, call.keywords = call.args + [each.value for each in call.keywords], []

    def _expand(self, function: ast.FunctionDef, module: str, owner: str | None = None) -> ast.FunctionDef | None:
        """Return the function with its callees in it. Leave out the largest of them until it can be frozen."""
        if function in self.expanded:
            return self.expanded[function]
        if len(function.decorator_list) > 1:
            refuse(function, "a hot function can have no other decorator")
        for name in syntax.hidden_builtins(function):
            refuse(function, f"in hot code no local can take the name of the built-in `{name}`")
        self.expanded[function] = None
        chosen = {}
        for node in syntax.walk(function):
            if (callee := self._callee(node)) and (body := self._to_inline(callee, module)):
                chosen[callee.name] = body

        def choose(call: ast.Call) -> ast.FunctionDef | None:
            body = chosen.get(called(call) or "")
            if not body or len(call.args) != len(syntax.parameters(body)):
                return None
            return None if any(isinstance(each, ast.Starred) for each in call.args) else body

        while True:
            expanded = inline.expand(function, self.kinds, choose)
            lowered = lower(syntax.clone(expanded), self.kinds, owner, self.stock)
            if (
                not self.stock
                or weight(lowered) < _SURELY_SHORT
                or not freezing.has_literal(_compiled(lowered, self.program))
            ):
                break
            if not chosen:
                refuse(function, "as viper this function would jump over 2 KB, and could not be frozen: split it")
            del chosen[max(chosen, key=lambda name: weight(chosen[name]))]
        self.expanded[function], self.lowered[function] = expanded, lowered
        return expanded

    def _to_inline(self, callee: ast.FunctionDef, caller_module: str) -> ast.FunctionDef | None:
        module = self.program.symbols[callee.name].module
        assert module is not None
        body = self._expand(callee, module) if self.reaches(caller_module, module) and not is_viper(callee) else None
        if not body or not inline.can_inline(body):
            return None
        # In the build's own code a call costs little, and a second copy in bytecode would be no smaller.
        callers = self.hot_calls if self.stock else self.calls
        alone = callers[callee.name] == 1 and callee.name not in self.as_values and self.only is None
        return body if weight(body) <= TINY or alone else None

    def _pass_buffers(self, originals: list[ast.FunctionDef]) -> None:
        """Where a function only wants a pointer to a record, pass the bytearray: casting a struct takes 34 us."""
        holders = {name: holder for (_, name), (holder, offset) in self.kinds.views.items() if not offset}
        names = [name for _, name in self.kinds.views]
        for call, function in self._calls():
            if function not in originals:
                continue
            for parameter, value in zip(syntax.parameters(function), call.args):
                if isinstance(value, ast.Attribute) and value.attr in holders and names.count(value.attr) == 1:
                    is_record = self.kinds.annotated(parameter.annotation).name == "record"
                    if is_record and _only_cast(parameter.arg, self.lowered[function]):
                        value.attr = holders[value.attr]


def _only_cast(parameter: str, function: ast.FunctionDef) -> bool:
    nodes = syntax.walk(function.body)
    casts = [node.args[0] for node in nodes if isinstance(node, ast.Call) and (called(node) or "").startswith("ptr")]
    return all(node in casts for node in nodes if isinstance(node, ast.Name) and node.id == parameter)


def _compiled(function: ast.FunctionDef, program: Program) -> bytes:
    """Compile it for armv6m as the worst case: in a large file, where each name takes longer code to load."""
    function = syntax.clone(function)
    freezing.synthesise_constants(function)
    stored = sorted({name for name in syntax.bound_in(function.body) if name in program.symbols})
    function.body[:0] = [ast.Global(stored)] if stored else []
    crowd = "".join(f"crowd{index}\n" for index in range(600))
    text = crowd + syntax.unparse([function])
    try:
        return cross.compile_text(text, function.name, "armv6m")
    except ToolError as error:
        line = text.splitlines()[int(re.findall(r"line (\d+)", error.cure)[-1]) - 1].strip()
        refuse(function, f"viper rejects the lowered `{line}`: {error.cure.strip().splitlines()[-1]}")
