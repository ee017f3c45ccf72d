"""Put bytecode functions into their callers where that takes less heap, as for most that have only one.

Beyond its code, a function costs an object, a name, a place in a dictionary and half a block of padding.
"""

import ast
import itertools
from collections import Counter, defaultdict
from collections.abc import Callable, Collection
from dataclasses import dataclass
from typing import Any

from . import frames, inline, syntax
from .aliases import substitute
from .constants import fold
from .frames import LARGEST_ON_STACK, Cost
from .hot import functions, weight
from .kinds import Kinds
from .notes import notes
from .syntax import called

_OVERHEAD = 42  # bytes
_NAME_BYTES = 18
_WORTH_OF_A_HOT_CALL = 10  # bytes that may be spent to save one
_MOST_COPIED = 100  # nodes; more could not pay


@dataclass(frozen=True)
class _Trial:
    callee: ast.FunctionDef
    callers: dict[ast.FunctionDef, ast.FunctionDef]  # as each is, and as it would be


class _Inliner(inline.Inliner):
    """In bytecode only a local or a constant costs nothing to repeat."""

    def is_cheap(self, node: ast.expr) -> bool:
        return isinstance(node, ast.Constant) or isinstance(node, ast.Name) and self.is_local(node.id)

    def bind(self, callee: ast.FunctionDef, call: ast.Call) -> list[ast.stmt]:
        changed = {*syntax.bound_in(callee.body), *syntax.bound_in(call.args)}
        bindings: list[ast.stmt] = []
        for parameter, value in zip(syntax.parameters(callee), call.args):
            if self.is_cheap(value) and changed.isdisjoint((parameter.arg, getattr(value, "id", ""))):
                callee.body = substitute(callee.body, parameter.arg, value, None)
            else:
                bindings.append(syntax.assign(parameter.arg, value))
        return bindings

    def statement(self, node: ast.stmt) -> list[ast.stmt]:
        if isinstance(node, ast.Return) and isinstance(call := node.value, ast.Call) and (callee := self.choose(call)):
            callee = self.renamed(callee)
            ending = [] if inline.always_leaves(callee.body) else [ast.Return(None)]
            return self.block(self.bind(callee, call)) + callee.body + ending
        return super().statement(node)

    def hoist(self, node: ast.stmt, call: ast.Call) -> list[ast.stmt]:
        """A return in the middle becomes a jump, at which Ctrl-C can strike: one must have been due there anyway."""
        callee = self.choose(call)
        assert callee
        early = [
            each for each in syntax.walk(callee.body) if isinstance(each, ast.Return) and each is not callee.body[-1]
        ]
        test = node.test if isinstance(node, ast.If) else None
        due = call in (test, getattr(test, "operand", None))
        if early and not (inline.can_inline(callee) and (due or all(_follows_jump(each, callee) for each in early))):
            raise _Unsuitable
        return super().hoist(node, call)


class _Unsuitable(Exception):
    pass


def _follows_jump(leave: ast.Return, function: ast.FunctionDef) -> bool:
    """Say whether nothing has been changed since the test of an `if`."""
    opens = any(isinstance(node, ast.If) and leave in node.body[:1] + node.orelse[:1] for node in syntax.walk(function))
    return opens and not any(isinstance(node, ast.Call) for node in syntax.walk(leave))


class Merger:
    """`reaches(a, b)` says whether module b is always loaded when a is. `exported` symbols are used from outside."""

    def __init__(self, kinds: Kinds, reaches: Callable[[str, str], bool], exported: Collection[str]) -> None:
        self.kinds, self.program, self.reaches, self.exported = kinds, kinds.program, reaches, exported
        self.homes = {
            function: (name, block)
            for name, module in self.program.modules.items()
            for block, function, _ in functions(module)
            if frames.is_plain(function) and not syntax.hidden_builtins(function)
        }
        self.refused: set[ast.FunctionDef] = set()
        self.numbers = itertools.count(1)

    def run(self, for_speed: bool) -> None:
        """Unless it is `for_speed`, a function that is not hot may outgrow the stack, and loses its name anyway."""
        self.for_speed = for_speed
        self.uses = Counter(node.id for node in syntax.walk(self.program.statements()) if isinstance(node, ast.Name))
        self.calls = {function: self._calls(function) for function in self.homes}
        self.costs = dict(zip(self.homes, frames.measure(list(self.homes), self.program.symbols)))
        large = [function for function, cost in self.costs.items() if cost.frame_words > LARGEST_ON_STACK]
        for function in large:
            frames.share_locals(function, self.program.symbols)
        self.costs |= zip(large, frames.measure(large, self.program.symbols))
        while trials := self._trials():
            changed = [new for trial in trials for new in trial.callers.values()]
            costs = dict(zip(changed, frames.measure(changed, self.program.symbols)))
            for trial in trials:
                self.refused.add(trial.callee)
                if self._pays(trial, costs):
                    for caller, new in trial.callers.items():
                        self._replace(caller, new.body)
                        self.costs[caller] = costs[new]
                    self.homes.pop(trial.callee)[1].remove(trial.callee)
                    self._replace(trial.callee, [])

    @staticmethod
    def _calls(function: ast.FunctionDef) -> list[str]:
        return [name for node in syntax.walk(function.body) if isinstance(node, ast.Call) and (name := called(node))]

    def _replace(self, function: ast.FunctionDef, body: list[ast.stmt]) -> None:
        self.uses.subtract(node.id for node in syntax.walk(function.body) if isinstance(node, ast.Name))
        self.uses.update(node.id for node in syntax.walk(body) if isinstance(node, ast.Name))
        function.body = body
        self.calls[function] = self._calls(function)

    def _pays(self, trial: _Trial, costs: dict[ast.FunctionDef, Cost]) -> bool:
        saved = self.costs[trial.callee].code_bytes + _OVERHEAD + _NAME_BYTES * self.for_speed
        for caller, new in trial.callers.items():
            if costs[new].frame_words > LARGEST_ON_STACK >= self.costs[caller].frame_words:
                if self.for_speed or notes(caller).hot:
                    return False
            saved += self.costs[caller].code_bytes - costs[new].code_bytes
            saved += _WORTH_OF_A_HOT_CALL * bool(notes(caller).hot and notes(trial.callee).hot)
        return saved > 0

    def _trials(self) -> list[_Trial]:
        """No two of them touch the same function."""
        callers: dict[str, list[ast.FunctionDef]] = defaultdict(list)
        for function, names in self.calls.items():
            for name in names:
                callers[name].append(function)
        trials: list[_Trial] = []
        busy: set[ast.FunctionDef] = set()
        for callee in sorted(
            self.homes.keys() - self.refused, key=lambda each: (self.costs[each].code_bytes, each.name)
        ):
            involved = {callee, *callers[callee.name]}
            if 0 < self.uses[callee.name] == len(callers[callee.name]) and self._suits(callee, callers[callee.name]):
                if not busy.isdisjoint(involved):
                    continue
                try:
                    trials.append(
                        _Trial(
                            callee, {each: self._merged(each, callee) for each in dict.fromkeys(callers[callee.name])}
                        )
                    )
                    busy |= involved
                    continue
                except _Unsuitable:
                    pass
            self.refused.add(callee)
        return trials

    def _suits(self, callee: ast.FunctionDef, callers: list[ast.FunctionDef]) -> bool:
        symbol, arguments = self.program.symbols.get(callee.name), callee.args
        if not symbol or symbol.mutable or callee.name in self.exported or callee in callers or callee.decorator_list:
            return False
        if arguments.vararg or arguments.kwarg or arguments.kwonlyargs or callee.name not in self.kinds.definitions:
            return False
        if not all(isinstance(each, ast.Constant) for each in arguments.defaults):
            return False
        if any(isinstance(node, (ast.Yield, ast.YieldFrom)) for node in syntax.walk(callee)):
            return False
        loaded = all(self.reaches(self.homes[each][0], self.homes[callee][0]) for each in callers)
        return loaded and weight(callee) * (len(callers) - 1) <= _MOST_COPIED

    def _merged(self, caller: ast.FunctionDef, callee: ast.FunctionDef) -> ast.FunctionDef:
        def choose(call: ast.Call) -> ast.FunctionDef | None:
            plain = not call.keywords and not any(isinstance(each, ast.Starred) for each in call.args)
            return callee if called(call) == callee.name and plain and len(call.args) == count else None

        count = len(syntax.parameters(callee))
        new: Any = syntax.clone(caller)
        inliner = _Inliner(self.kinds, choose, self.numbers)
        new.body = fold(inliner.block(new.body), {})
        left = [node for node in syntax.walk(new) if called(node) == callee.name or called(node) == "bool"]
        if len(left) > sum(called(node) == "bool" for node in syntax.walk([caller, callee])) or any(
            called(node) != "bool" for node in left
        ):
            raise _Unsuitable
        frames.share_locals(new, self.program.symbols)
        return new
