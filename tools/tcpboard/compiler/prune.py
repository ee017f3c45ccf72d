"""Drop the definitions, and the modules, that nothing uses."""

import ast
from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping

from . import syntax
from .exports import Exports
from .layouts import MAKERS
from .notes import noted, notes
from .program import ITSELF, Program, defined_by, loaded_by

_MAKERS = {"bytearray", "bytes", "dict", "list", "set", "tuple", "len", "range", "array_array__", *MAKERS}


def only_defines(statement: ast.stmt, program: Program) -> bool:
    """Say whether a module's statement does nothing but bind its own globals."""
    for node in syntax.in_scope([statement]):
        match node:
            case ast.FunctionDef(decorator_list=marks) if marks and not syntax.is_viper(node):
                return False
            case ast.Call() if syntax.called(node) not in _MAKERS:
                return False
            case ast.Attribute(ctx=ast.Store() | ast.Del()) | ast.Subscript(ctx=ast.Store() | ast.Del()):
                return False
            case ast.Name(name, ast.Store()) if notes(statement).module != program.symbols[name].module:
                return False
            case ast.stmt() if not isinstance(node, (ast.Assign, ast.If, ast.FunctionDef, ast.ClassDef)):
                return False
    return True


def mark_modules(program: Program) -> None:
    for module in program.modules.values():
        for statement in module.body:
            noted(statement, module=module.name)


def prune(program: Program, roots: Iterable[str], exports: Exports, extra: str) -> None:
    """Keep `extra`, what the modules in `roots` export, what loading a module does, and all that those use."""
    mark_modules(program)
    defining: dict[str, list[ast.stmt]] = {}
    for statement in program.statements():
        for name in syntax.bound_in([statement]):
            defining.setdefault(name, []).append(statement)
    kept: set[ast.stmt] = set()
    modules: set[str] = set()
    symbols: set[str] = set()
    waiting: list[ast.stmt] = []

    def need_module(name: str) -> None:
        if name not in modules:
            modules.add(name)
            waiting.extend(each for each in program.modules[name].body if not only_defines(each, program))
            for imported in program.modules[name].imports:
                need_module(imported)

    def need_symbol(name: str) -> None:
        symbol = program.symbols.get(name)
        if symbol and symbol.module is not None and name not in symbols:
            symbols.add(name)
            need_module(symbol.module)
            waiting.extend(defining.get(name, ()))
            for exported in exports.get(symbol.module, {}).values() if symbol.name == ITSELF else ():
                need_symbol(exported)

    need_symbol(extra)
    for root in roots:
        need_symbol(program.symbol(root, ITSELF).id)
    while waiting:
        if (statement := waiting.pop()) not in kept:
            kept.add(statement)
            for node in syntax.walk(statement):
                if isinstance(node, ast.Name):
                    need_symbol(node.id)
                elif (loaded := loaded_by(node)) is not None:
                    need_module(loaded)
    for module in program.modules.values():
        module.body = [each for each in module.body if each in kept]
        if module.name not in modules:
            module.imports = []


def dissolve(program: Program, unit_of: Mapping[str, str], exported: Collection[str]) -> None:
    """Do without the global for a constant of text or bytes, or for a layout that one view uses, within one file."""
    users: dict[str, list[tuple[str, bool]]] = defaultdict(list)  # the unit, and whether it is as that loads
    for module in program.modules.values():
        loading = set(syntax.in_scope(module.body))
        for node in syntax.walk(module.body):
            if isinstance(node, ast.Name) and isinstance(node.ctx, ast.Load):
                users[node.id].append((unit_of[module.name], node in loading))
    values = {}
    for name, node in program.definitions().items():
        symbol = program.symbols[name]
        if isinstance(node, ast.Assign) and symbol.module is not None and not symbol.mutable and name not in exported:
            unit = unit_of[symbol.module]
            is_text = isinstance(node.value, ast.Constant) and isinstance(node.value.value, (bytes, str))
            is_layout = any(notes(each).field for each in syntax.children(node.value))
            if is_text and {each for each, _ in users[name]} == {unit} or is_layout and users[name] == [(unit, True)]:
                values[name] = node.value
    for module in program.modules.values():
        body = [each for each in module.body if defined_by(each) not in values]
        module.body = syntax.rewrite(
            body, lambda node: syntax.clone(values[node.id]) if getattr(node, "id", "") in values else node
        )
