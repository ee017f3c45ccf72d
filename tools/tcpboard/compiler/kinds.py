"""What annotations and first values tell about globals, attributes and results. The rest is just an object."""

import ast
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace

from . import syntax
from .layouts import FIXED, NEW, PART, VIEW, Layout, layout_of
from .notes import notes
from .program import Program
from .syntax import called, number


@dataclass(frozen=True)
class Kind:
    name: str
    of: str = ""  # the symbol of a record's layout, or of an instance's class
    item: "Kind | None" = None  # what indexing or calling gives
    width: int = 1  # of a buffer's items
    optional: bool = False


UNKNOWN, INT, BOOL, NONE, BUFFER = Kind("object"), Kind("int"), Kind("bool"), Kind("none"), Kind("buffer")
NOT_A_NUMBER = Kind("text or float")
_BY_NAME = {"int": INT, "bool": BOOL, "float": NOT_A_NUMBER, "str": NOT_A_NUMBER}
_BY_NAME |= dict.fromkeys(("bytes", "bytearray"), BUFFER)
_RESULTS = dict.fromkeys(("len", "ord", "id", "ticks_ms", "ticks_us", "ticks_diff", "ticks_add"), INT)
_RESULTS |= {"isinstance": BOOL, "bytes": BUFFER, "bytearray": BUFFER}
_OF_CONTAINERS = [name for kind in (list, dict, set, str, bytearray) for name in dir(kind)]
_ARRAY_WIDTHS = {"B": 1, "H": 2, "I": 4}


def either(first: Kind, second: Kind) -> Kind:
    """Return the kind of something that may be one or the other."""
    if first == second:
        return first
    if {first, second} == {INT, BOOL}:
        return INT
    if first == NONE:
        first, second = second, first
    if first.name in ("record", "instance", "buffer", "sequence", "callable"):
        if second == NONE or replace(first, optional=True) == replace(second, optional=True):
            return replace(first, optional=True)
    return UNKNOWN


class Kinds:
    def __init__(self, program: Program, layouts: Mapping[str, Layout]) -> None:
        self.program, self.layouts = program, layouts
        self.definitions = program.definitions()
        nodes = syntax.walk(program.statements())
        constructors = [node for node in nodes if isinstance(node, ast.FunctionDef) and node.name == "__init__"]
        self._later_stores = _stores(program.statements()) - _stores(constructors, "self")
        members = [each for node in nodes if isinstance(node, ast.ClassDef) for each in node.body]
        self._plain = {*syntax.bound_in(members), *_stores(constructors, "self"), *_OF_CONTAINERS}
        self._plain |= {name for layout in layouts.values() for name in layout.fields}
        self._plain -= {each.name for each in members if isinstance(each, ast.FunctionDef) and _is_property(each)}
        self._members: dict[tuple[str, str], Kind] = {}
        self._fixed: set[tuple[str, str]] = set()  # attributes that only __init__ sets
        self.views: dict[tuple[str, str], tuple[str, int]] = {}  # the attribute that holds the bytes, and the offset
        self.pinned: set[str] = set()  # the globals that are buffers of a fixed size
        for name, node in self.definitions.items():
            match node:
                case ast.Assign(_, ast.Call(_, arguments) as call) if called(call) in (FIXED, PART, VIEW):
                    self.pinned |= {name, *(each.id for each in arguments if isinstance(each, ast.Name))}
            if isinstance(node, ast.ClassDef) and name not in layouts:
                self._read_class(node)

    def annotated(self, node: ast.expr | None) -> Kind:
        match node:
            case ast.Constant(None):
                return NONE
            case ast.Name(name) if name in self.layouts:
                return Kind("record", name)
            case ast.Name(name) if isinstance(self.definitions.get(name), ast.ClassDef):
                return Kind("instance", name)
            case ast.Name(name):
                return _BY_NAME.get(name, UNKNOWN)
            case ast.BinOp(left, ast.BitOr(), right):
                return either(self.annotated(left), self.annotated(right))
            case ast.Subscript(ast.Name("Callable"), ast.Tuple([_, result])):
                return Kind("callable", item=self.annotated(result))
            case ast.Subscript(ast.Name("list"), item) | ast.Subscript(
                ast.Name("tuple"), ast.Tuple([item, ast.Constant()])
            ):
                return Kind("sequence", item=self.annotated(item))
        return UNKNOWN

    def of_global(self, name: str) -> Kind:
        symbol = self.program.symbols.get(name)
        if symbol is None or symbol.module is None:
            return Kind("callable", item=_RESULTS.get(symbol.name if symbol else name, UNKNOWN))
        node = self.definitions.get(name)
        first = self.of_value(node.value) if isinstance(node, ast.Assign) else UNKNOWN
        if symbol.annotation and (symbol.mutable or first.name != "buffer"):
            return self.annotated(symbol.annotation)
        if isinstance(node, ast.FunctionDef):
            return Kind("callable", item=self.annotated(node.returns))
        if isinstance(node, ast.ClassDef):
            return Kind("callable", item=Kind("instance", name))
        return first

    def of_value(self, node: ast.expr) -> Kind:
        """For first values. Mypy holds later ones to the same type."""
        match node:
            case ast.Constant(value):
                return _BY_NAME.get(type(value).__name__, UNKNOWN)
            case ast.Name(name):
                return self.of_global(name) if name in self.program.symbols else UNKNOWN
            case ast.BinOp(left, op, right) if not isinstance(op, (ast.Div, ast.Pow)):
                operands = {self.of_value(left), self.of_value(right)}
                return INT if operands == {INT} or INT in operands and isinstance(op, ast.BitAnd) else UNKNOWN
            case ast.Call() if called(node) in (VIEW, NEW):
                return Kind("record", layout_of(node, self.layouts))
            case ast.Call() if called(node) in (PART, FIXED):
                return BUFFER
            case ast.Call(ast.Name("array_array__"), [ast.Constant(str(code)), *_]) if code in _ARRAY_WIDTHS:
                return replace(BUFFER, width=_ARRAY_WIDTHS[code])
            case ast.Call(ast.Name(name)) if self.of_global(name).name == "callable":
                return self.of_global(name).item or UNKNOWN
        return UNKNOWN

    def of_member(self, owner: Kind, name: str) -> Kind:
        return self._members.get((self._declarer(owner, name), name), UNKNOWN)

    def of_outside(self, node: ast.Attribute) -> Kind | None:
        """For `time.ticks_ms` and `errno.EAGAIN`."""
        owner = getattr(node.value, "id", None)
        if owner == "time__":
            return Kind("callable", item=_RESULTS.get(node.attr, UNKNOWN))
        return INT if owner == "errno__" and node.attr.isupper() else None

    def is_plain(self, node: ast.Attribute) -> bool:
        """Say whether reading it runs no code: the library or a built-in type defines it, and not as a property."""
        owner = self.program.symbols.get(getattr(node.value, "id", ""))
        return node.attr in self._plain or owner is not None and owner.module is None

    def only_constructed(self, name: str) -> bool:
        """Say whether nothing but constructors sets an attribute of this name."""
        return not self._later_stores[name]

    def is_fixed(self, owner: Kind, name: str) -> bool:
        return (self._declarer(owner, name), name) in self._fixed

    def view_of(self, owner: Kind, name: str) -> tuple[str, int] | None:
        return self.views.get((self._declarer(owner, name), name))

    def holds_view(self, owner: Kind, name: str) -> bool:
        declarer = self._declarer(owner, name)
        return any((each, holder) == (declarer, name) for (each, _), (holder, _) in self.views.items())

    def _declarer(self, owner: Kind, name: str) -> str:
        node = self.definitions.get(owner.of) if owner.name == "instance" else None
        while isinstance(node, ast.ClassDef):
            if (node.name, name) in self._members:
                return node.name
            node = self.definitions.get(getattr(node.bases[0], "id", "")) if node.bases else None
        return ""

    def _read_class(self, owner: ast.ClassDef) -> None:
        for node in owner.body:
            match node:
                case ast.FunctionDef(name) if not _is_property(node):
                    self._members[owner.name, name] = Kind("callable", item=self.annotated(node.returns))
                case ast.AnnAssign(ast.Name(name) as target):
                    self._members[owner.name, name] = self.annotated(notes(target).declared)
                case ast.Assign([ast.Name(name) as target], value):
                    declared = notes(target).declared
                    self._members[owner.name, name] = self.annotated(declared) if declared else self.of_value(value)
        for node in owner.body:
            if isinstance(node, ast.FunctionDef) and node.name == "__init__":
                self._read_constructor(owner.name, node)

    def _read_constructor(self, owner: str, function: ast.FunctionDef) -> None:
        local = {each.arg: self.annotated(each.annotation) for each in syntax.parameters(function)}
        once = Counter(syntax.bound_in([function.args, *function.body]))
        own = _stores([function])
        holders: dict[str, str] = {}  # the fixed attribute that holds the value of an expression
        views = []
        for node in (each for each in function.body if isinstance(each, ast.Assign)):
            kind = local.get(getattr(node.value, "id", "")) or self.of_value(node.value)
            local |= {target.id: kind for target in node.targets if isinstance(target, ast.Name)}
            aliases = [
                each.id for each in (node.value, *node.targets) if isinstance(each, ast.Name) and once[each.id] == 1
            ]
            for target in node.targets:
                match target:
                    case ast.Attribute(ast.Name("self"), name):
                        declared = notes(target).declared
                        self._members.setdefault((owner, name), self.annotated(declared) if declared else kind)
                        if own[name] == 1 and self.only_constructed(name):
                            self._fixed.add((owner, name))
                            holders |= dict.fromkeys((*aliases, f"self.{name}"), name)
                            if called(node.value) == VIEW:
                                views.append((name, node.value.args[1:]))  # type: ignore[attr-defined]
        for name, (buffer, *at) in views:
            offset = number(at[0]) if at else 0
            if ast.unparse(buffer) in holders and offset is not None:
                self.views[owner, name] = holders[ast.unparse(buffer)], offset
            elif offset is not None:  # or each use of the view would be many times slower, and nothing would say so
                syntax.refuse(buffer, f"keep the bytes of `{name}` in an attribute whose name only constructors set")


def _is_property(function: ast.FunctionDef) -> bool:
    return "property" in map(ast.unparse, function.decorator_list)


def _stores(trees: Iterable[ast.AST], owner: str | None = None) -> Counter[str]:
    stores = [
        node for node in syntax.walk(trees) if isinstance(node, ast.Attribute) and isinstance(node.ctx, ast.Store)
    ]
    return Counter(node.attr for node in stores if owner in (None, getattr(node.value, "id", "")))
