"""Make one file of each unit, with the imports that it needs from the others.

What never changes, and is used often, is imported by name. The rest is reached through its unit, as is all of a unit
that a function loads. Symbols keep their long names here; names.py shortens them.
"""

import ast
from collections import Counter
from typing import Any

from . import features, syntax
from .exports import Exports
from .notes import noted, notes
from .plan import Units
from .program import ITSELF, ROOT, Program, Symbol, loaded_by, symbol_id
from .syntax import assign, expression, refuse

_WORTH_A_GLOBAL = 3  # uses. A global takes 8 bytes, and each use through the unit 2 more.


class Linker:
    def __init__(self, program: Program, units: Units, exports: Exports, acting: set[str]) -> None:
        """Loading a module in `acting` does more than define names."""
        self.program, self.units, self.exports, self.acting = program, units, exports, acting
        self.wanted = {unit for each in units.features.values() for unit in each}  # each gets a file, if empty

    def acts(self, unit: str) -> bool:
        return unit != ROOT and not self.acting.isdisjoint(self.units.members[unit])

    def to_run(self, units: list[str]) -> list[str]:
        """Return the units to import for what loading these would do."""
        return [
            each for unit in units for each in ([unit] if self.acts(unit) else self.to_run(self.units.imports(unit)))
        ]

    def handle(self, unit: str) -> str:
        """Return the symbol for a unit's module object."""
        self.wanted.add(unit)
        name = symbol_id(unit, "file__")
        return self.program.symbols.setdefault(name, Symbol(name, None, ITSELF)).id

    def import_unit(self, here: str, unit: str) -> ast.stmt:
        place = self.units.place[unit]
        if unit in (here, ROOT):
            name = "__name__" if unit == here else "__name__.split('.')[0]"
            return assign(self.handle(unit), expression(f"__import__('sys').modules[{name}]"))
        if features.MODULE in self.program.symbols:
            return assign(self.handle(unit), expression(f"{features.MODULE}({place!r})"))
        package, _, leaf = place.rpartition(".")
        return ast.ImportFrom(package or None, [ast.alias(leaf, self.handle(unit))], self.level(here))

    def level(self, unit: str) -> int:
        """Return how many dots lead from a unit to the top package."""
        return self.units.place[unit].count(".") + 1 + (self.units.is_package(unit) and unit != ROOT)

    def link(self, unit: str) -> list[ast.stmt]:
        return _File(self, unit).body()


class _File:
    def __init__(self, linker: Linker, unit: str) -> None:
        self.linker, self.unit = linker, unit
        self.program, self.units = linker.program, linker.units
        self.outside: dict[str, None] = {}
        self.by_name: dict[str, dict[str, None]] = {}
        self.by_handle: dict[str, None] = {}
        self.uses = Counter({features.LOAD: _WORTH_A_GLOBAL})
        for name in self.units.members[unit]:
            self.uses.update([*linker.exports.get(name, {}).values()] * _WORTH_A_GLOBAL)
            for node in syntax.walk(self.program.modules[name].body):
                if isinstance(node, ast.Name):
                    self.uses[node.id] += 1
                elif isinstance(node, ast.FunctionDef) and (notes(node).hot or syntax.is_viper(node)):
                    self.uses.update([getattr(each, "id", "") for each in syntax.walk(node)] * _WORTH_A_GLOBAL)

    def body(self) -> list[ast.stmt]:
        body = []
        for name in self.units.members[self.unit]:
            for symbol in self.linker.exports.get(name, {}).values():
                if self.program.symbols[symbol].module != name:
                    self.reference(syntax.name(symbol), set())
            body += self.scope(self.program.modules[name].body)
        for function in syntax.walk(body):
            if isinstance(function, (ast.FunctionDef, ast.AsyncFunctionDef)):
                symbols = [self.program.symbols.get(name) for name in syntax.bound_in(function.body)]
                stored = sorted({each.id for each in symbols if each and each.module is not None})
                function.body[:0] = [ast.Global(stored)] if stored else []
        return self.header() + body

    def header(self) -> list[ast.stmt]:
        header: list[Any] = []
        acting = self.linker.to_run(self.units.imports(self.unit))
        for unit in dict.fromkeys((*acting, *self.by_handle, *self.by_name)):
            if unit != ROOT or unit in self.by_handle:
                header.append(self.import_unit(unit))
            for name in self.by_name.get(unit, ()) if unit != ROOT else ():
                header.append(assign(name, _member(self.linker.handle(unit), name, ast.Load())))
        if names := [noted(ast.alias(name), symbol=name) for name in self.by_name.get(ROOT, ())]:
            header.insert(0, ast.ImportFrom(None, names, self.linker.level(self.unit)))
        return [*(syntax.clone(self.program.symbols[name].prelude) for name in self.outside), *header]

    def import_unit(self, unit: str) -> ast.stmt:
        return syntax.rewrite(self.linker.import_unit(self.unit, unit), lambda node: self.reference(node, set()))

    def scope(self, body: list[ast.stmt]) -> list[ast.stmt]:
        """Link a module's statements. Each function in them loads for itself what it needs."""
        result: list[ast.stmt] = []
        for statement in body:
            if isinstance(statement, ast.ClassDef):
                statement.bases = [self.with_loads(each) for each in statement.bases]
                statement.body = self.scope(statement.body)
                result.append(statement)
            elif not isinstance(statement, ast.AnnAssign):
                linked = self.with_loads(statement)
                result += linked if isinstance(linked, list) else [linked]
        return result

    def with_loads(self, tree: ast.AST) -> Any:
        late: set[str] = set()
        loaded: set[str] = set()

        def load(node: Any) -> Any:
            if (module := loaded_by(node)) is None:
                if (feature := features.asked_for(node)) is not None and feature not in self.units.features:
                    refuse(node, f"there is no feature {feature!r}")
                for block in syntax.blocks(node):
                    block[:] = _without_repeated_imports(block)
                if features.only_locks(node) and all(notes(each).imports for each in node.body):  # they take the lock
                    return node.body
                return [] if isinstance(node, ast.AnnAssign) else node
            unit = self.units.of[module]
            needed = {*([] if unit in late else self.linker.to_run([unit])), *late & self.units.reach(unit)}
            needed -= self.units.reach(self.unit)
            loaded.update(needed)
            imports = (self.import_unit(each) for each in sorted(needed, key=lambda each: (each != unit, each)))
            return [noted(each, imports=True) for each in imports]

        linked = syntax.rewrite(syntax.rewrite(tree, lambda node: self.reference(node, late)), load)
        if late - loaded:
            refuse(tree, f"this uses {min(late - loaded)}, which it does not import")
        return linked

    def reference(self, node: ast.AST, late: set[str]) -> ast.AST:
        if not isinstance(node, ast.Name) or node.id not in self.program.symbols:
            return node
        symbol = self.program.symbols[node.id]
        if symbol.module is None:
            self.outside |= {node.id: None} if symbol.prelude else {}
            return node
        unit = self.units.of[symbol.module]
        if unit == self.unit and symbol.name != ITSELF:
            return node
        if unit not in self.units.reach(self.unit):
            late.add(unit)
        elif symbol.mutable or symbol.name == ITSELF or self.uses[node.id] < _WORTH_A_GLOBAL and unit != ROOT:
            self.by_handle[unit] = None
        else:
            self.by_name.setdefault(unit, {})[node.id] = None
            return node
        handle = self.linker.handle(unit)
        return syntax.name(handle) if symbol.name == ITSELF else _member(handle, node.id, node.ctx)


def _member(handle: str, symbol: str, context: ast.expr_context) -> ast.expr:
    return noted(ast.Attribute(syntax.name(handle), symbol, context), symbol=symbol)


def _without_repeated_imports(block: list[ast.stmt]) -> list[ast.stmt]:
    texts = [ast.dump(each) if notes(each).imports else None for each in block]
    return [each for index, each in enumerate(block) if not texts[index] or texts[index] not in texts[:index]]
