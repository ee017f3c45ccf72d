"""Write a function's steps as ARMv6-M assembly.

An expression is worked out in r0 to r3. `first` is the lowest of those that is free: an operation may use that one
and the next, and one that makes a call has them all. Only the last instructions of an expression write to `goal`.
"""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

from . import registers, tree
from .assembler import OPPOSITES, load_number
from .statements import TARGET
from .tree import COMMUTATIVE, CONDITIONS, REGISTER_ARGUMENTS, WORD, Firmware, Function, Node
from .values import Unsupported

_LAST_WORKING = 3
_LARGEST_FRAME = 508  # that one instruction can make
_SUFFIXES = {1: "b", 2: "h", 4: ""}
_SHIFTS = ("lsls", "lsrs", "asrs")
_SET_FLAGS = ("movs", "subs", "negs", "mvns", *COMMUTATIVE, *_SHIFTS)


@dataclass
class Code:
    label: str
    prologue: list[str]
    body: list[str]
    stack_bytes: int


def generate(function: Function) -> Code:
    return _Generator(function).run()


def _is_near(offset: Node, size: int) -> bool:
    return offset.op == "number" and offset.detail in range(0, 32 * size, size)


def _immediate(node: Node) -> list[str] | None:
    """Return instructions for a binary operation that needs no register for its constant, from {a} into {d}."""
    instruction, constant = node.detail, node.operands[1].constant
    if constant is None:
        return None
    if instruction in _SHIFTS and 0 < constant < 32:
        return [f"{instruction} {{d}}, {{a}}, #{constant}"]
    if instruction == "adds" and abs(constant) < 256:
        instruction = "adds" if constant > 0 else "subs"
        if abs(constant) < 8:
            return [f"{instruction} {{d}}, {{a}}, #{abs(constant)}"]
        return ["mov {d}, {a}", f"{instruction} {{d}}, #{abs(constant)}"]
    if instruction == "eors" and constant == -1:
        return ["mvns {d}, {a}"]
    if instruction == "ands" and constant in (0xFF, 0xFFFF):
        return [f"uxt{'b' if constant == 0xFF else 'h'} {{d}}, {{a}}"]
    if instruction == "ands" and constant > 0 and not constant & constant + 1:
        return [
            f"lsls {{d}}, {{a}}, #{32 - constant.bit_length()}",
            f"lsrs {{d}}, {{d}}, #{32 - constant.bit_length()}",
        ]
    if instruction == "ands" and constant < -1 and not ~constant & -constant:
        return [f"lsrs {{d}}, {{a}}, #{(~constant).bit_length()}", f"lsls {{d}}, {{d}}, #{(~constant).bit_length()}"]
    return None


def _is_leaf(node: Node) -> bool:
    return node.op in ("number", "local", "entry", "area") and not node.operands


def _needs_one_register(node: Node) -> bool:
    simple = node.op == "load" and _is_near(node.operands[1], node.detail) or node.op == "binary" and _immediate(node)
    return _needs_one_register(node.operands[0]) if simple or node.op == "convert" else _is_leaf(node)


class _Generator:
    def __init__(self, function: Function) -> None:
        self.function, self.homes = function, registers.allocate(function)
        self.lines: list[str] = []
        self.serial = itertools.count()
        self.top = self.words = function.area_words + max(self.homes.slots.values(), default=-1) + 1

    def run(self) -> Code:
        label, names = self.function.label, self.function.parameters
        count = len(names) if len(names) <= REGISTER_ARGUMENTS else REGISTER_ARGUMENTS - 1
        for register, name in enumerate(names[:count]):
            self.put(name, register)
        for at, name in enumerate(names[count:]):
            self.emit(f"ldr r{self.homes.registers.get(name, 0)}, [r{count}, #{at * WORD}]")
            self.put(name, self.homes.registers.get(name, 0))
        arrival, self.lines = self.lines, []
        steps = self.function.steps
        for at, step in enumerate(steps):
            if step.node is None:
                self.emit(f"{step.label}:" if step.kind == "label" else f"b {step.label}")
            elif step.kind == "unless":
                self.branch(step.node, False, step.label, 0)
            elif step.kind == "return":
                last = max(place for place, each in enumerate(steps) if each == step) if _is_leaf(step.node) else at
                if at == last:
                    self.emit(f"{label}.return{at}:")
                    self.into(step.node, 0, 0)
                self.emit(f"b {label}.end" if at == last else f"b {label}.return{last}")
            elif not _is_leaf(step.node):
                self.value(step.node, 0)
        saved = sorted({*self.homes.registers.values()})
        self.words += (len(saved) + 1 + self.words) % 2  # C wants the stack at a multiple of eight
        if self.words <= _LAST_WORKING:  # pushing spare registers makes so small a frame at no cost in code
            saved, self.words = [*range(1, self.words + 1), *saved], 0
        if self.words * WORD > _LARGEST_FRAME:
            raise Unsupported
        listed = "".join(f"r{each}, " for each in saved)
        frame = [f"sp, #{self.words * WORD}"] if self.words else []
        self.emit(f"{label}.end:", *(f"add {each}" for each in frame), f"pop {{{listed}pc}}")
        prologue = [f"{label}:", f"push {{{listed}lr}}", *(f"sub {each}" for each in frame), *arrival]
        return Code(label, prologue, self.lines, (len(saved) + 1 + self.words) * WORD)

    def emit(self, *lines: str) -> None:
        self.lines += lines

    def new_label(self) -> str:
        return f"{self.function.label}.x{next(self.serial)}"

    def move(self, target: int, source: int) -> int:
        if target != source:
            self.emit(f"mov r{target}, r{source}")
        return target

    def slot(self, name: str) -> str:
        return f"[sp, #{(self.function.area_words + self.homes.slots[name]) * WORD}]"

    def put(self, name: str, register: int) -> int:
        if name in self.homes.registers:
            return self.move(self.homes.registers[name], register)
        self.emit(f"str r{register}, {self.slot(name)}")
        return register

    def into(self, node: Node, first: int, goal: int) -> int:
        return self.move(goal, self.value(node, first, goal))

    def operands(self, nodes: Sequence[Node], first: int, in_place: bool = False) -> list[int]:
        """Work these out in order, and return their registers. With `in_place` those are r0 onwards, for a call."""

        def disturbs(at: int, node: Node) -> bool:
            changes = any(node.sets.intersection(each.mentions) for each in nodes[:at])
            return node.calls or changes or first + at >= _LAST_WORKING and not _needs_one_register(node)

        last = max((at for at, node in enumerate(nodes) if disturbs(at, node)), default=0)
        changed = {name for node in nodes for name in node.sets}
        top, parked = self.top, {}
        for at, node in enumerate(nodes[:last]):
            if not _is_leaf(node) or changed.intersection(node.mentions):
                self.emit(f"str r{self.value(node, first)}, [sp, #{self.top * WORD}]")
                parked[at], self.top = self.top, self.top + 1
                self.words = max(self.words, self.top)
        found, free = {}, first
        for at in sorted(range(len(nodes)), key=lambda at: at != last):
            goal = at if in_place else free
            if at in parked:
                self.emit(f"ldr r{goal}, [sp, #{parked[at] * WORD}]")
                found[at] = goal
            elif in_place:
                found[at] = self.into(nodes[at], first if at == last else at, at)
            else:
                found[at] = self.value(nodes[at], free)
            free += found[at] == free
        self.top = top
        return [found[at] for at in range(len(nodes))]

    def value(self, node: Node, first: int, goal: int | None = None) -> int:
        """Return the register that has the value: `goal` if that costs nothing, else `first` or a local's own."""
        goal = first if goal is None else goal
        match node.op:
            case "number":
                self.emit(*load_number(goal, node.detail))
            case "entry":
                self.emit(f"entry r{goal}, {node.detail}")
            case "local" if node.detail in self.homes.registers:
                return self.homes.registers[node.detail]
            case "local":
                if self.lines[-1:] != [f"str r{goal}, {self.slot(node.detail)}"]:
                    self.emit(f"ldr r{goal}, {self.slot(node.detail)}")
            case "set":
                return self.put(node.detail, self.value(node.operands[0], first, self.homes.registers.get(node.detail)))
            case "area":
                start, skipped = node.detail
                for at, item in enumerate(node.operands, start + skipped):
                    self.emit(f"str r{self.value(item, first)}, [sp, #{at * WORD}]")
                self.emit(f"add r{goal}, sp, #{start * WORD}")
            case "load" | "store":
                self.access(node, first, goal)
            case "binary":
                return self.binary(node, first, goal)
            case "extreme":
                self.extreme(node, first, goal)
            case "convert":
                self.emit(f"bl {node.detail}_r{self.into(node.operands[0], first, first)}")
                return first
            case "call":
                self.operands(node.operands, 0, in_place=True)
                if isinstance(node.detail, Firmware):
                    self.emit(f"entry r3, {node.detail.key}", "blx r3")
                else:
                    self.emit(f"{'blx' if node.detail == TARGET else 'bl'} {node.detail}")
                return 0
            case "then":
                self.value(node.operands[0], first)
                return self.value(node.operands[1], first, goal)
            case _:
                test, one, other = (node, tree.number(1), tree.number(0)) if node.op in CONDITIONS else node.operands
                otherwise, end = self.new_label(), self.new_label()
                self.branch(test, False, otherwise, first)
                self.into(one, first, goal)
                self.emit(f"b {end}", f"{otherwise}:")
                self.into(other, first, goal)
                self.emit(f"{end}:")
        return goal

    def access(self, node: Node, first: int, goal: int) -> None:
        *stored, base, offset = node.operands
        if _is_leaf(base) and base.op == "area":
            *values, place = *self.operands(stored, first), f"sp, #{base.detail[0] * WORD + offset.detail}"
        elif _is_near(offset, node.detail):
            *values, pointer = self.operands([*stored, base], first)
            place = f"r{pointer}, #{offset.detail}"
        else:
            *values, pointer, index = self.operands(node.operands, first)
            place = f"r{pointer}, r{index}"
        self.emit(f"{'str' if stored else 'ldr'}{_SUFFIXES[node.detail]} r{values[0] if stored else goal}, [{place}]")

    def binary(self, node: Node, first: int, goal: int) -> int:
        instruction = node.detail
        if lines := _immediate(node):
            source = self.value(node.operands[0], first)
            self.emit(
                *(each.format(d=f"r{goal}", a=f"r{source}") for each in lines if each[:4] != "mov " or goal != source)
            )
            return goal
        if instruction == "subs" and node.operands[0].constant == 0:
            self.emit(f"negs r{goal}, r{self.value(node.operands[1], first)}")
            return goal
        left, right = self.operands(node.operands, first)
        if instruction in ("adds", "subs"):
            self.emit(f"{instruction} r{goal}, r{left}, r{right}")
            return goal
        if right == goal and instruction in COMMUTATIVE:
            left, right = right, left
        if right == goal != left:
            other = self.move(first + (right == first), left)
            self.emit(f"{instruction} r{other}, r{right}")
            return self.move(goal, other)
        self.emit(f"{instruction} r{self.move(goal, left)}, r{right}")
        return goal

    def extreme(self, node: Node, first: int, goal: int) -> None:
        left, right = self.operands(node.operands, first)
        self.emit(f"cmp r{left}, r{right}")
        code, likely, other = (OPPOSITES[node.detail], right, left) if goal == right else (node.detail, left, right)
        end = self.new_label()
        self.move(goal, likely)  # which leaves the flags alone
        self.emit(f"b{code} {end}", f"mov r{goal}, r{other}", f"{end}:")

    def branch(self, node: Node, when: bool, label: str, first: int) -> None:
        """Go to the label if the truth of `node` is `when`."""
        match node.op:
            case "number":
                self.emit(*[f"b {label}"] * (bool(node.detail) == when))
            case "not":
                self.branch(node.operands[0], not when, label, first)
            case "compare" if node.operands[1].constant == 0 and node.detail in ("eq", "ne"):
                self.branch(node.operands[0], when == (node.detail == "ne"), label, first)
            case "and" | "or":
                decisive, skip = node.op == "or", self.new_label()
                for operand in node.operands[:-1]:
                    self.branch(operand, decisive, label if when == decisive else skip, first)
                self.branch(node.operands[-1], when, label, first)
                self.emit(f"{skip}:")
            case "select":
                otherwise, end = self.new_label(), self.new_label()
                self.branch(node.operands[0], False, otherwise, first)
                self.branch(node.operands[1], when, label, first)
                self.emit(f"b {end}", f"{otherwise}:")
                self.branch(node.operands[2], when, label, first)
                self.emit(f"{end}:")
            case _:
                code = self.test(node, first)
                self.emit(f"b{code if when else OPPOSITES[code]} {label}")

    def test(self, node: Node, first: int) -> str:
        """Set the flags, and return the condition code for a true value."""
        if node.op == "compare" or node.op == "binary" and node.detail == "eors":
            if (constant := node.operands[1].constant) is not None and 0 <= constant < 256:
                self.emit(f"cmp r{self.value(node.operands[0], first)}, #{constant}")
            else:
                self.emit("cmp r{}, r{}".format(*self.operands(node.operands, first)))
            return node.detail if node.op == "compare" else "ne"
        if node.op == "binary" and node.detail == "ands" and (mask := node.operands[1].constant or 0) > 0:
            if mask.bit_count() == 1 or not mask & mask + 1:
                self.emit(f"lsls r{first}, r{self.value(node.operands[0], first)}, #{32 - mask.bit_length()}")
                return "mi" if mask.bit_count() == 1 else "ne"
        register = self.value(node, first)
        if not (self.lines and self.lines[-1].startswith(tuple(f"{each} r{register}," for each in _SET_FLAGS))):
            self.emit(f"cmp r{register}, #0")
        return "ne"
