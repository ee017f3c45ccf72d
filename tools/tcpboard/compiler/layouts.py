"""The layouts of core/records.py: read them, and put plain uctypes calls in place of that module."""

import ast
from collections.abc import Container, Mapping
from dataclasses import dataclass
from typing import Any

from . import syntax
from .notes import noted
from .program import Program, defined_by, symbol_id
from .syntax import called, number, refuse

RECORD, HEADER = symbol_id("core.records", "record"), symbol_id("core.records", "header")
VIEW, NEW, PART, FIXED = (symbol_id("core.records", name) for name in ("view", "new", "part", "fixed"))
MAKERS = VIEW, NEW, PART, FIXED
_SIZES = {symbol_id("core.records", name): size for name, size in (("u8", 1), ("u16", 2), ("u30", 4))}
_BITS, _FLAG = symbol_id("core.records", "bits"), symbol_id("core.records", "flag")


@dataclass(frozen=True)
class Field:
    at: int
    size: int  # in bytes
    lowest: int = 0
    bits: int = 0  # 0 unless it is part of a byte


@dataclass(frozen=True)
class Layout:
    big_endian: bool
    fields: dict[str, Field]

    @property
    def size(self) -> int:
        end = max(field.at + field.size for field in self.fields.values())
        return end + -end % 4


def read(program: Program) -> dict[str, Layout]:
    if module := program.modules.get("core.records"):
        module.body = [node for node in module.body if defined_by(node) not in MAKERS]  # no call stays
    layouts = {}
    for node in program.statements():
        match node:
            case ast.ClassDef(name, decorator_list=[ast.Name(mark)]) if mark in (RECORD, HEADER):
                if node.bases:
                    refuse(node, "a layout cannot inherit")
                layouts[name] = Layout(mark == HEADER, dict(_field(each, mark == RECORD) for each in node.body))
                node.body, node.decorator_list = [], []  # describe() puts a descriptor here
    return layouts


def _field(node: ast.stmt, aligned: bool) -> tuple[str, Field]:
    match node:
        case ast.Assign([ast.Name(name)], ast.Call(ast.Name(kind), arguments, [])):
            values: list[Any] = [number(each) for each in arguments]
            if None not in values and kind in _SIZES:
                if aligned and values[0] % _SIZES[kind]:
                    refuse(node, f"{name} is not aligned")
                return name, Field(values[0], _SIZES[kind])
            if None not in values and kind in (_BITS, _FLAG):
                return name, Field(values[0], 1, values[1], values[2] if kind == _BITS else 1)
    refuse(node, "a layout holds only fields at constant offsets")


def place_state(program: Program, layouts: Mapping[str, Layout], modules: list[str], buffers: bool) -> None:
    """Put these modules' records, and perhaps their fixed `buffers`, into one buffer, which one lookup then finds."""
    found = [
        (program.modules[name], node)
        for name in modules
        for node in program.modules[name].body
        if isinstance(node, ast.Assign) and (called(node.value) == NEW or buffers and _fixed_size(node, program))
    ]
    if not found:
        return
    module, first = found[0]
    whole, size = program.symbol(module.name, "all_state").id, 0
    for _, node in sorted(found, key=lambda each: _fixed_size(each[1], program)):  # near fields take the least code
        if length := _fixed_size(node, program):
            node.value = syntax.expression("{}({}, {}, {})", PART, whole, size, length)
        else:
            layout = layout_of(node.value, layouts)
            node.value = syntax.expression("{}({}, {}, {})", VIEW, layout, whole, size)
            length = layouts[layout].size
        size += length + -length % 4
    module.body.insert(module.body.index(first), syntax.assign(whole, syntax.expression("bytearray({})", size)))


def _fixed_size(node: ast.Assign, program: Program) -> int:
    match node:
        case ast.Assign([ast.Name(name)], ast.Call(_, [ast.Constant(int(size))]) as call) if called(call) == FIXED:
            return 0 if program.symbols[name].mutable else size
    return 0


def layout_of(call: Any, layouts: Mapping[str, Layout]) -> str:
    layout = getattr(call.args[0], "id", "")
    if layout not in layouts or call.keywords:
        refuse(call, "view() and new() take a layout by its name, and no keywords")
    return layout


def expand_views(program: Program, layouts: Mapping[str, Layout], tree: Any) -> Any:
    uctypes = program.outside("uctypes", "import uctypes")

    def change(node: Any) -> Any:
        if called(node) == FIXED:
            return syntax.expression("bytearray({})", *node.args)
        if called(node) == PART:
            return syntax.expression("{0}.bytearray_at({0}.addressof({1}) + {2}, {3})", uctypes, *node.args)
        if called(node) not in (VIEW, NEW):
            return node
        layout = layout_of(node, layouts)
        buffer, *at = node.args[1:] or [syntax.expression("bytearray({})", layouts[layout].size)]
        address = syntax.expression("{}.addressof({})", uctypes, buffer)
        if at and number(at[0]) != 0:
            address = ast.BinOp(address, ast.Add(), at[0])
        order = ", {0}.BIG_ENDIAN" if layouts[layout].big_endian else ""
        return syntax.expression("{0}.struct({1}, {2}" + order + ")", uctypes, address, layout)

    return syntax.rewrite(tree, change)


def describe(program: Program, layouts: Mapping[str, Layout], wanted: Container[str]) -> None:
    """Replace each layout by a uctypes descriptor. It keeps the fields that are `wanted`."""
    uctypes = program.outside("uctypes", "import uctypes")

    def descriptor(field: Field) -> ast.expr:
        if field.bits:  # BF_POS and BF_LEN are 17 and 22
            return syntax.expression("{}.BFUINT8 | {}", uctypes, field.at | field.lowest << 17 | field.bits << 22)
        return syntax.expression(f"{{}}.UINT{8 * field.size} | {{}}", uctypes, field.at)

    for module in program.modules.values():
        for index, node in enumerate(module.body):
            if isinstance(node, ast.ClassDef) and node.name in layouts:
                fields = layouts[node.name].fields  # as keywords, since long strings are not interned
                keywords = [
                    noted(ast.keyword(name, descriptor(fields[name])), field=True) for name in fields if name in wanted
                ]
                module.body[index] = syntax.assign(node.name, ast.Call(syntax.name("dict"), [], keywords))
