"""Making, copying and searching syntax trees."""

import ast
import functools
from collections.abc import Callable, Iterable, Mapping
from typing import Any, NoReturn, TypeVar

from ..errors import ToolError

Tree = TypeVar("Tree")
FUNCTIONS = (ast.FunctionDef, ast.AsyncFunctionDef, ast.Lambda)
COMPREHENSIONS = (ast.ListComp, ast.SetComp, ast.DictComp, ast.GeneratorExp)
_SCOPES = (*FUNCTIONS, *COMPREHENSIONS, ast.ClassDef)


class Refusal(ToolError):
    """The source uses something that the build cannot translate faithfully."""


def refuse(node: ast.AST, reason: str) -> NoReturn:
    place = next((note(each, "place") for each in walk(node) if note(each, "place")), "?")
    raise Refusal(f"{place}: {reason}", "docs/build.md says what the build accepts.")


def note(node: ast.AST, name: str) -> Any:
    """Return what an earlier pass has noted on a node, or None. Notes survive clone()."""
    return node.__dict__.get(name)


def noted(node: Tree, **notes: Any) -> Tree:
    node.__dict__.update(notes)
    return node


def _tree_fields(kind: type) -> tuple[str, ...]:
    """Leaving out those that hold no tree halves the time of a build."""
    plain = ("ctx", "op", "ops", "id", "attr", "arg", "kind", "type_comment", "level", "name", "asname")
    return () if kind is ast.Constant else tuple(each for each in getattr(kind, "_fields", ()) if each not in plain)


_fields: Callable[[type], tuple[str, ...]] = functools.cache(_tree_fields)


def children(tree: ast.AST) -> list[Any]:
    found: list[Any] = []
    for field in _fields(type(tree)):
        value = tree.__dict__.get(field)
        if type(value) is list:
            found += [each for each in value if isinstance(each, ast.AST)]
        elif isinstance(value, ast.AST):
            found.append(value)
    return found


def clone(tree: Any) -> Any:
    if type(tree) is list:
        return [clone(each) for each in tree]
    if not isinstance(tree, ast.AST):
        return tree
    copy = type(tree).__new__(type(tree))
    copy.__dict__.update(tree.__dict__)
    for field in _fields(type(tree)):
        copy.__dict__[field] = clone(tree.__dict__.get(field))
    return copy


def rewrite(tree: Any, change: Callable[[Any], Any]) -> Any:
    """Replace each node by change(node), children first. A statement may become a list of statements."""
    if type(tree) is list:
        changed = [rewrite(each, change) for each in tree]
        return [item for each in changed for item in (each if type(each) is list else [each])]
    if not isinstance(tree, ast.AST):
        return tree
    for field in _fields(type(tree)):
        if value := tree.__dict__.get(field):
            tree.__dict__[field] = rewrite(value, change)
    return change(tree)


def walk(trees: ast.AST | Iterable[ast.AST]) -> list[Any]:
    """Return every node of a tree, or of several."""
    nodes = [trees] if isinstance(trees, ast.AST) else list(trees)
    for node in nodes:
        if _fields(type(node)):
            nodes += children(node)
    return nodes


def in_scope(trees: Iterable[ast.AST]) -> list[Any]:
    """As walk(), without entering functions, classes or comprehensions."""
    nodes = list(trees)
    for node in nodes:
        if not isinstance(node, _SCOPES):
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


def globals_of(body: list[ast.stmt]) -> set[str]:
    """Return the names that a module or its functions put into its dictionary."""
    declared = [name for node in walk(body) if isinstance(node, ast.Global) for name in node.names]
    return {*bound_in(each for each in body if not note(each, "hidden")), *declared}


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
        noted(node, lineno=0)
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
