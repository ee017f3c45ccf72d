"""What the emulator's profiler needs to know about the board's Python functions. It reads MicroPython's objects."""

import sys

import micropython
from machine import mem8, mem32

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

CALL_INDEX_AT, SLOTS_AT = 10, 20  # in mp_obj_type_t (py/obj.h)
MODULE_AT = 4  # in mp_obj_fun_bc_t (py/objfun.h)


def _bytecode() -> None:
    pass


@micropython.native
def _native() -> None:
    pass


@micropython.viper
def _viper():  # type: ignore[no-untyped-def]
    pass


KINDS = {type(_bytecode): "bytecode", type(_native): "native", type(_viper): "viper"}


def call_routines() -> "list[int]":
    """Return the address of the firmware's routine that calls each kind of function."""
    return [mem32[id(kind) + SLOTS_AT + 4 * (mem8[id(kind) + CALL_INDEX_AT] - 1)] & ~1 for kind in KINDS]


def thumb_tables() -> "dict[str, int]":
    """Return where each file that has the build's own machine code keeps its table."""
    return {name: module.__() for name, module in sys.modules.items() if hasattr(module, "__")}


def _print_members(module: "Any", prefix: str, members: "Any") -> None:
    for name, value in members.items():
        if type(value) in KINDS and mem32[id(value) + MODULE_AT] == id(module):
            own_name = value.__name__ if type(value) is type(_bytecode) else name  # viper has none
            print(id(value), KINDS[type(value)], module.__name__, prefix + own_name)
        elif isinstance(value, type) and not prefix:
            _print_members(module, name + ".", value.__dict__)


def print_functions() -> None:
    """One line for each function of a loaded module or of its classes: address, kind, module and name."""
    for module in [__import__("__main__")] + list(sys.modules.values()):
        _print_members(module, "", getattr(module, "__dict__", {}))
