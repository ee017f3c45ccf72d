"""The library as the passes see it: modules whose globals each have one name in the whole program."""

import ast
from collections.abc import Iterator
from dataclasses import dataclass, field

from . import syntax

ROOT = ""  # the name of the top package; the others are relative to it, as "core.clock"
ITSELF = ""  # the name of the symbol that stands for a module as a value


@dataclass
class Module:
    name: str
    path: str  # as messages show it
    is_package: bool
    body: list[ast.stmt]
    imports: list[str] = field(default_factory=list)  # the modules that loading this one loads first
    scope: dict[str, str] = field(default_factory=dict)  # each global's symbol, imported ones too
    reexports: list[str] = field(default_factory=list)  # from `import name as name`


@dataclass
class Symbol:
    id: str
    module: str | None  # None for what comes from outside the library
    name: str
    mutable: bool = False  # it may be bound again after its module has loaded
    annotation: ast.expr | None = None
    prelude: ast.stmt | None = None  # binds one from outside, in each file that uses it


@dataclass
class Program:
    modules: dict[str, Module]
    symbols: dict[str, Symbol] = field(default_factory=dict)
    constants: dict[str, int] = field(default_factory=dict)

    def symbol(self, module: str, name: str) -> Symbol:
        identifier = symbol_id(module, name)
        symbol = self.symbols.setdefault(identifier, Symbol(identifier, module, name))
        if (symbol.module, symbol.name) != (module, name):
            raise syntax.Refusal(f"{self.modules[module].path}: the build cannot tell `{name}` from {symbol.module}'s")
        return symbol

    def outside(self, name: str, prelude: str) -> str:
        """Return the symbol for what a statement binds to `name`, such as "import time"."""
        statement = ast.parse(prelude).body[0]
        origin = statement.module if isinstance(statement, ast.ImportFrom) else None
        identifier = f"{origin}_{name}__".replace(".", "_") if origin else f"{name}__"
        syntax.rename(syntax.walk(statement), {name: identifier})
        return self.symbols.setdefault(identifier, Symbol(identifier, None, name, prelude=statement)).id

    def statements(self) -> Iterator[ast.stmt]:
        for module in self.modules.values():
            yield from module.body

    def definitions(self) -> dict[str, ast.stmt]:
        """Return the statement of each symbol that is bound once, and unconditionally, as its module loads."""
        found: dict[str, ast.stmt] = {}
        for module in self.modules.values():
            bound = syntax.bound_in(module.body)
            found |= {name: each for each in module.body if (name := defined_by(each)) and bound.count(name) == 1}
        return found

    def closure(self, *names: str) -> list[str]:
        """Return these modules and all that they load, in the order in which they finish loading."""
        order: list[str] = []

        def visit(name: str, way: tuple[str, ...]) -> None:
            if name in way:
                circle = " -> ".join((*way[way.index(name) :], name))
                raise syntax.Refusal(f"{self.modules[name].path}: the imports form a circle: {circle}")
            if name not in order:
                for imported in self.modules[name].imports:
                    visit(imported, (*way, name))
                order.append(name)

        for name in names:
            visit(name, ())
        return order


def symbol_id(module: str, name: str) -> str:
    return f"{module.replace('.', '_') or 'tcp'}__{name or 'module__'}"


def defined_by(statement: ast.stmt) -> str | None:
    match statement:
        case ast.Assign([ast.Name(name)]) | ast.FunctionDef(name) | ast.ClassDef(name):
            return name
    return None


def loading(module: str) -> ast.stmt:
    """Return the statement that stands for an import inside a function, until the linker knows what it needs."""
    return ast.ImportFrom(module, [ast.alias("loaded__")], 1)


def loaded_by(node: ast.AST) -> str | None:
    return node.module if isinstance(node, ast.ImportFrom) and node.level else None
