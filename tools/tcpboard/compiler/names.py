"""Replace private names. Each distinct name takes its length and 7 bytes of heap for good, unless the firmware has it.

So fields and the globals of private files borrow the firmware's names. What a program could come across, such as an
attribute of a socket, gets a short name with an underscore.
"""

import ast
import builtins
import keyword
import string
from collections import Counter
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any

from . import exports, syntax
from .firmware_names import FIRMWARE_NAMES
from .notes import noted, notes
from .plan import STACK, Units
from .program import Program
from .slots import Pool, Table
from .syntax import Refusal, bound_in, globals_of

# Data attributes of MicroPython's own objects. The library's are renamed only if their names are not among these.
_FOREIGN = {"args", "errno", "value", "start", "stop", "step", "registers", "channel", "ctrl", "count", "read", "write"}
_FOREIGN |= {"_machine", "_mpy", "name", "version"}
_VIPER_WORDS = {"int", "uint", "bool", "ptr8", "ptr16", "ptr32"}
_OF_EVERY_MODULE = ("__name__", "__file__")
_HOT_WEIGHT = 4  # a use in viper takes more bytes than one in bytecode, and a use in hot code is made more often
_NEAR_NAMES = 250  # a file's first 128 names take one byte each in bytecode, and its first 32 or 160 least in viper


def _uses(trees: Sequence[ast.stmt], *kinds: type) -> Counter[str]:
    """Weigh each name that stays in RAM as part of a function's code."""
    uses: Counter[str] = Counter()
    for function in (node for node in syntax.walk(trees) if isinstance(node, ast.FunctionDef)):
        if notes(function).thumb:
            continue  # it has a table of its own
        viper = syntax.is_viper(function)
        declared = {name for node in function.body if isinstance(node, ast.Global) for name in node.names}
        local = set(bound_in([function.args, *function.body])) - declared | (_VIPER_WORDS if viper else set())
        for node in syntax.walk(function.body if viper else [function.args, *function.body]):
            if isinstance(node, kinds) and getattr(node, "id", None) not in local:
                name = getattr(node, "id", None) or getattr(node, "attr", None) or getattr(node, "arg", "")
                uses[name] += _HOT_WEIGHT if viper or notes(function).hot else 1
    return uses


def _hot_uses(trees: Sequence[ast.stmt], kind: type) -> Counter[str]:
    return _uses([node for node in syntax.walk(trees) if isinstance(node, ast.FunctionDef) and notes(node).hot], kind)


def bind_builtins(body: list[ast.stmt], everywhere: bool) -> None:
    """Make globals of the built-ins that hot code uses. To find that a name is no global takes a long search."""
    functions = [node for node in syntax.walk(body) if isinstance(node, ast.FunctionDef)]
    hot = _hot_uses(body, ast.Name)
    used = hot + Counter(name for name in _uses(functions, ast.Name) if everywhere and name.islower())  # no exceptions
    names = sorted(name for name in used.keys() - globals_of(body) if hasattr(builtins, name) and name[0] != "_")
    body[:0] = [noted(syntax.assign(name, syntax.name(name)), builtin=True) for name in names if name != "super"]


def _words(body: list[ast.stmt]) -> set[str]:
    texts = (node.value for node in syntax.walk(body) if isinstance(node, ast.Constant) and isinstance(node.value, str))
    return {text for text in texts if text.isidentifier() and text.isascii() and not keyword.iskeyword(text)}


def intern_words(body: list[ast.stmt]) -> None:
    """A string that has appeared as a name is kept as one: in half the room, but for good."""
    words = [ast.Attribute(syntax.name("__name__"), word, ast.Load()) for word in sorted(_words(body))]
    body.insert(0, ast.If(ast.Constant(0), [*map(ast.Expr, words)], []))


def put_common_names_first(body: list[ast.stmt]) -> None:
    """A file numbers its names as it meets them. So begin with a statement that has them all, and does nothing."""
    common = [
        name for name, count in _uses(body, ast.Name, ast.Attribute, ast.arg).most_common(_NEAR_NAMES) if count > 1
    ]
    if sum(isinstance(node, (ast.Name, ast.Attribute)) for node in syntax.walk(body)) > _NEAR_NAMES:
        rows = (".".join(common[at : at + 25]) for at in range(0, len(common), 25))
        body[:0] = [syntax.statement(f"__name__ or {row}") for row in rows]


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
        variables = {getattr(node, field, "") for node in self.nodes for field in ("id", "arg", "name")}
        hidden_attributes = {
            node.attr for node in self.nodes if isinstance(node, ast.Attribute) and node.attr[0] == "_"
        }
        self.hidden = Pool(variables | hidden_attributes)
        self.borrowed = Pool(variables | hidden_attributes, FIRMWARE_NAMES)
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
        for each in _classes(self.trees):
            defined.update(bound_in(each.body))
            methods |= {node.name for node in each.body if isinstance(node, ast.FunctionDef)}
        of_instances = set(defined)
        defined |= {node.arg for node in self.nodes if isinstance(node, ast.keyword) and notes(node).field}
        fixed = (
            _FOREIGN
            | {*foreign}
            | exports.words_in_strings(self.trees)
            | {n for each in self.kept.values() for n in each}
        )
        fixed |= {name for name in methods if name[0] != "_"} | {name for name in defined if name.endswith("__")}
        fixed |= {name for name in defined if name[0].isupper()}  # such as WLAN.IF_STA
        private = defined - fixed
        staying = {node.attr for node in members} - private  # any of them may be on the same object
        groups = [{*bound_in(each.body), "__module__", "__qualname__"} for each in _classes(self.trees)]
        groups += [
            {str(each.arg) for each in node.keywords}
            for node in self.nodes
            if isinstance(node, ast.Call) and node.keywords and notes(node.keywords[0]).field
        ]
        tables = [(group, Table(len(group), sorted(group - private))) for group in groups]
        hot, uses = _hot_uses(self.trees, ast.Attribute), _uses(self.trees, ast.Attribute)
        for name in sorted(private, key=lambda name: (-hot[name], -uses[name], name)):
            homes = [table for group, table in tables if name in group]
            pool = self.hidden if name[0] == "_" else self.borrowed
            neighbours = staying if name in of_instances else ()
            self.attributes[name] = pool.draw({*self.attributes.values(), *neighbours}, homes)

    def choose_globals(self, is_visible: Callable[[str], bool]) -> None:
        """A unit `is_visible` if programs import it, or it gains globals as other files load."""
        for unit, body in self.files.items():
            self.globals[unit] = self._for_unit(unit, body, self.hidden if is_visible(unit) else self.borrowed)

    def _for_unit(self, unit: str, body: list[ast.stmt], pool: Pool) -> dict[str, str]:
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
        own, uses = globals_of(body), _uses(body, ast.Name)
        fixed = {*_OF_EVERY_MODULE, *own - symbols.keys(), *(chosen[name] for name in own & chosen.keys())}
        table = Table(len(own) + len(_OF_EVERY_MODULE), sorted(fixed))
        hot = _hot_uses(body, ast.Name)
        ranking = sorted(
            symbols.keys() - chosen.keys(), key=lambda name: (name not in own, -hot[name], -uses[name], name)
        )
        for name in ranking:
            chosen[name] = pool.draw(used | methods if name in functions else used, [table] * (name in own))
            used.add(chosen[name])
        return chosen

    def final(self, symbol: str) -> str:
        """Return a symbol's name in its own file."""
        return self.globals[self.units.of[self.program.symbols[symbol].module]][symbol]  # type: ignore[index]

    def shorten_parameters(self) -> None:
        """Bytecode keeps its parameters' names, for keywords. Those that no program can use are lost."""
        keywords = {node.arg for node in self.nodes if isinstance(node, ast.keyword) and not notes(node).field}
        calls = {node.func for node in self.nodes if isinstance(node, ast.Call)}
        values = {
            notes(node).symbol or getattr(node, "id", None)
            for node in self.nodes
            if isinstance(node, ast.expr) and node not in calls
        }
        values -= {getattr(each, "name", None) for each in self.files.get(STACK, ())}  # there they are only hooks
        values |= {symbol for each in self.kept.values() for symbol in each.values()}
        for function in self.nodes:
            if not isinstance(function, ast.FunctionDef) or syntax.is_viper(function):
                continue
            symbol = self.program.symbols.get(function.name)
            private = (symbol.name[0] == "_" or symbol.id not in values) if symbol else function.name in self.attributes
            old = [each.arg for each in syntax.parameters(function) if each.arg not in {"self", *keywords}]
            old = [name for name in old if private or name[0] == "_" or name == "cls"]
            inside = {getattr(node, field, None) for node in syntax.walk(function) for field in ("id", "arg", "name")}
            free = [letter for letter in string.ascii_lowercase if letter not in inside]
            syntax.rename(syntax.walk([*syntax.parameters(function), *function.body]), dict(zip(old, free)))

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
            if isinstance(node, ast.Attribute) and notes(node).symbol:
                node.attr = self.final(node.attr)
            elif isinstance(node, ast.Attribute) and exports.is_member(node, self.program):
                node.attr = self.attributes.get(node.attr, node.attr)
            elif isinstance(node, ast.keyword) and notes(node).field:
                node.arg = self.attributes.get(node.arg or "", node.arg)
            elif isinstance(node, ast.alias) and notes(node).symbol:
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
    syntax.rename(syntax.walk([function.args, *function.body]), {name: name + "__0" for name in hiding})
