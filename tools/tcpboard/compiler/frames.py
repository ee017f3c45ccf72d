"""Keep the frames of bytecode functions small. One of over 11 words comes from the heap, which takes some 200 us."""

import ast
import itertools
from collections.abc import Collection, Sequence
from dataclasses import dataclass

from . import container, cross, syntax
from .syntax import COMPREHENSIONS, FUNCTIONS, blocks, bound_in

LARGEST_ON_STACK = 11  # words: VM_MAX_STATE_ON_STACK in py/objfun.c
_FOREVER = 1 << 30


@dataclass(frozen=True)
class Cost:
    code_bytes: int
    frame_words: int


def measure(functions: Sequence[ast.FunctionDef], globals_: Collection[str]) -> list[Cost]:
    """Ask mpy-cross. Each name counts as one byte."""
    copies = []
    for function in syntax.clone(list(functions)):
        stored = sorted({name for name in bound_in(function.body) if name in globals_})
        function.body[:0] = [ast.Global(stored)] if stored else []
        function.decorator_list, function.args.defaults = [], [ast.Constant(0) for _ in function.args.defaults]
        for node in syntax.walk(function):
            if isinstance(node, ast.Attribute):
                node.attr = "a"
            elif isinstance(node, ast.Name) and node.id in globals_ and node.id not in stored:
                node.id = "a_"
        copies.append(function)
    codes = container.functions(cross.compile_text(syntax.unparse(copies), "measured", "armv6m"))
    return [Cost(len(code), container.frame_words(code)) for code in codes]


def is_plain(function: ast.FunctionDef) -> bool:
    """Say whether its locals are nothing but slots that may be renamed."""
    return not syntax.is_viper(function) and not any(
        isinstance(node, (*FUNCTIONS, *COMPREHENSIONS, ast.ClassDef, ast.Nonlocal, ast.Delete, ast.Import))
        and not (isinstance(node, ast.Delete) and not bound_in([node]))
        or syntax.called(node) in ("super", "locals")
        for node in syntax.walk(function.body)
    )


def _holds_memory(statement: ast.stmt) -> set[str]:
    """A local may be all that keeps an object alive, for its address or as a placeholder in the heap."""
    found = {
        name for node in syntax.in_scope([statement]) if isinstance(node, ast.ExceptHandler) for name in [node.name]
    }
    for node in syntax.walk(statement):
        match node:
            case ast.Assign(targets, value) if syntax.called(value) == "bytearray" or isinstance(value, ast.List):
                found |= {*bound_in(targets)}
            case ast.Call(ast.Attribute(_, "addressof") | ast.Name("id"), [ast.Name(name)]):
                found.add(name)
    return {name for name in found if name}


def _spans(function: ast.FunctionDef, names: Collection[str]) -> dict[str, list[int]]:
    """Return when each local is first and last needed. A statement reads at an even time, and stores at the next."""
    spans = {each.arg: [-1, -1] for each in syntax.walk(function.args) if isinstance(each, ast.arg)}
    clock = itertools.count(0, 2)
    births: dict[str, list[ast.stmt]] = {}  # the statements from a plain first assignment to the end of its block

    def visit(block: list[ast.stmt]) -> None:
        for index, statement in enumerate(block):
            now = next(clock)
            head = [each for each in syntax.children(statement) if not isinstance(each, (ast.stmt, ast.ExceptHandler))]
            head += [each.type for each in getattr(statement, "handlers", ()) if each.type]
            simple = isinstance(statement, ast.Assign) and all(isinstance(each, ast.Name) for each in statement.targets)
            for node in reversed(syntax.walk(head)):
                for name in filter(
                    names.__contains__, [node.id] if isinstance(node, ast.Name) else syntax.bound_by(node)
                ):
                    stored = simple and node in statement.targets  # type: ignore[attr-defined]
                    if stored and name not in spans:
                        births[name] = block[index:]
                    span = spans.setdefault(name, [now + stored] * 2)
                    span[:] = min(span[0], now + stored), max(span[1], now + stored)
            finals = getattr(statement, "finalbody", None)
            for inner in sorted(blocks(statement), key=lambda each: each is finals):
                visit(inner)
            if isinstance(statement, (ast.For, ast.While, ast.Try)):  # its head may run after its body
                end, inside = next(clock), syntax.walk(statement)
                again = head if isinstance(statement, ast.Try) else [statement]
                for name in {node.id for node in syntax.walk(again) if isinstance(node, ast.Name)} & {*names}:
                    if not (name in births and births[name][0] in inside and _only_in(name, births[name], function)):
                        spans[name][:] = min(spans[name][0], now), end

    visit(function.body)
    return spans


def _only_in(name: str, statements: list[ast.stmt], function: ast.FunctionDef) -> bool:
    inside, everywhere = (
        sum(isinstance(node, ast.Name) and node.id == name for node in syntax.walk(each))
        for each in (statements, function.body)
    )
    return inside == everywhere


def share_locals(function: ast.FunctionDef, globals_: Collection[str]) -> None:
    """Give one name to locals that are never needed at the same time."""
    apart = {"self", "cls", *globals_}
    apart |= {
        name for node in syntax.walk(function) if isinstance(node, ast.ExceptHandler) for name in [node.name or ""]
    }
    apart |= {name for node in syntax.walk(function) if isinstance(node, ast.ImportFrom) for name in bound_in([node])}
    spans = _spans(function, {name for name in bound_in([function.args, *function.body]) if name not in apart})
    for name in spans.keys() & {name for statement in function.body for name in _holds_memory(statement)}:
        spans[name][1] = _FOREVER
    copied = {
        node.targets[0].id: node.value.id
        for node in reversed(syntax.walk(function.body))
        if isinstance(node, ast.Assign) and isinstance(node.targets[0], ast.Name) and isinstance(node.value, ast.Name)
    }
    busy_until: dict[str, int] = {}
    new: dict[str, str] = {}
    for name, (first, last) in sorted(spans.items(), key=lambda item: item[1]):
        if name not in apart:
            free = [each for each, until in busy_until.items() if until < first]
            source = new.get(copied.get(name, ""))
            new[name] = source if source in free else free[0] if free else name
            busy_until[new[name]] = last
    syntax.rename(syntax.walk(function.body), new)
    function.body = syntax.rewrite(function.body, _without_idle_copy)


def _without_idle_copy(node: ast.AST) -> ast.AST | list[ast.stmt]:
    match node:
        case ast.Assign([ast.Name(target)], ast.Name(source)) if target == source:
            return []
    return node
