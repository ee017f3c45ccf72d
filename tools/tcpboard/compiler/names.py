"""Shorten private names. Each distinct name takes its length and 7 bytes of heap for good, so all draw on one pool."""

import ast
import builtins
import itertools
import string
from collections.abc import Collection, Iterator, Mapping
from typing import Any

from . import exports, syntax
from .plan import Units
from .program import Program
from .syntax import Refusal, bound_in, note

# Data attributes of MicroPython's own objects. The library's are renamed only if their names are not among these.
_FOREIGN = {"args", "errno", "value", "start", "stop", "step", "registers", "channel", "ctrl", "count", "read", "write"}
_FOREIGN |= {"_machine", "_mpy", "name", "version"}


def _pool(taken: Collection[str]) -> Iterator[str]:
    """They start with an underscore, to stay out of the way of `import *` and of a program's subclasses."""
    for length in itertools.count(1):
        for letters in itertools.product(string.ascii_letters, repeat=length):
            if (name := "_" + "".join(letters)) not in taken:
                yield name


def _classes(trees: Any) -> list[ast.ClassDef]:
    return [node for node in syntax.walk(trees) if isinstance(node, ast.ClassDef)]


class Names:
    def __init__(
        self, program: Program, units: Units, files: Mapping[str, list[ast.stmt]], kept: Mapping[str, Mapping[str, str]]
    ) -> None:
        """`kept` has, by module, the symbol behind each name that must stay."""
        self.program, self.units, self.files, self.kept = program, units, files, kept
        self.trees = [statement for body in files.values() for statement in body]
        self.nodes = syntax.walk(self.trees)
        self.taken = {getattr(node, field, "") for node in self.nodes for field in ("id", "attr", "arg", "name")}
        self.attributes: dict[str, str] = {}
        self.globals: dict[str, dict[str, str]] = {}  # by unit and symbol

    def choose_attributes(self, foreign: Collection[str]) -> None:
        """Data, and methods with an underscore, are private unless something could ask for them by name."""
        members = [node for node in self.nodes if exports.is_member(node, self.program)]
        functions = {node.func for node in self.nodes if isinstance(node, ast.Call)}
        methods = {node.attr for node in members if node in functions}
        defined = {
            node.attr for node in members if isinstance(node.ctx, ast.Store) and getattr(node.value, "id", "") == "self"
        }
        defined |= {node.arg for node in self.nodes if isinstance(node, ast.keyword) and note(node, "field")}
        for each in _classes(self.trees):
            defined.update(bound_in(each.body))
            methods |= {node.name for node in each.body if isinstance(node, ast.FunctionDef)}
        fixed = (
            _FOREIGN
            | {*foreign}
            | exports.words_in_strings(self.trees)
            | {n for each in self.kept.values() for n in each}
        )
        fixed |= {name for name in methods if name[0] != "_"} | {name for name in defined if name.endswith("__")}
        self.attributes = dict(zip(sorted(defined - fixed), _pool(self.taken)))

    def choose_globals(self) -> None:
        for unit, body in self.files.items():
            self.globals[unit] = self._for_unit(unit, body)

    def _for_unit(self, unit: str, body: list[ast.stmt]) -> dict[str, str]:
        nodes = syntax.walk(body)
        names = [name for node in nodes for name in (getattr(node, "id", None), *syntax.bound_by(node)) if name]
        symbols = {name: self.program.symbols[name] for name in names if name in self.program.symbols}
        members = self.units.members[unit]
        symbols |= {
            name: each for name, each in self.program.symbols.items() if each.module in members and each.mutable
        }
        used = {name for name in names if hasattr(builtins, name)} - {
            name for node in nodes for name in syntax.bound_by(node)
        }
        chosen: dict[str, str] = {}
        for module in members:
            for name, kept in self.kept.get(module, {}).items():
                if kept in symbols and chosen.get(kept) != name:
                    if name in used or kept in chosen:
                        path = self.program.modules[module].path
                        raise Refusal(f"{path}: `{name}` must keep its name, which is taken in {unit}")
                    chosen[kept] = name
                    used.add(name)
        classes = {each.name for each in _classes(body)}
        for symbol in symbols.values():  # a class shows its name, and the firmware has those of its own modules
            free = (
                symbol.id in classes
                and symbol.name[0] != "_"
                or isinstance(symbol.prelude, (ast.Import, ast.ImportFrom))
            )
            if free and symbol.id not in chosen and symbol.name not in used:
                used.add(chosen.setdefault(symbol.id, symbol.name))
        # A traceback gives a file and a name, so no function takes that of a method in the same file.
        functions = [node.name for node in nodes if isinstance(node, ast.FunctionDef)]
        methods = {self.attributes.get(name, name) for name in functions if name not in symbols}
        rest = [name for name in symbols if name not in chosen]
        chosen |= zip([name for name in rest if name in functions], _pool(self.taken | methods | used))
        return chosen | dict(zip([name for name in rest if name not in chosen], _pool(self.taken | {*chosen.values()})))

    def final(self, symbol: str) -> str:
        """Return a symbol's name in its own file."""
        return self.globals[self.units.of[self.program.symbols[symbol].module]][symbol]  # type: ignore[index]

    def shorten_parameters(self) -> None:
        """Bytecode keeps its parameters' names, for keywords. Only a function that no program can call loses them."""
        keywords = {node.arg for node in self.nodes if isinstance(node, ast.keyword) and not note(node, "field")}
        calls = {node.func for node in self.nodes if isinstance(node, ast.Call)}
        values = {
            note(node, "symbol") or getattr(node, "id", None)
            for node in self.nodes
            if isinstance(node, ast.expr) and node not in calls
        }
        values |= {symbol for each in self.kept.values() for symbol in each.values()}
        for function in self.nodes:
            if not isinstance(function, ast.FunctionDef) or syntax.is_viper(function):
                continue
            symbol = self.program.symbols.get(function.name)
            if (symbol.name[0] == "_" or symbol.id not in values) if symbol else function.name in self.attributes:
                inside = {
                    getattr(node, field, None) for node in syntax.walk(function) for field in ("id", "arg", "name")
                }
                free = [letter for letter in string.ascii_lowercase if letter not in inside]
                new = dict(
                    zip([each.arg for each in syntax.parameters(function) if each.arg not in {"self", *keywords}], free)
                )
                syntax.rename(syntax.walk([*syntax.parameters(function), *function.body]), new)

    def apply(self) -> None:
        for each in _classes(self.trees):
            own = {name: self.attributes[name] for name in bound_in(each.body) if name in self.attributes}
            heads = [
                part
                for node in each.body
                if isinstance(node, ast.FunctionDef)
                for part in (*node.decorator_list, *node.args.defaults)
            ]
            syntax.rename(syntax.in_scope([*each.body, *heads]), own)
        for node in self.nodes:
            if isinstance(node, ast.Attribute) and note(node, "symbol"):
                node.attr = self.final(node.attr)
            elif isinstance(node, ast.Attribute) and exports.is_member(node, self.program):
                node.attr = self.attributes.get(node.attr, node.attr)
            elif isinstance(node, ast.keyword) and note(node, "field"):
                node.arg = self.attributes.get(node.arg or "", node.arg)
            elif isinstance(node, ast.alias) and note(node, "symbol"):
                node.name, node.asname = self.final(node.name), node.name
        for unit, body in self.files.items():
            table = self.globals[unit]
            for function in syntax.walk(body):
                if isinstance(function, ast.FunctionDef):
                    _make_way(function, table)
            syntax.rename(syntax.walk(body), table)


def _make_way(function: ast.FunctionDef, table: Mapping[str, str]) -> None:
    """Rename a local that would hide a global of another module, such as `socket` in `stream.socket`."""
    nodes = syntax.walk(function)
    needed = {table[node.id] for node in nodes if isinstance(node, ast.Name) and node.id in table}
    hiding = needed & set(bound_in([function.args, *function.body]))
    syntax.rename(syntax.walk([function.args, *function.body]), {name: name + "_" for name in hiding})
