"""The build's own machine code does what the same text does in CPython."""

import ast
import itertools
import random
import textwrap
import types

import pytest

from compiler.arm_core import Core
from tcpboard.compiler.notes import noted
from tcpboard.compiler.thumb.tree import Firmware


def viper(source):
    return textwrap.dedent(source).replace("def ", "@micropython.viper\ndef ")


def in_python(source, **variables):
    casts = {"ptr8": memoryview, "uint": int}
    casts |= {"ptr16": lambda data: memoryview(data).cast("H"), "ptr32": lambda data: memoryview(data).cast("i")}
    exec(textwrap.dedent(source), scope := casts | variables)
    return scope


def outcome(function, *arguments):
    try:
        return function(*arguments)
    except (KeyError, ValueError, IndexError) as error:
        return type(error)


class Manager:
    def __init__(self, log, swallows):
        self.log, self.swallows = log, swallows

    def __enter__(self):
        self.log("in")
        return 7

    def __exit__(self, kind, error, _):
        self.log((kind, type(error)))
        return self.swallows


def fail_at(value, bad):
    if value == bad:
        raise KeyError
    if value == bad + 1:
        raise ValueError
    return value


def test_objects():
    source = """
        def main(thing, items, table, index: int):
            global level
            level = level + level
            first, second = items[0:2]
            items[index] = thing.own
            table[first] = second
            thing.own = thing.swallows
            for each in (first, second):
                if each is None or each in table:
                    log(not each)
                    continue
                log(each and -each)
            return items[index], items[index - 9], [thing.own, thing.__class__ is not None], table, b"text", 1 << 20
    """
    for index in (0, 8, 9):
        results = []
        for native in (True, False):
            thing, log = Manager(None, "shared"), []
            thing.own = 5
            variables = {"level": 1 << 29, "log": log.append}
            core = Core(viper(source), **variables) if native else in_python(source, **variables)
            result = outcome(core.main if native else core["main"], thing, [*range(3, 12)], {}, index)
            results.append((result, log, core.variable("level") if native else core["level"]))
        assert results[0] == results[1]


def test_a_handler_sees_what_the_body_has_set():
    source = """
        def main(count: int) -> int:
            try:
                try:
                    count += 1
                    fail_at(count, 1)
                    count += 10
                except KeyError:
                    count += 100
            except ValueError:
                count += 1000
            return count
    """
    assert [*map(Core(viper(source), fail_at=fail_at).main, range(3))] == [101, 1002, 13]


def test_words_beyond_small_ints():
    core = Core(
        viper("""
        def double(value: int) -> int:
            return value + value
        def halve(value: uint) -> uint:
            return value >> 1
        def below(first: uint, second: uint) -> bool:
            return first < second
        """)
    )
    assert [core.double(each) for each in (True, -3, 1 << 29, -(1 << 29) - 1)] == [2, -6, 1 << 30, -(1 << 30) - 2]
    assert core.halve(0xFFFFFFFE) == 0x7FFFFFFF
    assert (core.below(1, 0x80000000), core.below(0x80000000, 1)) == (True, False)


@pytest.mark.parametrize("symbol, expected", [("<", min), (">", max)])
def test_the_lowered_min_and_max(symbol, expected):
    source = viper(f"def pick(a: int, b: int) -> int:\n    return c if (c := a + 1) {symbol} b else b")
    (function,) = ast.parse(source).body
    noted(function.body[0].value, extreme=True)
    core = Core([function])
    for a, b in itertools.product([-70_000, -2, -1, 0, 1, 300], repeat=2):
        assert core.pick(a, b) == expected(a + 1, b)


def test_a_wrong_number_of_arguments():
    with pytest.raises(TypeError, match="1 arguments for 2"):
        Core(viper("def main(a, b): pass")).main(1)


def test_the_stack_is_checked_as_calls_go_deep():
    core = Core(viper("def deep(n: int) -> int:\n    return int(deep(n - 1)) + 1 if n else 0"))
    assert core.deep(100) == 100
    depths = [depth for routine, depth in core.served if routine == Firmware.CALL]
    assert depths[-1] > 800 and max(b - a for a, b in zip([0, *depths], depths)) < 256


def test_jumps_of_every_length():
    for length in (1, 40, 400):
        body = "            total = total * 3 + count & 0xFFFF\n" * length
        source = f"def main(count: int) -> int:\n    total = 0\n    while count:\n        if count & 1:\n{body}"
        source += "        count -= 1\n    return total"
        assert Core(viper(source)).main(5) == in_python(source)["main"](5)


class Writer:
    """Writes viper functions at random. Each may call those before it."""

    NUMBERS = "0 1 2 7 8 31 100 255 256 300 511 1023 4380 -1 -8 -300 65535".split()
    PLACES = "data[3] data[40] data[a&63] ptr16(buffer)[1] ptr16(buffer)[40] ptr16(buffer)[b&31]".split()
    NUMBER_FORMS = (
        "(N + N);(N - N);(N & N);(N | N);(N ^ N);(N >> 3);((N & 255) << (N & 3));((N & 255) * (N & 63));(N // 7)"
        ";(N % 7);(0 - N);(N ^ -1);(N if T else N);(N or N);(N and N);int(T);(e := N & 1023);int(fail_at(N & 31, 3))"
        ";int(level);int(table[N & 3])"
    ).split(";")
    TEST_FORMS = (
        "(N < N);(N <= N);(N > N);(N >= N);(N == N);(N != N);bool(N);bool(N & 8);(not T);(T and T);(T or T)"
        ";(T and T or T);(T if T else T)"
    ).split(";")

    def __init__(self, seed):
        self.random, self.calls = random.Random(seed), []

    def fill(self, forms, depth):
        def part(letter):
            if letter == "T":
                return self.fill(self.TEST_FORMS, depth - 1) if depth > 0 else self.random.choice(["flag", "(a < b)"])
            if letter == "N" and depth > 0 and self.random.random() < 0.65:
                return self.fill(self.NUMBER_FORMS + self.calls[-2:], depth - 1)
            return self.random.choice([*self.NUMBERS, *self.PLACES, *"abcde" * 4]) if letter == "N" else letter

        return "".join(map(part, self.random.choice(forms)))

    def block(self, depth, in_loop):
        lines = []
        for _ in range(self.random.randint(1, 3)):
            simple = [f"{self.random.choice('abcd')} = N & 4095", f"{self.random.choice(self.PLACES)} = N & 255"]
            simple += ["c ^= N & 127", "flag = T", "level = N & 255", "log(N)", "table[a & 3] = N & 255"]
            if depth <= 0 or self.random.random() < 0.5:
                lines.append(self.fill(simple, 3))
                continue
            heads = self.random.choice(
                [
                    ["if T:"],
                    ["if N:", "else:"],
                    ["for d in range(N & 3):"],
                    ["for _ in (1, 2):"],
                    ["try:", "except KeyError:"],
                    ["try:", "except KeyError:", "else:", "finally:"],
                    ["with managers[a & 1]:"],
                ]
            )
            for head in heads:
                loop = (in_loop or head.startswith("for")) and head != "finally:"
                inner = self.block(depth - 1, loop)
                if head.startswith(("try", "with")):
                    inner += ["a = a + 1 & 4095", self.fill(["fail_at(N & 3, 0)", "fail_at(N & 3, 3)"], 1)]
                if head != "finally:" and self.random.random() < 0.25:
                    inner.append(self.fill(["return N & 4095", *["break", "continue"] * loop], 2))
                lines += [self.fill([head], 2), *("    " + line for line in inner)]
        return lines

    def module(self, count):
        text = ""
        for index in range(count):
            extra = "cde"[: index % 4]
            head = (
                f"def f{index}(buffer, a: int, flag: bool, b: int{''.join(f', {each}: int' for each in extra)}) -> int:"
            )
            body = ["global level", "data = ptr8(buffer)", *(f"{each} = 5" for each in "cde" if each not in extra)]
            body += [*self.block(2, False), "return a + b + c + d + e & 4095"]
            text += "\n    ".join((head, *body)) + "\n"
            if index % 3 == 0:
                self.calls = [f"int(f{index}(buffer, N, T, N{', N' * len(extra)}))"]
        return text


@pytest.mark.parametrize("seed", range(8))
def test_random_functions(seed):
    source, chance = Writer(seed).module(8), random.Random(seed)
    sides = []
    for native in (True, False):
        log = []
        managers = Manager(log.append, False), Manager(log.append, True)
        variables = {"level": 3, "log": log.append, "table": [1, 2, 3, 4], "fail_at": fail_at, "managers": managers}
        made = Core(viper(source), **variables) if native else types.SimpleNamespace(**in_python(source, **variables))
        sides.append((made, log))
    for index in [*range(8)] * 6:
        content = bytes(chance.choice((0, 1, chance.getrandbits(8))) for _ in range(96))
        arguments = [
            chance.randint(-3, 40),
            chance.random() < 0.5,
            *(chance.randint(-3, 9) for _ in range(1 + index % 4)),
        ]
        first, second = (
            (outcome(getattr(made, f"f{index}"), buffer, *arguments), buffer, log)
            for (made, log), buffer in zip(sides, (bytearray(content), bytearray(content)))
        )
        assert first == second, f"f{index}"
