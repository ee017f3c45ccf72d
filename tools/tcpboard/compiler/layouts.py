"""The layouts of core/records.py: read them, and put plain uctypes calls in place of that module."""

import ast
from collections.abc import Container, Mapping
from dataclasses import dataclass
from typing import Any

from . import syntax
from .program import Program, defined_by, symbol_id
from .syntax import called, number, refuse

RECORD, HEADER, VIEW, NEW = (symbol_id("core.records", name) for name in ("record", "header", "view", "new"))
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
        module.body = [node for node in module.body if defined_by(node) not in (VIEW, NEW)]  # no call to them stays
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


def place_state(program: Program, layouts: Mapping[str, Layout], modules: list[str]) -> None:
    """Put what these modules make with new() into one buffer, so that a function needs one pointer for all of it."""
    size = 0
    allocation = ast.Constant(0)
    for module in (program.modules[name] for name in modules):
        for node in list(module.body):
            if isinstance(node, ast.Assign) and called(node.value) == NEW:
                if not size:
                    buffer = program.symbol(module.name, "all_records").id
                    made = ast.Call(syntax.name("bytearray"), [allocation], [])
                    module.body.insert(module.body.index(node), syntax.assign(buffer, made))
                layout = layout_of(node.value, layouts)
                node.value = syntax.expression("{}({}, {}, {})", VIEW, layout, buffer, size)
                size = allocation.value = size + layouts[layout].size


def layout_of(call: Any, layouts: Mapping[str, Layout]) -> str:
    layout = getattr(call.args[0], "id", "")
    if layout not in layouts or call.keywords:
        refuse(call, "view() and new() take a layout by its name, and no keywords")
    return layout


def expand_views(program: Program, layouts: Mapping[str, Layout], tree: Any) -> Any:
    uctypes = program.outside("uctypes", "import uctypes")

    def change(node: Any) -> Any:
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


def describe(program: Program, layouts: Mapping[str, Layout], wanted: Container[str] | None) -> None:
    """Replace each layout by a uctypes descriptor. It keeps the fields that are `wanted`, or else all."""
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
                    syntax.noted(ast.keyword(name, descriptor(fields[name])), field=True)
                    for name in fields
                    if wanted is None or name in wanted
                ]
                module.body[index] = syntax.assign(node.name, ast.Call(syntax.name("dict"), [], keywords))
