"""An assembler for the ARMv6-M instructions that the build uses. Encodings are from Arm's DDI 0419, chapter A6."""

import functools
import re
import struct
from collections.abc import Mapping, Sequence

from .tree import wrap

_CODES = "eq ne cs cc mi pl vs vc hi ls ge lt gt le".split()
OPPOSITES = {code: _CODES[at ^ 1] for at, code in enumerate(_CODES)}
_BRANCHES = {"b", *(f"b{code}" for code in _CODES)}
_NAMED = {"ip": 12, "lr": 14, "pc": 15}
_BLOCK_BYTES = 16  # of the heap
_PREFETCH = 4  # pc reads this far ahead

# By operands, with r for a register and # for a number: each field's lowest bit, width and unit, and the opcodes.
_LOW, _MIDDLE, _THIRD, _HIGH = (0, 3, 1), (3, 3, 1), (6, 3, 1), (8, 3, 1)
_TWO_REGISTERS = "ands eors lsls lsrs asrs adcs sbcs rors tst negs cmp cmn orrs muls bics mvns".split()
_GROUPS: list[tuple[str, Sequence[tuple[int, int, int]], dict[str, int]]] = [
    ("r, #", (_HIGH, (0, 8, 1)), {"movs": 0x2000, "cmp": 0x2800, "adds": 0x3000, "subs": 0x3800}),
    ("r, r", (_LOW, _MIDDLE), {name: 0x4000 | at << 6 for at, name in enumerate(_TWO_REGISTERS)}),
    ("r, r", (_LOW, _MIDDLE), {"uxth": 0xB280, "uxtb": 0xB2C0}),
    ("r, r, #", (_LOW, _MIDDLE, (6, 5, 1)), {"lsls": 0x0000, "lsrs": 0x0800, "asrs": 0x1000}),
    ("r, r, #", (_LOW, _MIDDLE, _THIRD), {"adds": 0x1C00, "subs": 0x1E00}),
    ("r, r, r", (_LOW, _MIDDLE, _THIRD), {"adds": 0x1800, "subs": 0x1A00}),
    ("r, [r, r]", (_LOW, _MIDDLE, _THIRD), {"str": 0x5000, "strh": 0x5200, "strb": 0x5400}),
    ("r, [r, r]", (_LOW, _MIDDLE, _THIRD), {"ldr": 0x5800, "ldrh": 0x5A00, "ldrb": 0x5C00}),
    ("r, [r, #]", (_LOW, _MIDDLE, (6, 5, 4)), {"str": 0x6000, "ldr": 0x6800}),
    ("r, [r, #]", (_LOW, _MIDDLE, (6, 5, 2)), {"strh": 0x8000, "ldrh": 0x8800}),
    ("r, [r, #]", (_LOW, _MIDDLE, (6, 5, 1)), {"strb": 0x7000, "ldrb": 0x7800}),
    ("r, [sp, #]", (_HIGH, (0, 8, 4)), {"str": 0x9000, "ldr": 0x9800}),
    ("r, pc, #", (_HIGH, (0, 8, 4)), {"add": 0xA000}),
    ("r, sp, #", (_HIGH, (0, 8, 4)), {"add": 0xA800}),
    ("sp, #", ((0, 7, 4),), {"add": 0xB000, "sub": 0xB080}),
    ("r", ((3, 4, 1),), {"bx": 0x4700, "blx": 0x4780}),
]
_FORMS = {f"{name} {shape}": (code, fields) for shape, fields, codes in _GROUPS for name, code in codes.items()}
_OPERAND = re.compile(r"\br(\d)\b|\b(ip|lr)\b|#(\d+)")


def load_number(register: int, value: int) -> list[str]:
    value, name = wrap(value), f"r{register}"
    if -256 <= value < 0:
        return [f"movs {name}, #{~value}", f"mvns {name}, {name}"]
    if 0 <= value < 256:
        return [f"movs {name}, #{value}"]
    zeros = (value & -value).bit_length() - 1
    if 0 < value >> zeros < 256:
        return [f"movs {name}, #{value >> zeros}", f"lsls {name}, {name}, #{zeros}"]
    if 0 < value <= 2 * 255:
        return [f"movs {name}, #255", f"adds {name}, #{value - 255}"]
    if 0 < value <= 0xFFFF:
        return [f"movs {name}, #{value >> 8}", f"lsls {name}, {name}, #8", f"adds {name}, #{value & 0xFF}"]
    return [f"entry {name}, number:{value}"]


@functools.cache
def _encode(line: str) -> int:
    name = line.partition(" ")[0]
    numbers = [_NAMED.get(named) or int(digit or number) for digit, named, number in _OPERAND.findall(line)]
    if name == "mov":
        return 0x4600 | numbers[0] >> 3 << 7 | numbers[1] << 3 | numbers[0] & 7
    if name in ("push", "pop"):
        linked = "lr" in line or "pc" in line
        return (0xB400 if name == "push" else 0xBC00) | linked << 8 | sum(1 << each for each in numbers if each < 8)
    code, fields = _FORMS[_OPERAND.sub(lambda found: "#" if found[3] else "r", line)]
    for value, (lowest, width, unit) in zip(numbers, fields, strict=True):
        assert value % unit == 0 and value // unit < 1 << width, line
        code |= value // unit << lowest
    return code


def _jump(name: str, distance: int, size: int) -> list[int] | None:
    """Return a branch of `size` halfwords, if that reaches. A function has saved lr, so its longest jump is a call."""
    halves = (distance - _PREFETCH) // 2
    if name == "bl" or name == "b" and size == 2:
        return [0xF000 | halves >> 11 & 0x7FF, 0xF800 | halves & 0x7FF] if size == 2 else None
    if name == "b":
        return [0xE000 | halves & 0x7FF] if -1024 <= halves < 1024 else None
    if size == 1:
        return [0xD000 | _CODES.index(name[1:]) << 8 | halves & 0xFF] if -128 <= halves < 128 else None
    rest = _jump("b", distance - 2, size - 1)
    return rest and [0xD000 | _CODES.index(OPPOSITES[name[1:]]) << 8 | size - 2, *rest]


def _without_false_pointers(lines: Sequence[str]) -> list[str]:
    """The collector scans code too. `movs r0, #1` is 0x2001, the top half of an address in RAM: after a halfword that
    could be the rest of a block's address, it would keep whatever garbage lies there for good."""
    result: list[str] = []
    for line in lines:
        if line == "movs r0, #0":
            line = "eors r0, r0"
        elif re.fullmatch("movs r0, #[1-7]", line):
            before = next((each for each in reversed(result) if not each.endswith(":")), "bl")
            if before.partition(" ")[0] in ("bl", "adr", *_BRANCHES) or _encode(before) % _BLOCK_BYTES == 0:
                result.append(".align")  # in the low half of a word it does no harm
        result.append(line)
    return result


def assemble(lines: Sequence[str]) -> tuple[bytes, dict[str, int]]:
    """Return the code, and where each label is. Besides instructions there are `.word N`, `adr`, `.offset LABEL BASE`,
    a halfword with the distance to a function, and `.align`, which does nothing up to the next whole word."""
    lines = _without_false_pointers(lines)
    sizes = [0 if line.endswith(":") else 2 if line.startswith(".word") else 1 for line in lines]
    while True:
        labels, places, at = {}, [], 0
        for index, line in enumerate(lines):
            if line == ".align":
                sizes[index] = at % 4 // 2
            elif line.endswith(":"):
                labels[line[:-1]] = at
            places.append(at)
            at += 2 * sizes[index]
        parts = [_halfwords(line, place, size, labels) for line, place, size in zip(lines, places, sizes)]
        if None not in parts:
            return struct.pack(f"<{at // 2}H", *(half for part in parts for half in part or ())), labels
        sizes = [size + (part is None) for size, part in zip(sizes, parts)]


def _halfwords(line: str, at: int, size: int, labels: Mapping[str, int]) -> list[int] | None:
    name, _, rest = line.partition(" ")
    if not size or name == ".align":
        return [_encode("mov r1, r1")] * size
    if name == "bl" or name in _BRANCHES:
        return _jump(name, labels[rest] - at, size)
    if name == ".word":
        return [int(rest) & 0xFFFF, int(rest) >> 16 & 0xFFFF]
    if name == ".offset":
        label, base = rest.split()
        return [labels[label] - labels[base] | 1]
    if name == "adr":
        register, label = rest.split(", ")
        line = f"add {register}, pc, #{labels[label] - (at + _PREFETCH & ~3)}"
    return [_encode(line)]


def tidy(lines: list[str]) -> list[str]:
    """Within one function: shorten chains of branches, and drop needless ones and what nothing reaches."""
    while True:
        leads: dict[str, str] = {}  # the first instruction after each label
        following = ""
        for line in reversed(lines):
            if line.endswith(":"):
                leads[line[:-1]] = following
            else:
                following = line
        wanted = {line.partition(" ")[2] for line in lines if line.partition(" ")[0] in _BRANCHES}
        result: list[str] = []
        for line in lines:
            name, _, label = line.partition(" ")
            if line.endswith(":"):
                if line[:-1] in wanted:
                    _arrive(result, line)
            elif not (result and result[-1].startswith(("b ", "pop"))):
                if name in _BRANCHES and leads[label].startswith("b "):
                    line = f"{name} {leads[label][2:]}"
                result.append(leads[label] if name == "b" and leads[label].startswith("pop") else line)
        if result == lines:
            return result
        lines = result


def _arrive(lines: list[str], label_line: str) -> None:
    """Add a label, and drop a branch that only leads here."""
    label = label_line[:-1]
    end = len(lines)
    while end and lines[end - 1].endswith(":"):
        end -= 1
    name, _, target = lines[end - 1].partition(" ") if end else ("", "", "")
    before, _, skipped_to = lines[end - 2].partition(" ") if end > 1 else ("", "", "")
    if name in _BRANCHES and target == label:
        del lines[end - 1]
    elif name == "b" and before in _BRANCHES - {"b"} and skipped_to == label:
        lines[end - 2 : end] = [f"b{OPPOSITES[before[1:]]} {target}"]
    lines.append(label_line)
