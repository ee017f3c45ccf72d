"""Compile viper for ARM, in place of mpy-cross, whose code is three times as large and as slow. See docs/build.md.

A file's viper functions become one block of code, in which they call each other with plain words. Each that other
code uses gets a stub as its function object. The block has a table with the addresses of the globals, the constants
and the firmware's routines, which on_board/bind_thumb.py fills in as the file loads.
"""

import ast
from collections import Counter
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from ... import paths
from .. import container, syntax
from ..notes import noted, notes
from ..syntax import globals_of
from . import runtime, statements
from .assembler import assemble, load_number, tidy
from .generator import Code, generate
from .sharing import share
from .tree import WORD
from .values import Signature, Unsupported

BINDER = paths.ON_BOARD / "bind_thumb.py"
_SPARE = "_bind"  # the binder's global
_MARK = b"the place for the address of the table"  # the first constant, which the stubs read
_FIRST_ENTRY, _NEAR_ENTRIES, _LAST_ENTRY = 2, 32, 510  # one instruction reaches a near one
_KINDS = {"object": 0, "name": 0, "global": 1, "firmware": 2, "slots": 3}  # as the binder knows them
_UNCHECKED_STACK = 160  # bytes; the rp2 port keeps 256 beyond the limit that it checks


def _functions(body: list[ast.stmt]) -> Iterator[tuple[ast.FunctionDef, str]]:
    """Yield the viper functions and methods, with their labels."""
    for node in body:
        for each in node.body if isinstance(node, ast.ClassDef) else [node]:
            if isinstance(each, ast.FunctionDef) and syntax.is_viper(each):
                yield each, f"def_{each.name}" if each is node else f"def_{node.name}.{each.name}"  # type: ignore[attr-defined]


def _direct(body: list[ast.stmt]) -> dict[str, Signature]:
    return {each.name: Signature.of(each) for each, _ in _functions(body) if notes(each).direct}


def choose(
    body: list[ast.stmt], mutable: Collection[str], exported: Collection[str], stored: Collection[str] = ()
) -> None:
    """Note on a file's functions which are compiled here, which are called directly, and which need no object.

    Other files may be the first to set the globals in `stored`. They are made here, or the dictionary could move.
    """
    bound = Counter(syntax.bound_in(body))
    for function, label in _functions(body):
        try:
            generate(statements.translate(function, label, {}))
        except Unsupported:
            continue
        fixed = function in body and bound[function.name] == 1 and function.name not in mutable
        noted(function, thumb=True, direct=fixed)
    chosen = [function for function, _ in _functions(body) if notes(function).thumb]
    direct = _direct(body)
    called = {
        node.func
        for node in syntax.walk(chosen)
        if (signature := direct.get(syntax.called(node) or "")) and len(signature.parameters) == len(node.args)
    }
    used = {node.id for node in syntax.walk(body) if isinstance(node, ast.Name) and node not in called}
    for function in chosen:
        noted(function, hidden=function.name in direct.keys() - used - {*exported})
    if chosen:
        at = next(at for at, each in enumerate(body) if not notes(each).builtin)
        body[at:at] = [syntax.statement(f"{name} = None") for name in sorted({*stored} - globals_of(body))]
        body.insert(at, noted(syntax.statement(f"{_SPARE} = {runtime.SELF} = {_MARK!r}"), mark=True))


@dataclass(frozen=True)
class File:
    text: str  # for mpy-cross
    lines: list[str]  # of the block, from its table on
    keys: list[str]  # of the table's entries
    stubs: list[list[str] | None]  # for each viper function after the block's own; None leaves it as it is

    def finish(self, compiled: bytes) -> bytes:
        def make(firmware_index: int) -> list[bytes | None]:
            parts = runtime.start(firmware_index) + self.lines, *self.stubs
            return [assemble(lines)[0] if lines else None for lines in parts]

        return container.replace_viper(compiled, _MARK, make)

    def listing(self) -> str:
        """Return the block's assembly, with each label's distance from the table."""
        labels = assemble(runtime.start(0) + self.lines)[1]
        return "".join(
            f"{line}  @ {labels[line[:-1]] - labels['table']}\n" if line.endswith(":") else f"    {line}\n"
            for line in self.lines
        )


def compile_file(body: list[ast.stmt]) -> File | None:
    """The functions have been through choose(), and have their final names."""
    if not any(notes(each).mark for each in body):
        return None
    body = syntax.clone(body)
    direct = _direct(body)
    chosen = {function: label for function, label in _functions(body) if notes(function).thumb}
    shown = [function for function in chosen if not notes(function).hidden]
    entrances = {each: generate(statements.entrance(each)) for each in map(Signature.of, shown)}
    codes = [generate(statements.translate(function, label, direct)) for function, label in chosen.items()]
    ways_in = [(entrances[Signature.of(each)], chosen[each]) for each in shown]
    checked = _to_check(ways_in, {code.label: code for code in codes})
    lines = [*(f".offset {each} table" for first, label in ways_in for each in (first.label, label))]
    for code in (*entrances.values(), *codes):
        lines += code.prologue + ["bl check_stack"] * (code.label in checked) + tidy(code.body)
    routines: list[str] = []
    while missing := sorted(
        {line[3:] for line in lines + routines if line[3:] in runtime.ROUTINES} - {line[:-1] for line in routines}
    ):
        routines += [line for name in missing for line in runtime.ROUTINES[name]]
    uses = Counter(line.split(" ", 2)[2] for line in runtime.ENTER + lines + routines if line.startswith("entry "))
    keys = [key for key, _ in uses.most_common()]
    words = [f".word {_KINDS.get(kind, value)}" for kind, _, value in (key.partition(":") for key in keys)]
    places = {key: at for at, key in enumerate(keys, _FIRST_ENTRY)}
    for function in shown:
        stub = runtime.stub(shown.index(function), len(syntax.parameters(function)))
        syntax.changed(
            noted(function, stub=stub), args=ast.arguments([], [], None, [], [], None, []), body=[], returns=None
        )
    body = [each for each in body if not notes(each).hidden]
    stubs = [notes(each).stub for each in _vipers_in_order(body)]
    at = next(at for at, each in enumerate(body, 1) if notes(each).mark)
    body[at:at] = _header(body, at, keys)
    enter, own, shared = (
        [new for line in part for new in _with_entry(line, places)] for part in (runtime.ENTER, lines, routines)
    )
    return File(syntax.unparse(body), words + enter + share(own, shared), keys, stubs)


def _to_check(ways_in: list[tuple[Code, str]], codes: Mapping[str, Code]) -> set[str]:
    """Return the functions that must have MicroPython check the stack, as it does at each call of its own."""
    checked: set[str] = set()

    def visit(code: Code, depth: int) -> None:
        depth += code.stack_bytes
        if depth > _UNCHECKED_STACK and any(line.startswith(("bl ", "blx ")) for line in code.body):
            checked.add(code.label)
        if code.label not in checked:
            visit_callees(code, depth)
        elif code.label not in seen:
            seen.add(code.label)
            visit_callees(code, 0)

    def visit_callees(code: Code, depth: int) -> None:
        for label in sorted({line[3:] for line in code.body if line.startswith("bl ")} & codes.keys()):
            visit(codes[label], depth)

    seen: set[str] = set()
    for entrance, label in ways_in:
        visit(codes[label], entrance.stack_bytes)
    return checked


def _with_entry(line: str, places: Mapping[str, int]) -> list[str]:
    if not line.startswith("entry "):
        return [line]
    _, register, key = line.split(" ", 2)
    index, register = places[key], register.rstrip(",")
    if index > _LAST_ENTRY:
        raise syntax.Refusal("A file's viper code uses more than 500 globals and constants.", "Mark less as hot.")
    if index < _NEAR_ENTRIES:
        return [f"ldr {register}, [r7, #{index * WORD}]"]
    far = [*load_number(int(register[1]), index), f"lsls {register}, {register}, #2"]
    offset = [f"movs {register}, #{index * WORD}"] if index < 2 * _NEAR_ENTRIES else far
    return [*offset, f"ldr {register}, [r7, {register}]"]


def _vipers_in_order(trees: list[ast.stmt]) -> Iterator[ast.stmt]:
    for node in trees:
        if syntax.is_viper(node):
            yield node
        for block in syntax.blocks(node):
            yield from _vipers_in_order(block)


def _header(body: list[ast.stmt], at: int, keys: list[str]) -> list[ast.stmt]:
    """Make every global now, so that none moves later, and then fill in the table."""
    entries = [key.partition(":")[::2] for key in keys]
    later = globals_of(body) | {value for kind, value in entries if kind == "global"}
    spelling = {"global": repr, "name": repr, "slots": lambda _: "0", "number": lambda _: "None"}
    wanted = ast.parse(f"[{', '.join(spelling.get(kind, str)(value) for kind, value in entries)}]", mode="eval").body

    def change(node: Any) -> Any:
        if isinstance(node, ast.FunctionDef):
            node.returns, node.body = None, [each for each in node.body if not isinstance(each, ast.Expr)]
        return wanted if getattr(node, "id", "") == "WANTED" else ast.arg(node.arg) if type(node) is ast.arg else node

    binder = syntax.rewrite(ast.parse(BINDER.read_text()).body[-1], change)
    names = [
        value for kind, value in entries if kind == "name"
    ]  # the compiler interns a long one only if it has met it
    return [
        *(syntax.statement(f"{name} = None") for name in sorted(later - set(syntax.bound_in(body[:at])))),
        *ast.parse(f"if 0: {', '.join(names) or 0}\n@micropython.viper\ndef {runtime.SELF}(): pass").body,
        binder,
        *ast.parse(f"{_SPARE}({runtime.SELF}())\n{_SPARE} = None").body,
    ]
