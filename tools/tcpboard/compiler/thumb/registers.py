"""Give each local a register or a word of the frame. Locals that are never needed together share one."""

from collections import Counter, defaultdict
from dataclasses import dataclass

from .tree import Function, Node, Step

REGISTERS = (4, 5, 6)  # r0 to r3 are for working, and r7 points to the file's table
_LOOP_WEIGHT = 4


@dataclass(frozen=True)
class Homes:
    registers: dict[str, int]
    slots: dict[str, int]  # counted from the end of the function's areas


def _reads(node: Node, known: set[str]) -> set[str]:
    """Return the locals whose earlier values are used. `known` gains those that are sure to be set."""
    if node.op == "local":
        return {node.detail} - known
    found: set[str] = set()
    perhaps = known
    for at, operand in enumerate(node.operands):
        if at and (node.op == "select" or at == 1 and node.op in ("and", "or")):
            perhaps = set(known)
        found |= _reads(operand, perhaps)
    if node.op == "set":
        known.add(node.detail)
    return found


def _liveness(steps: list[Step]) -> tuple[list[set[str]], list[set[str]], set[str]]:
    """Return the locals that are needed before and after each step, and those that an exception must find as set."""
    places = {step.label: at for at, step in enumerate(steps) if step.kind == "label"}
    killed: list[set[str]] = [set() for _ in steps]
    reads = [_reads(step.node, known) if step.node else set() for step, known in zip(steps, killed)]
    before: list[set[str]] = [set() for _ in range(len(steps) + 1)]
    after: list[set[str]] = [set() for _ in steps]
    changed = True
    while changed:
        changed = False
        for at, step in reversed(list(enumerate(steps))):
            caught = before[places[step.handler]] if step.handler else set()
            jumped = before[places[step.label]] if step.kind in ("goto", "unless") else set()
            after[at] = caught | jumped | (set() if step.kind in ("goto", "return", "raise") else before[at + 1])
            needed = reads[at] | after[at] - killed[at] | caught
            changed |= needed != before[at]
            before[at] = needed
    # An exception puts back the registers that the `try` began with, and an inner `try` is part of an outer one.
    outer = {step.label: step.handler for step in steps if step.kind == "label"}
    exposed: set[str] = set()
    for step in steps:
        handler = step.handler
        while handler and step.node:
            exposed |= step.node.sets & before[places[handler]]
            handler = outer[handler]
    return before, after, exposed


def allocate(function: Function) -> Homes:
    before, after, exposed = _liveness(function.steps)
    clashes: dict[str, set[str]] = defaultdict(set)
    weights: Counter[str] = Counter(function.parameters)
    partners: dict[str, list[str]] = defaultdict(list)  # one is copied to the other, at no cost if they share

    def clash(names: set[str] | frozenset[str], others: set[str]) -> None:
        for name in names:
            for other in others - {name}:
                clashes[name].add(other)
                clashes[other].add(name)

    clash({*function.parameters}, before[0] | {*function.parameters})
    for step, needed in zip(function.steps, after):
        if node := step.node:
            for name in node.mentions:
                weights[name] += _LOOP_WEIGHT**step.loops
            clash(node.sets, needed)
            inner = node.operands[0] if node.op == "set" else node
            clash(inner.sets, {*inner.mentions})
            if node.op == "set" and inner.op == "local":
                partners[node.detail].append(inner.detail)
                partners[inner.detail].append(node.detail)
    homes = Homes({}, {})
    for name, _ in weights.most_common():
        busy = {homes.registers.get(other) for other in clashes[name]}
        liked = [homes.registers[other] for other in partners[name] if other in homes.registers]
        if name not in exposed and (free := [each for each in (*liked, *REGISTERS) if each not in busy]):
            homes.registers[name] = free[0]
        else:
            busy = {homes.slots.get(other) for other in clashes[name]}
            homes.slots[name] = next(slot for slot in range(len(weights)) if slot not in busy)
    return homes
