"""Read the source, and replace each use of a global, in any spelling, by the name of its symbol.

Imports between the library's modules, `global` statements, docstrings and `if TYPE_CHECKING:` blocks go.
"""

import ast
from collections.abc import Mapping
from typing import Any

from . import syntax
from .notes import noted, notes
from .program import ITSELF, ROOT, Module, Program, loading
from .syntax import COMPREHENSIONS, FUNCTIONS, bound_in, in_scope, refuse

Origin = tuple[str, str]  # a module and a name in it, which may be ITSELF
Scope = dict[str, str]  # what each name of a function or class becomes


def read(sources: Mapping[str, str], folder: str, for_arm: bool = False) -> Program:
    """`sources` has the text of each file, by its path in `folder`. `for_arm` leaves out what only an ESP32 runs."""
    program = Program({})
    for path, text in sorted(sources.items()):
        parts = path.removesuffix(".py").split("/")
        is_package = parts[-1] == "__init__"
        name = ".".join(parts[:-1] if is_package else parts)
        place = f"{folder}/{path}"
        program.modules[name] = Module(name, place, is_package, _parse(text, place, for_arm))
    _Resolver(program).run()
    return program


def _parse(text: str, path: str, for_arm: bool) -> list[ast.stmt]:
    def simplify(node: Any) -> Any:
        if hasattr(node, "lineno"):
            noted(node, place=f"{path}:{node.lineno}")
        for name in syntax.bound_by(node):
            if "__" in name and not (name.startswith("__") and name.endswith("__")):
                refuse(node, f"`{name}` has two underscores in a row, like the names that the build makes up")
        match node:
            case ast.Expr(ast.Constant()) | ast.Pass():
                return []
            case ast.Try(body, [ast.ExceptHandler(ast.Name("SyntaxError"))]):  # a build has a native emitter
                return [each for each in body if not isinstance(each, ast.ImportFrom)] + node.orelse
            case ast.Compare(ast.Attribute(ast.Name("sys"), "platform"), [op], [ast.Constant("esp32")]) if for_arm:
                return noted(ast.Constant(isinstance(op, ast.NotEq)), place=notes(node).place)
            case ast.If(ast.Constant(False), _, otherwise) if for_arm:  # now, so that its imports go too
                return otherwise
            case ast.Import(names) | ast.ImportFrom(_, names) if len(names) > 1:
                return [syntax.changed(syntax.clone(node), names=[alias]) for alias in names]
        return node

    try:
        return syntax.rewrite(ast.parse(text).body, simplify)
    except SyntaxError as error:
        raise syntax.Refusal(f"{path}:{error.lineno}: {error.msg}") from None


def _for_types(node: ast.AST) -> bool:
    return isinstance(node, ast.If) and getattr(node.test, "id", None) == "TYPE_CHECKING"


class _Resolver:
    def __init__(self, program: Program) -> None:
        self.program = program
        self.for_types: dict[Origin, ast.stmt] = {}
        self.bound: dict[str, list[str]] = {}
        self.imports: dict[Origin, ast.stmt] = {}  # of the names that nothing else binds
        self.mutable: set[Origin] = set()

    def run(self) -> None:
        modules = self.program.modules.values()
        for module in modules:
            self.survey(module)
        for module in modules:
            self.find_stores(module)
        for origin in self.mutable:
            self.program.symbol(*origin).mutable = True
        for module in modules:
            module.scope = {name: self.lookup(module.name, name) for name in self.bound[module.name]}
        for module in modules:
            module.body = [new for each in module.body for new in self.top_statement(module, each)]

    def survey(self, module: Module) -> None:
        for block in filter(_for_types, module.body):
            self.for_types |= {(module.name, name): each for each in block.body for name in bound_in([each])}  # type: ignore[attr-defined]
        module.body = syntax.rewrite(module.body, lambda node: node.orelse if _for_types(node) else node)
        declared = [name for node in syntax.walk(module.body) if isinstance(node, ast.Global) for name in node.names]
        self.mutable |= {(module.name, name) for name in declared}
        bound = self.bound[module.name] = bound_in(module.body) + declared
        for each in module.body:
            if isinstance(each, (ast.Import, ast.ImportFrom)) and bound.count(name := bound_in([each])[0]) == 1:
                self.imports[module.name, name] = each

    def find_stores(self, module: Module) -> None:
        """Note each `module.name = value`."""
        named: dict[str, list[str]] = {}
        for node in syntax.walk(module.body):
            if isinstance(node, ast.ImportFrom) and node.level and (origin := self.origin(module, node))[1] == ITSELF:
                named.setdefault(bound_in([node])[0], []).append(origin[0])
        for node in syntax.walk(module.body):
            match node:
                case ast.Attribute(ast.Name(name), attribute, ast.Store() | ast.Del()):
                    self.mutable |= {(other, attribute) for other in named.get(name, ())}

    def origin(self, module: Module, node: ast.ImportFrom) -> Origin:
        parts = module.name.split(".") if module.name else []
        parts = parts[: len(parts) + module.is_package - node.level] + (node.module.split(".") if node.module else [])
        source, name = ".".join(parts), node.names[0].name
        if name == "*":
            refuse(node, "`import *` hides which names are used")
        inner = ".".join((*parts, name))
        return (inner, ITSELF) if inner in self.program.modules else (source, name)

    def imported(self, module: Module, node: ast.ImportFrom) -> str:
        source, name = self.origin(module, node)
        if source not in self.program.modules or name and name not in self.bound[source]:
            refuse(node, f"the library has no {source}.{name}")
        return self.lookup(source, name)

    def lookup(self, module: str, name: str) -> str:
        """Return the symbol behind a module's global. An import of what can change makes a copy, as in Python."""
        node = None if (module, name) in self.mutable else self.imports.get((module, name))
        if isinstance(node, ast.ImportFrom) and node.level:
            symbol = self.imported(self.program.modules[module], node)
            if not self.program.symbols[symbol].mutable:
                return symbol
        elif isinstance(node, (ast.Import, ast.ImportFrom)) and "." not in node.names[0].name:
            plain = syntax.changed(syntax.clone(node), names=[ast.alias(node.names[0].name)])
            return self.program.outside(node.names[0].name, ast.unparse(plain))
        return self.program.symbol(module, name).id

    def top_statement(self, module: Module, node: ast.stmt) -> list[ast.stmt]:
        if isinstance(node, (ast.Import, ast.ImportFrom)):
            alias = node.names[0]
            symbol = self.program.symbols[module.scope[bound_in([node])[0]]]
            if alias.asname == alias.name:
                module.reexports.append(alias.name)
            if isinstance(node, ast.ImportFrom) and node.level:
                module.imports += [each for each in self.loads(module, node) if each not in module.imports]
                value = self.imported(module, node)
                return [] if value == symbol.id else [syntax.assign(symbol.id, syntax.name(value))]
            if symbol.module is None:
                return []
        return self.visit(node, module, [])

    def loads(self, module: Module, node: ast.ImportFrom) -> list[str]:
        """Return the module that an import loads, after the packages around it that have something to run."""
        source = self.origin(module, node)[0]
        outer = [source[:at] for at, letter in enumerate(source) if letter == "."]
        return [each for each in (*filter(self.bound.get, outer), source) if each not in (ROOT, module.name)]

    def visit(self, node: Any, module: Module, scopes: list[tuple[ast.AST, Scope]]) -> Any:
        """Return the resolved tree; for a statement, a list of them."""

        def find(name: str) -> str:
            visible = [
                scope for owner, scope in scopes if not isinstance(owner, ast.ClassDef) or scope is scopes[-1][1]
            ]
            return next((scope[name] for scope in (*reversed(visible), module.scope) if name in scope), name)

        def inside(part: Any, scopes: list[tuple[ast.AST, Scope]] = scopes) -> Any:
            if isinstance(part, list):
                results = [inside(each, scopes) for each in part]
                return [new for each in results for new in (each if isinstance(each, list) else [each])]
            return self.visit(part, module, scopes) if isinstance(part, ast.AST) else part

        if isinstance(node, ast.Global):
            return []
        if isinstance(node, ast.Attribute) and node.attr == "viper":
            return node  # no name that is looked up: the compiler knows it by this spelling
        if isinstance(node, ast.ImportFrom) and node.level:
            target, value = find(bound_in([node])[0]), self.imported(module, node)
            copy = [] if target == value else [syntax.assign(target, syntax.name(value))]
            return [*map(loading, self.loads(module, node)), *copy]
        if isinstance(node, ast.AnnAssign):
            return self.declaration(node, inside(node.target), inside(node.value), module)
        syntax.rename_node(node, find)
        if isinstance(node, (ast.Name, ast.Constant)):
            return node
        inner = scopes
        if isinstance(node, (*FUNCTIONS, *COMPREHENSIONS, ast.ClassDef)):
            inner = [*scopes, (node, self.scope_of(node, module))]
        for field, value in ast.iter_fields(node):
            if field in ("annotation", "returns"):
                setattr(node, field, value and self.annotation(value, module))
            elif field == "args" and isinstance(node, FUNCTIONS):
                value.defaults, value.kw_defaults = inside(value.defaults), inside(value.kw_defaults)
                for parameter in (each for each in syntax.children(value) if isinstance(each, ast.arg)):
                    parameter.annotation = parameter.annotation and self.annotation(parameter.annotation, module)
            elif field not in ("ctx", "op", "ops"):
                setattr(node, field, inside(value, scopes if field in ("decorator_list", "bases") else inner))
        if isinstance(node, ast.Attribute):
            return self.member(node)
        return [node] if isinstance(node, ast.stmt) else node

    def declaration(self, node: ast.AnnAssign, target: Any, value: ast.expr | None, module: Module) -> Any:
        """An annotation becomes a note on its target. With no value, only a class or function keeps the statement."""
        annotation = self.annotation(node.annotation, module)
        noted(target, declared=annotation)
        if isinstance(target, ast.Name) and target.id in self.program.symbols:
            self.program.symbols[target.id].annotation = annotation
            if value is None:
                return []
        if value is None:
            return [ast.AnnAssign(target, syntax.name("object"), None, 1)]
        return [noted(syntax.assign(target, value), place=notes(node).place)]

    def scope_of(self, node: Any, module: Module) -> Scope:
        if isinstance(node, COMPREHENSIONS):
            return {name: name for name in bound_in(each.target for each in node.generators)}
        body = node.body if isinstance(node.body, list) else [node.body]
        bound = bound_in([node.args, *body] if isinstance(node, FUNCTIONS) else body)
        scope = {name: name for name in bound}
        imports = [each for each in in_scope(body) if isinstance(each, ast.ImportFrom) and each.level]
        for each in imports:
            if isinstance(node, FUNCTIONS):
                name, symbol = bound_in([each])[0], self.imported(module, each)
                same = [other for other in imports if ast.dump(other) == ast.dump(each)]
                if bound.count(name) == len(same) and not self.program.symbols[symbol].mutable:
                    scope[name] = symbol
        for each in in_scope(body):
            if isinstance(each, ast.Global):
                scope |= {name: module.scope[name] for name in each.names}
            elif isinstance(each, ast.Nonlocal):
                scope = {name: value for name, value in scope.items() if name not in each.names}
        return scope

    def member(self, node: ast.Attribute) -> ast.expr:
        """Turn `module.name` into the symbol."""
        owner = self.program.symbols.get(node.value.id) if isinstance(node.value, ast.Name) else None
        if owner and owner.module is not None and owner.name == ITSELF:
            if node.attr in self.bound[owner.module] or (owner.module, node.attr) in self.mutable:
                symbol = ast.Name(self.lookup(owner.module, node.attr), node.ctx)
                return noted(symbol, place=notes(node).place)
        return node

    def annotation(self, node: ast.expr, module: Module) -> ast.expr:
        def resolve(part: ast.AST) -> ast.AST:
            match part:
                case ast.Constant(str(text)):
                    return self.annotation(ast.parse(text, mode="eval").body, module)
                case ast.Attribute():
                    return self.member(part)
                case ast.Name(name):
                    match self.for_types.get((module.name, name)):
                        case ast.ImportFrom(level=level) as source if level:
                            if self.origin(module, source)[0] in self.program.modules:
                                origin = self.origin(module, source)
                                if origin in self.for_types:
                                    return self.annotation(syntax.name(origin[1]), self.program.modules[origin[0]])
                                return syntax.name(self.lookup(*origin))
                        case ast.Assign(_, ast.Subscript() | ast.BinOp() | ast.Constant() as alias):
                            return self.annotation(alias, module)
                    return syntax.name(module.scope.get(name, name))
            return part

        return syntax.rewrite(syntax.clone(node), resolve)
