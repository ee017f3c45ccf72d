"""Making, copying and searching syntax trees."""

import ast
import builtins
import functools
from collections.abc import Callable, Iterable, Mapping
from typing import Any, NoReturn, TypeVar

from ..errors import ToolError
from .notes import notes

Tree = TypeVar("Tree")
FUNCTIONS = (ast.FunctionDef, ast.AsyncFunctionDef, ast.Lambda)
COMPREHENSIONS = (ast.ListComp, ast.SetComp, ast.DictComp, ast.GeneratorExp)
_BUILT_IN = {*dir(builtins), "uint", "ptr8", "ptr16", "ptr32"} - {"_"}
_SCOPES = (*FUNCTIONS, *COMPREHENSIONS, ast.ClassDef)


class Refusal(ToolError):
    """The source uses something that the build cannot translate faithfully."""


def refuse(node: ast.AST, reason: str) -> NoReturn:
    place = next((notes(each).place for each in walk(node) if notes(each).place), "?")
    raise Refusal(f"{place}: {reason}", "docs/build.md says what the build accepts.")


def changed(node: Tree, **fields: Any) -> Tree:
    vars(node).update(fields)
    return node


def _kinds(kind: type[ast.AST]) -> list[type[ast.AST]]:
    return [kind, *(each for subclass in kind.__subclasses__() for each in _kinds(subclass))]


# Most of a build's time goes to the next few functions. They skip the fields that hold no tree.
_PLAIN = "ctx op ops id attr arg kind type_comment level name asname module simple".split()
_FIELDS = {kind: tuple(each for each in kind._fields if each not in _PLAIN) for kind in _kinds(ast.AST)}
_FIELDS |= dict.fromkeys((ast.Constant, ast.Global, ast.Nonlocal), ())


def children(tree: ast.AST) -> list[Any]:
    found: list[Any] = []
    for field in _FIELDS[type(tree)]:
        value = tree.__dict__.get(field)
        if type(value) is list:
            found += filter(None, value)
        elif type(value) in _FIELDS:
            found.append(value)
    return found


def clone(tree: Any) -> Any:
    kind: Any = type(tree)
    if kind is list:
        return [*map(clone, tree)]
    if kind not in _FIELDS:
        return tree
    copy = kind.__new__(kind)
    copy.__dict__ = values = tree.__dict__.copy()
    for field in _FIELDS[kind]:
        values[field] = clone(values.get(field))
    return copy


def rewrite(tree: Any, change: Callable[[Any], Any]) -> Any:
    """Replace each node by change(node), children first. A statement may become a list of statements."""
    if type(tree) is list:
        result: list[Any] = []
        for each in tree:
            new = rewrite(each, change)
            result += new if type(new) is list else (new,)
        return result
    if type(tree) not in _FIELDS:
        return tree
    values = tree.__dict__
    for field in _FIELDS[type(tree)]:
        if value := values.get(field):
            values[field] = rewrite(value, change)
    return change(tree)


def walk(trees: ast.AST | Iterable[ast.AST]) -> list[Any]:
    """Return every node of a tree, or of several."""
    nodes: list[Any] = [trees] if isinstance(trees, ast.AST) else list(trees)
    for node in nodes:
        for field in _FIELDS[type(node)]:
            value = node.__dict__.get(field)
            if type(value) is list:
                nodes += filter(None, value)
            elif type(value) in _FIELDS:
                nodes.append(value)
    return nodes


def in_scope(trees: Iterable[ast.AST]) -> list[Any]:
    """As walk(), without entering functions, classes or comprehensions."""
    nodes = list(trees)
    for node in nodes:
        if _FIELDS[type(node)] and not isinstance(node, _SCOPES):
            nodes += children(node)
    return nodes


def bound_by(node: ast.AST) -> list[str]:
    """Return the names that this node itself binds or deletes."""
    if isinstance(node, ast.expr):
        return [node.id] if type(node) is ast.Name and type(node.ctx) is not ast.Load else []
    match node:
        case ast.arg(name) | ast.ExceptHandler(_, str(name)):
            return [name]
        case ast.FunctionDef(name) | ast.AsyncFunctionDef(name) | ast.ClassDef(name):
            return [name]
        case ast.Import(names) | ast.ImportFrom(_, names):
            return [alias.asname or alias.name.partition(".")[0] for alias in names]
    return []


def bound_in(trees: Iterable[ast.AST]) -> list[str]:
    """Return each name that a scope binds, as often as it does."""
    return [name for node in in_scope(trees) for name in bound_by(node)]


def hidden_builtins(function: ast.FunctionDef) -> list[str]:
    """Return its locals that have a built-in's name. Code that is put into the function would take them for that."""
    return [name for name in bound_in([function.args, *function.body]) if name in _BUILT_IN]


def globals_of(body: list[ast.stmt]) -> set[str]:
    """Return the names that a module or its functions put into its dictionary."""
    declared = [name for node in walk(body) if isinstance(node, ast.Global) for name in node.names]
    return {*bound_in(each for each in body if not notes(each).hidden), *declared}


def rename(nodes: Iterable[ast.AST], new: Mapping[str, str]) -> None:
    """Rename variables in these very nodes."""
    for node in nodes:
        rename_node(node, lambda name: new.get(name, name))


def rename_node(node: ast.AST, new_name: Callable[[str], str]) -> None:
    match node:
        case ast.Name():
            node.id = new_name(node.id)
        case ast.arg():
            node.arg = new_name(node.arg)
        case ast.FunctionDef() | ast.AsyncFunctionDef() | ast.ClassDef() | ast.ExceptHandler() if node.name:
            node.name = new_name(node.name)
        case ast.Global() | ast.Nonlocal():
            node.names = [new_name(name) for name in node.names]
        case ast.alias():
            bound = new_name(node.asname or node.name)
            node.asname = None if bound == node.name else bound


def blocks(statement: ast.AST) -> list[list[ast.stmt]]:
    """Return the lists of statements directly inside a statement."""
    owners = [statement, *getattr(statement, "handlers", ())]
    found = [getattr(owner, field, None) for owner in owners for field in ("body", "orelse", "finalbody")]
    return [block for block in found if isinstance(block, list)]


def parameters(function: ast.FunctionDef) -> list[ast.arg]:
    return function.args.posonlyargs + function.args.args


def is_viper(node: ast.AST) -> bool:
    decorators = getattr(node, "decorator_list", ())
    return any(isinstance(each, ast.Attribute) and each.attr == "viper" for each in decorators)


def number(node: ast.AST | None) -> int | None:
    """Return the value of a constant int or bool."""
    return node.value if isinstance(node, ast.Constant) and isinstance(node.value, int) else None


def called(node: ast.AST | None) -> str | None:
    """Return the name that a call calls."""
    return node.func.id if isinstance(node, ast.Call) and isinstance(node.func, ast.Name) else None


def name(identifier: str) -> ast.Name:
    return ast.Name(identifier, ast.Load())


def assign(target: str | ast.expr, value: ast.expr) -> ast.Assign:
    return ast.Assign([ast.Name(target, ast.Store()) if isinstance(target, str) else target], value)


@functools.cache
def _template(text: str) -> ast.stmt:
    return ast.parse(text.format(*(f"hole{index}" for index in range(10)))).body[0]


def statement(template: str, *parts: ast.expr | int | str) -> Any:
    """Fill each {} or {0} of `template` with a tree, a number or a name."""

    def fill(node: ast.AST) -> ast.AST:
        if not (isinstance(node, ast.Name) and node.id.startswith("hole")):
            return node
        part = parts[int(node.id[4:])]
        if isinstance(part, str):
            return ast.Name(part, node.ctx)
        return ast.Constant(part) if isinstance(part, int) else clone(part)

    return rewrite(clone(_template(template)), fill)


def expression(template: str, *parts: ast.expr | int | str) -> ast.expr:
    return statement(template, *parts).value


def unparse(body: list[ast.stmt]) -> str:
    """Return source text, with `pass` in each block that the passes have emptied."""

    def complete(node: ast.AST) -> ast.AST:
        changed(node, lineno=0)
        if getattr(node, "body", None) == []:
            node.body = [ast.Pass()]  # type: ignore[attr-defined]
        if isinstance(node, ast.Try) and not node.handlers and not node.finalbody:
            node.finalbody = [ast.Pass()]
        if (value := number(node)) and value < 0:  # or -1 ** x and the like would lose their brackets
            return ast.UnaryOp(ast.USub(), ast.Constant(-value))
        return node

    module = ast.Module(rewrite(clone(body), complete), [])
    for node in ast.walk(module):  # MicroPython allocates a tuple for `a, b = (c, d)`, and none without the brackets
        if isinstance(node, ast.Assign) and isinstance(node.value, ast.Tuple) and node.value.elts:
            node.value = ast.Name(ast.unparse(node.value)[1:-1])
    return ast.unparse(module) + "\n"
