"""Find the globals that are looked up by name at run time, and so keep their names."""

import ast
from collections.abc import Iterable, Mapping

from . import syntax
from .notes import notes
from .plan import Plan
from .program import ITSELF, Program, symbol_id

Exports = Mapping[str, Mapping[str, str]]  # by module, the symbol behind each name that must stay
REFLECTION = ("getattr", "hasattr", "setattr", "delattr")


def words_in_strings(trees: Iterable[ast.AST]) -> set[str]:
    """Return what getattr() and its like could be given."""
    words = set()
    for node in syntax.walk(trees):
        match node:
            case ast.Constant(str(text)):
                words.add(text)
            case ast.Call(ast.Name("dict"), _, keywords):
                words.update(each.arg for each in keywords if each.arg and not notes(each).field)
            case ast.Attribute(ast.Constant(str(text)), "split"):
                words.update(text.split())
            case ast.Call(ast.Name(function), [_, ast.BinOp() | ast.JoinedStr(), *_]) if function in REFLECTION:
                syntax.refuse(node, "the build shortens names, and cannot follow one that is put together")
    return words


def is_member(node: ast.AST, program: Program) -> bool:
    """Say whether this is an attribute of something that could be the library's."""
    if not isinstance(node, ast.Attribute) or notes(node).symbol:
        return False
    owner = program.symbols.get(getattr(node.value, "id", ""))
    return not (owner and owner.module is None)


def find(program: Program, plan: Plan) -> dict[str, dict[str, str]]:
    """Return, for each module that is public or is used as a value, the symbol behind each name that must stay."""
    nodes = syntax.walk(program.statements())
    asked = words_in_strings(program.statements()) | {node.attr for node in nodes if is_member(node, program)}
    values = {node.id for node in nodes if isinstance(node, ast.Name)}
    searched = set()
    for node in nodes:
        match node:
            case ast.Call(ast.Name(function), [ast.Name(name), *_]) if function in (*REFLECTION, "dir"):
                searched.add(name)
            case ast.Attribute(ast.Name(name), "__dict__"):
                searched.add(name)
    exports = {}
    for module in program.modules.values():
        itself = symbol_id(module.name, ITSELF)
        whole = plan.is_public(module.name) or itself in searched
        if whole or itself in values:
            exports[module.name] = {
                name: symbol
                for name, symbol in module.scope.items()
                if (program.symbols[symbol].module == module.name or name in module.reexports)
                and (_is_special(name) or (name[0] != "_" and name != "TYPE_CHECKING" if whole else name in asked))
            }
    return exports


def _is_special(name: str) -> bool:
    return name.startswith("__") and name.endswith("__")
