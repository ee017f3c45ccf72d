"""Shorten private names. Each distinct name takes its length and 7 bytes of heap for good, so all files share a few.

A short name is an underscore, a digit and a character or two. It plainly means nothing, and no program chooses it.
"""

import ast
import builtins
import keyword
import string
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from typing import Any

from . import exports, syntax
from .exports import Exports
from .notes import noted, notes
from .plan import Units
from .program import Symbol
from .slots import LAST_HASH, Pool, Table
from .syntax import Refusal, bound_in, globals_of

# Data attributes of MicroPython's own objects. The library's are renamed only if their names are not among these.
_FOREIGN = {"args", "errno", "value", "start", "stop", "step", "registers", "channel", "ctrl", "count", "read", "write"}
_FOREIGN |= {"_machine", "_mpy", "name", "version"}
_VIPER_WORDS = {"int", "uint", "bool", "ptr8", "ptr16", "ptr32"}
_OF_EVERY_MODULE = ("__name__", "__file__")
_HOT_WEIGHT = 4  # a use in viper takes more bytes than one in bytecode, and a use in hot code is made more often
_OFTEN = 4  # uses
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
        loops = [node.target for node in syntax.walk(function) if isinstance(node, ast.comprehension)]
        local |= {node.id for node in syntax.walk(loops) if isinstance(node, ast.Name)}
        for node in syntax.walk(function.body if viper else [function.args, *function.body]):
            if isinstance(node, kinds) and getattr(node, "id", None) not in local:
                name = getattr(node, "id", None) or getattr(node, "attr", None) or getattr(node, "arg", "")
                uses[name] += _HOT_WEIGHT if viper or notes(function).hot else 1
    return uses


def _hot_uses(trees: Sequence[ast.stmt], kind: type) -> Counter[str]:
    return _uses([node for node in syntax.walk(trees) if isinstance(node, ast.FunctionDef) and notes(node).hot], kind)


def bind_builtins(body: list[ast.stmt]) -> None:
    """Make globals of the built-ins that hot code uses, or a large file often. To rule a global out is slow."""
    own = globals_of(body)
    common = (name for name, count in _uses(body, ast.Name).items() if count >= _OFTEN and name.islower())
    used = {*_hot_uses(body, ast.Name), *(common if len(own) > LAST_HASH else ())} - own
    names = sorted(name for name in used if hasattr(builtins, name) and name[0] != "_" and name != "super")
    body[:0] = [noted(syntax.assign(name, syntax.name(name)), builtin=True) for name in names]


def _words(body: list[ast.stmt]) -> set[str]:
    texts = (node.value for node in syntax.walk(body) if isinstance(node, ast.Constant) and isinstance(node.value, str))
    return {text for text in texts if text.isidentifier() and text.isascii() and not keyword.iskeyword(text)}


def intern_words(body: list[ast.stmt], shortest: int) -> None:
    """A string that has appeared as a name is kept as one: in half the room, but for good."""
    chosen = sorted(word for word in _words(body) if len(word) >= shortest)
    words = [ast.Attribute(syntax.name("__name__"), word, ast.Load()) for word in chosen]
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
    def __init__(self, units: Units, files: Mapping[str, list[ast.stmt]], kept: Exports, true_frames: bool) -> None:
        """With `true_frames`, each function that a traceback can show keeps its name. That is any but viper."""
        self.program, self.plan, self.units, self.files, self.kept = units.program, units.plan, units, files, kept
        self.trees = [statement for body in files.values() for statement in body]
        self.nodes = syntax.walk(self.trees)
        functions = (node for node in self.nodes if isinstance(node, syntax.FUNCTIONS) and not syntax.is_viper(node))
        self.shown = {getattr(node, "name", "") for node in functions if true_frames}
        self.pool = Pool({getattr(node, field, "") for node in self.nodes for field in ("id", "arg", "name", "attr")})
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
        calls = (node for node in self.nodes if isinstance(node, ast.Call) and node.keywords)
        layouts = [{str(each.arg) for each in node.keywords} for node in calls if notes(node.keywords[0]).field]
        together = [set(defined), *layouts]  # names that one object can have
        defined = defined.union(*layouts)
        fixed = {*_FOREIGN, *foreign, *self.shown, *exports.words_in_strings(self.trees)}.union(*self.kept.values())
        fixed |= {name for name in methods if name[0] != "_"} | {name for name in defined if name.endswith("__")}
        fixed |= {name for name in defined if name[0].isupper()}  # such as WLAN.IF_STA
        private = defined - fixed
        classes = [{*bound_in(each.body), "__module__", "__qualname__"} for each in _classes(self.trees)]
        tables = [(group, Table(len(group), sorted(group - private))) for group in classes + layouts]
        hot, uses = _hot_uses(self.trees, ast.Attribute), _uses(self.trees, ast.Attribute)
        for name in sorted(private, key=lambda name: (-hot[name], -uses[name], name)):
            homes = [table for group, table in tables if name in group]
            beside = {self.attributes.get(other, other) for group in together if name in group for other in group}
            self.attributes[name] = self.pool.draw(beside, homes)

    def _choose_globals(self, unit: str, body: list[ast.stmt]) -> dict[str, str]:
        nodes = syntax.walk(body)
        names = [name for node in nodes for name in (getattr(node, "id", None), *syntax.bound_by(node)) if name]
        symbols = {name: self.program.symbols[name] for name in names if name in self.program.symbols}
        members = self.units.members[unit]
        symbols |= {each.id: each for each in self.program.symbols.values() if each.module in members and each.mutable}
        bound = {name for node in nodes for name in syntax.bound_by(node)}
        used = {name for name in names if hasattr(builtins, name)} - bound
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
        hidden = {name for node in nodes for name in _hidden_in(node, symbols)}
        own, uses = globals_of(body), _uses(body, ast.Name)
        hot = _hot_uses(body, ast.Name) + _hot_uses(self.trees, ast.Attribute)  # other files reach a global as that
        hidden |= {*uses, *hot} if len(own) > LAST_HASH else set()  # among so many, only a chosen hash is quick to find
        for symbol in symbols.values():  # a class shows its name, and the firmware has those of its own modules
            free = symbol.id in classes and symbol.name[0] != "_" and self.plan.is_reached(symbol.module or "")
            free |= isinstance(symbol.prelude, (ast.Import, ast.ImportFrom))
            if symbol.id in self.shown and symbol.module in members:  # its name is in RAM anyway
                free = symbol.id not in hidden and (symbol.name[0] == "_" or not self.units.is_visible(unit))
            if free and symbol.id not in chosen and symbol.name not in used:
                used.add(chosen.setdefault(symbol.id, symbol.name))
        # A traceback gives a file and a name, so no function takes that of a method in the same file.
        functions = [node.name for node in nodes if isinstance(node, ast.FunctionDef)]
        methods = {self.attributes.get(name, name) for name in functions if name not in symbols}
        fixed = {*_OF_EVERY_MODULE, *own - symbols.keys(), *(chosen[name] for name in own & chosen.keys())}
        table = Table(len(own) + len(_OF_EVERY_MODULE), sorted(fixed))
        ranking = sorted(
            symbols.keys() - chosen.keys(), key=lambda name: (name not in own, -hot[name], -uses[name], name)
        )
        beside: dict[str, set[str]] = {name: set(methods) for name in functions}
        for each in _classes(body):  # in a class's body, its own names hide the globals
            members_of_class = {self.attributes.get(name, name) for name in bound_in(each.body)}
            for node in _in_class(each):
                beside.setdefault(getattr(node, "id", ""), set()).update(members_of_class)
        for name in ranking:
            chosen[name] = self.pool.draw(used | beside.get(name, set()), [table] * (name in own))
            used.add(chosen[name])
        return chosen

    def final(self, symbol: str) -> str:
        """Return a symbol's name in its own file."""
        return self.globals[self.units.of[self.program.symbols[symbol].module]][symbol]  # type: ignore[index]

    def shorten_parameters(self) -> None:
        """Bytecode keeps its parameters' names, for keywords. Those that no program can use are lost."""
        keywords = {node.arg for node in self.nodes if isinstance(node, ast.keyword) and not notes(node).field}
        functions = ((node, notes(tree).module) for tree in self.trees for node in syntax.walk(tree))
        for function, module in functions:
            if not isinstance(function, ast.FunctionDef) or syntax.is_viper(function):
                continue
            name = symbol.name if (symbol := self.program.symbols.get(function.name)) else function.name
            private = not self.plan.is_reached(module) or _is_private(name)
            old = [each.arg for each in syntax.parameters(function) if each.arg not in {"self", *keywords}]
            old = [name for name in old if private or name[0] == "_" or name == "cls"]
            inside = {getattr(node, field, None) for node in syntax.walk(function) for field in ("id", "arg", "name")}
            free = [letter for letter in string.ascii_lowercase if letter not in inside]
            syntax.rename(syntax.walk([*syntax.parameters(function), *function.body]), dict(zip(old, free)))

    def apply(self) -> None:
        self.globals = {unit: self._choose_globals(unit, body) for unit, body in self.files.items()}
        for each in _classes(self.trees):
            own = {name: self.attributes[name] for name in bound_in(each.body) if name in self.attributes}
            syntax.rename(_in_class(each), own)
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
            functions = [node for node in syntax.in_scope(body) if isinstance(node, ast.FunctionDef)]
            shown = {each: self.program.symbols[each.name].name for each in functions if each.name in self.shown}
            syntax.rename(syntax.walk(body), table)
            body[:] = syntax.rewrite(body, lambda node: _named(node, shown[node]) if node in shown else node)  # noqa: B023


def _is_private(name: str) -> bool:
    return name.startswith("_") and not name.endswith("__")


def _hidden_in(scope: ast.AST, symbols: Mapping[str, Symbol]) -> set[str]:
    """Return the symbols that a function or class uses, and whose names in the source it has for something else."""
    if not isinstance(scope, (*syntax.FUNCTIONS, ast.ClassDef)):
        return set()
    nodes = _in_class(scope) if isinstance(scope, ast.ClassDef) else syntax.walk(scope)
    own = {name for node in nodes for name in syntax.bound_by(node)}
    used = {node.id for node in nodes if isinstance(node, ast.Name)} & symbols.keys()
    return {each for each in used if symbols[each].name in own}


def _in_class(owner: ast.ClassDef) -> list[Any]:
    """Return the nodes that see a class's own names, which the bodies of its methods do not."""
    methods = [each for each in owner.body if isinstance(each, ast.FunctionDef)]
    return syntax.in_scope(
        [*owner.body, *(part for each in methods for part in each.decorator_list + each.args.defaults)]
    )


def _named(function: ast.FunctionDef, name: str) -> list[ast.stmt]:
    """Define a function under its own name, for a global that has another. A class lends a scope for that."""
    if (variable := function.name) == name:
        return [function]
    function.name = name
    return [ast.ClassDef(variable, [], [], [function], []), syntax.statement(f"{variable} = {variable}.{name}")]


def _make_way(function: ast.FunctionDef, table: Mapping[str, str]) -> None:
    """Rename a local that would hide a global of another module, such as `socket` in `stream.socket`."""
    nodes = syntax.walk(function)
    needed = {table[node.id] for node in nodes if isinstance(node, ast.Name) and node.id in table}
    hiding = needed & set(bound_in([function.args, *function.body]))
    syntax.rename(syntax.walk([function.args, *function.body]), {name: name + "__0" for name in hiding})
