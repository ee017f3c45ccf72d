"""What the passes note on a node for each other. Notes never change in place, so a clone shares them."""

import ast
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Concatenate, ParamSpec, TypeVar

Tree = TypeVar("Tree", bound=ast.AST)
_Fields = ParamSpec("_Fields")


@dataclass(frozen=True)
class Source:
    """An expression that gives the same buffer for as long as one local stays the same."""

    text: str
    local: str | None
    never_none: bool
    may_move: bool = False  # it can be resized, after which a pointer to it is stale
    derived: bool = False  # from the pointer to another buffer


@dataclass(frozen=True, kw_only=True)
class Notes:
    # From resolve, layouts and prune
    place: str = ""  # file:line
    declared: ast.expr | None = None  # the annotation of a target, or of what an inlined expression stands for
    field: bool = False  # this keyword names a field of a layout
    module: str = ""  # that a statement is in
    # From inlining and lowering
    hot: bool = False  # a function that is marked so, or is viper
    fixed: bool = False  # this attribute holds the bytes of a view
    source: Source | None = None  # of a cast to a pointer
    boxes: str = ""  # this call makes an object of a word of that viper type
    extreme: bool = False  # this is min() or max() of two words; its := only hold them for the choice
    holders: int = 0  # the number of the locals that hold a statement's values
    # From the linker
    imports: bool = False  # this statement, in a function, imports a unit
    symbol: str = ""  # this attribute or alias is that global of another unit
    builtin: bool = False  # this statement makes a global of a built-in
    # From thumb/
    thumb: bool = False  # it compiles this function
    direct: bool = False  # other machine code calls it with plain words
    hidden: bool = False  # and nothing else does, so it needs no object
    stub: list[str] | None = None  # the assembly for its object
    mark: bool = False  # the block of machine code goes in place of this statement


_NONE = Notes()


def notes(node: ast.AST) -> Notes:
    return node.__dict__.get("notes", _NONE)


def _taking(_: Callable[_Fields, Notes]) -> Callable[Concatenate[Tree, _Fields], Tree]:
    """This gives noted() the keywords of Notes, for the type checker."""

    def noted(node: Tree, /, *_: _Fields.args, **changes: _Fields.kwargs) -> Tree:
        node.__dict__["notes"] = replace(notes(node), **changes)  # type: ignore[arg-type]
        return node

    return noted


noted = _taking(Notes)
