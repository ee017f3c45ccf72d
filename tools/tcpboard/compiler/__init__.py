"""Link the library, and lower its hot functions to viper. The input and the output are source text.

docs/build.md describes the passes, which translate() runs in order.
"""

import ast
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace

from . import constants, exports, features, freezing, hot, layouts, prune, resolve, syntax, thumb
from .cross import compile_text
from .exports import Exports
from .kinds import Kinds
from .link import Linker
from .merge import Merger
from .names import Names, bind_builtins, intern_words, put_common_names_first
from .notes import notes
from .plan import LIBRARY, STACK, Plan, Units
from .program import ROOT, Program

PROFILES = ("fast", "small")
_THUMB = ("armv6m", "armv7m", "armv7em", "armv7emsp", "armv7emdp")
_NO_LATE_VIPER = ("xtensawin", "rv32imc")  # an ESP32 keeps native code in RAM of its own, which is scarce
# `small` must stay below 620 names, where MicroPython's table for them grows by 4 KB. A shorter word saves little.
_LONG_WORD = 16


@dataclass(frozen=True)
class Variant:
    profile: str
    architecture: str
    stock_viper: bool = False  # on ARM too, leave viper to mpy-cross; this source can be frozen
    lean: bool = False  # `fast` for an ESP32 without PSRAM: linked and named as `small` is, and only partly lowered

    @property
    def own_code(self) -> bool:
        """Say whether thumb/ compiles the viper."""
        return self.architecture in _THUMB and not self.stock_viper

    @property
    def as_source(self) -> "Variant":
        """A variant with the same source, which then only compiles differently."""
        if self.architecture in _NO_LATE_VIPER:
            return replace(self, architecture=_NO_LATE_VIPER[0], stock_viper=True)
        return replace(self, architecture="armv6m", stock_viper=not self.own_code)

    def __str__(self) -> str:
        return f"{self.profile}/{self.architecture}" + "-stock" * self.stock_viper + "-lean" * self.lean


@dataclass(frozen=True)
class Output:
    files: dict[str, str]  # by path in the package
    readable: dict[str, str]  # the same before their names were shortened
    functions: list[tuple[str, str, str, str]]  # unit, name there, name in the source, and file:line
    globals: dict[str, dict[str, str]]  # by unit and symbol, the name there
    homes: dict[str, str]  # each module's unit
    attributes: dict[str, str]  # the new name of each that was shortened
    thumb: dict[str, thumb.File]  # by path, the files whose viper the build compiles itself

    def compile(self, path: str, name: str, architecture: str, first_line: str = "") -> bytes:
        """Return one of the files as .mpy. `name` is what tracebacks call it."""
        if own := self.thumb.get(path):
            return own.finish(compile_text(first_line + own.text, name, architecture))
        return compile_text(first_line + self.files[path], name, architecture)


def translate(
    sources: Mapping[str, str], variant: Variant, plan: Plan = LIBRARY, foreign: Collection[str] = ()
) -> Output:
    """`sources` are by path in the package. `foreign` are the attribute names that code outside it uses."""
    program = resolve.read(sources, "lib/tcp", for_arm=variant.own_code)
    constants.fold_program(program)
    fast, late = variant.profile == "fast", variant.architecture not in _NO_LATE_VIPER
    ample = fast and not variant.lean
    plan = plan.with_features_linked(program) if ample else plan.with_layers_apart()
    if variant.own_code:
        plan = plan.with_machine_code_shared(variant.profile)
    if not late:
        plan = plan.with_all_viper_early(program)
    units = Units(program, plan)
    known = layouts.read(program)
    for unit, members in units.members.items():
        layouts.place_state(program, known, members, buffers=fast and unit in plan.joined)
    kept = exports.find(program, plan)
    hot.settle_warm(program, as_hot=fast and late)
    exported = {symbol for names in kept.values() for symbol in names.values()}
    kinds = Kinds(program, known)
    lowerer = hot.Lowerer(kinds, units.reaches, exported, stock=not variant.own_code)
    native = [name for name in program.modules if late or units.of[name] in (ROOT, STACK) or plan.is_early(name)]
    if variant.lean:
        native = [name for name in program.modules if name in plan.lean_path]
    lowerer.run(native if fast or variant.own_code else (), only=None if fast else plan.data_path)
    hot.unmark(program)
    prune.prune(program, filter(plan.is_public, program.modules), kept, features.MODULE)
    prune.mark_modules(program)
    acting = {notes(each).module for each in program.statements() if not prune.only_defines(each, program)}
    _finish(program, known, variant)
    exported |= {features.LOAD, features.MODULE}
    Merger(kinds, units.reaches, exported).run(for_speed=ample)
    features.write(program, {name: [units.place[unit] for unit in each] for name, each in units.features.items()})
    prune.dissolve(program, units.of, exported)
    linker = Linker(program, units, kept, acting)
    files = {unit: linker.link(unit) for unit in units.members}
    files = {unit: body for unit, body in files.items() if body or unit in linker.wanted or plan.is_public(unit)}
    for unit, body in files.items():
        if not plan.is_public(unit):
            bind_builtins(body)
    if variant.own_code:
        _choose_thumb(units, files, kept)
    readable = {units.path(unit): syntax.unparse(body) for unit, body in files.items()}
    functions = [(unit, *each) for unit, body in files.items() for each in _functions(program, body, "")]
    names = Names(units, files, kept, true_frames=ample)
    if plan.short_attributes:
        names.choose_attributes(foreign)
    names.shorten_parameters()
    names.apply()
    for body in files.values():
        put_common_names_first(body)
    for unit in files.keys() & plan.staying - {ROOT}:
        intern_words(files[unit], 0 if ample else _LONG_WORD)
    return Output(
        {units.path(unit): syntax.unparse(body) for unit, body in files.items()},
        readable,
        [(units.place[unit], node.name, name, notes(node).place) for unit, node, name in functions],
        {units.place[unit]: table for unit, table in names.globals.items()},
        {module: units.place[unit] for module, unit in units.of.items()},
        names.attributes,
        {units.path(unit): file for unit, body in files.items() if (file := thumb.compile_file(body))},
    )


def _choose_thumb(units: Units, files: Mapping[str, list[ast.stmt]], kept: Exports) -> None:
    """A package gains a global with each module that loads, and a public module with whatever a program likes."""
    program = units.program
    mutable = {name for name, symbol in program.symbols.items() if symbol.mutable}
    exported = {notes(node).symbol for body in files.values() for node in syntax.walk(body)}
    exported |= {symbol for names in kept.values() for symbol in names.values()}
    for unit, body in files.items():
        if not units.is_visible(unit):
            own = {name for name in mutable & exported if program.symbols[name].module in units.members[unit]}
            thumb.choose(body, mutable, exported, own)


def _finish(program: Program, known: Mapping[str, layouts.Layout], variant: Variant) -> None:
    """Take out what only the build and mypy read."""
    nodes = syntax.walk(program.statements())
    used = {node.attr for node in nodes if isinstance(node, ast.Attribute)}
    used |= exports.words_in_strings(program.statements())
    layouts.describe(program, known, used)
    for module in program.modules.values():
        module.body = layouts.expand_views(program, known, module.body)
    for function in (node for node in nodes if isinstance(node, ast.FunctionDef)):
        if not syntax.is_viper(function):
            function.returns = None
            for parameter in (node for node in syntax.walk(function.args) if isinstance(node, ast.arg)):
                parameter.annotation = None
        elif not variant.own_code:
            freezing.synthesise_constants(function)


def _functions(program: Program, body: list[ast.stmt], prefix: str) -> list[tuple[ast.FunctionDef, str]]:
    """Return each function with its name in the source, for tracebacks and the profiler."""
    found = []
    for node in syntax.in_scope(body):
        if isinstance(node, (ast.FunctionDef, ast.ClassDef)):
            name = prefix + (program.symbols[node.name].name if node.name in program.symbols else node.name)
            found += [(node, name)] if isinstance(node, ast.FunctionDef) else []
            found += _functions(program, node.body, name + ".")
    return found
