"""Replace constants by their values, across modules, and work out what then can be."""

import ast
import operator
from collections.abc import Callable, Mapping
from typing import Any

from . import syntax
from .notes import noted, notes
from .program import ITSELF, Program, defined_by, symbol_id
from .syntax import number

CONST = "micropython_const__"
_OPERATORS: dict[type, Callable[..., int]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.FloorDiv: operator.floordiv,
    ast.Mod: operator.mod,
    ast.LShift: operator.lshift,
    ast.RShift: operator.rshift,
    ast.BitAnd: operator.and_,
    ast.BitOr: operator.or_,
    ast.BitXor: operator.xor,
    ast.USub: operator.neg,
    ast.Invert: operator.invert,
    ast.Not: operator.not_,
    ast.Eq: operator.eq,
    ast.NotEq: operator.ne,
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
}


def fold_program(program: Program) -> None:
    """A constant is an int that is bound once, with const() or to a name in capitals."""
    definitions = program.definitions()
    for module in program.closure(*program.modules):
        body = []
        for statement in program.modules[module].body:
            marked = isinstance(statement, ast.Assign) and syntax.called(statement.value) == CONST
            body += fold([statement], program.constants)
            match statement:
                case ast.Assign([ast.Name(name)], value) if name in definitions and number(value) is not None:
                    symbol = program.symbols[name]
                    if not symbol.mutable and (marked or symbol.name.isupper()):
                        program.constants[name] = value.value  # type: ignore[attr-defined]
        program.modules[module].body = body
    for each in program.modules.values():  # functions may use what is defined below them, or loaded later
        each.body = fold(each.body, program.constants)
    _forget_tables(program)


def _forget_tables(program: Program) -> None:
    """A module of nothing but constants is now needed only by code that takes the module itself as a value."""
    tables = {
        name
        for name, module in program.modules.items()
        if module.body and all(defined_by(each) in program.constants for each in module.body)
    }
    for module in program.modules.values():
        for name in module.reexports:
            if (value := program.constants.get(module.scope[name])) is not None:
                module.scope[name] = program.symbol(module.name, name).id
                module.body.append(syntax.assign(module.scope[name], ast.Constant(value)))
        values = {node.id for node in syntax.walk(module.body) if isinstance(node, ast.Name)} & {*module.scope.values()}
        module.imports = [each for each in module.imports if each not in tables or symbol_id(each, ITSELF) in values]


def fold(tree: Any, constants: Mapping[str, int]) -> Any:
    def change(node: Any) -> Any:
        match node:
            case ast.Name(name, ast.Load()) if name in constants:
                return noted(ast.Constant(constants[name]), place=notes(node).place)
            case ast.Call(ast.Name(name), [value]) if name == CONST:
                return value
            case ast.UnaryOp(op, operand):
                return _apply(node, op, operand)
            case ast.BinOp(ast.BinOp(rest, ast.BitOr(), ast.Constant(int(a))), ast.BitOr(), ast.Constant(int(b))):
                return ast.BinOp(rest, ast.BitOr(), ast.Constant(a | b))
            case ast.BinOp(left, op, right) | ast.Compare(left, [op], [right]):
                return _apply(node, op, left, right)
            case ast.If(test, body, orelse) | ast.IfExp(test, body, orelse) if number(test) is not None:
                if any(isinstance(each, (ast.Yield, ast.YieldFrom)) for each in syntax.walk(node)):
                    syntax.refuse(node, "a constant cannot decide whether a function is a generator")
                return body if number(test) else orelse
            case ast.BoolOp(op, [first, *rest]) if number(first) is not None:
                if bool(number(first)) == isinstance(op, ast.Or):
                    return first
                return change(ast.BoolOp(op, rest)) if rest[1:] else rest[0]
        return node

    return syntax.rewrite(tree, change)


def _apply(node: ast.expr, op: ast.AST, *operands: ast.expr) -> ast.expr:
    values = [number(operand) for operand in operands]
    if None in values or type(op) not in _OPERATORS:
        return node
    try:
        return noted(ast.Constant(_OPERATORS[type(op)](*values)), place=notes(node).place)
    except (ZeroDivisionError, ValueError):
        return node  # it raises if it is ever run
