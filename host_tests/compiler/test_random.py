"""Random functions, with side effects, exceptions and clashing names, do in each build what their source does.

PACKAGES says how many to try.
"""

import os
import random

import pytest

from compiler.prelude import PRELUDE

HELPERS = """
queue: "list[int]" = []

def fussy(value: int) -> int:
    if noted(value) & 7 == 5:
        raise ValueError
    return value
"""


class Writer:
    """Writes functions at random, hot and not. Each may call those before it."""

    FIELDS = (
        "wire.kind wire.odd wire.nibble block.byte block.middle block.half state.half frame[7] owner.words[3]".split()
    )
    FLAGS = "wire.urgent block.first block.second block.third state.first state.third".split()
    LOCALS = "c c_1 a_1 b_2 result_2 holds_1 t1_".split()  # the last are like names that a build might make up
    VARIABLES = "a b level owner.number".split()

    def __init__(self, seed):
        self.random = random.Random(seed)
        self.helpers = {"int": [], "bool": [], "None": []}
        self.local = "c"

    def fill(self, templates, depth):
        parts = {"N": self.number, "T": self.test}
        template = self.random.choice(templates).replace("L", self.local)
        return "".join(parts[each](depth - 1) if each in parts else each for each in template)

    def calls(self, result):
        return [f"{name}(owner, N & 255, N & 255)" for name in self.helpers[result]]

    def number(self, depth):
        if depth <= 0 or self.random.random() < 0.3:
            return self.random.choice([*self.FIELDS, *self.VARIABLES, self.local, *"a b 0 1 3 -2 200".split()])
        forms = (
            "(N + N);(N - N);(N & N);(N | N);(N ^ N);(N >> 2);(N // 4);(N % 7);(-N);(~N);min(N, N);max(N, N);max(N, 0)"
        )
        forms += ";min(0, N);abs(N);(N if T else N);(N or N);(N and N);noted(N);int(T);(T + N)"
        forms += ";(N // N);(N % N);(N >> N);(L := N & 255);fussy(N);len(queue);min(queue);queue[N & 3];queue.pop()"
        return self.fill(forms.split(";") + self.calls("int") * 3, depth)

    def test(self, depth):
        if depth <= 0 or self.random.random() < 0.2:
            return self.random.choice([*self.FLAGS, "(a < b)", f"({self.local} >= 3)", "(wire.kind == 1)", "(not b)"])
        forms = (
            "(N < N);(N <= N);(N > N);(N >= N);(N == N);(N != N);(N < N <= N);(N in (0, 3));(N not in (1, 200));(not N)"
        )
        forms += ";bool(N);(not T);(T and T);(T or T);(T and T and T);(T or T or T);(T or not T and T);(T if T else T)"
        return self.fill(forms.split(";") + self.calls("bool") * 3, depth)

    def block(self, depth, result, in_loop=False):
        lines = []
        for _ in range(self.random.randint(1, 2)):
            target = self.random.choice([*self.FIELDS, *self.VARIABLES, self.local])
            simple = [
                f"{target} = N & 255",
                f"{target} ^= N & 127",
                f"{self.random.choice(self.FLAGS)} = T",
                "queue.append(N & 255)",
                *self.calls("None"),
            ]
            if depth <= 0 or self.random.random() < 0.5:
                lines.append(self.fill(simple, 2))
                continue
            if self.random.random() < 0.2:
                clause = self.random.choice(["except ValueError", "except (IndexError, ZeroDivisionError)", "finally"])
                tried, handler = (self.block(each, result, in_loop) for each in (depth - 1, 0))
                lines += ["try:", *self.indented(tried), clause + ":", *self.indented(handler)]
                continue
            head = self.fill(["if T:", "if T:", "if N:", "for _ in range(N & 3):"], 2)
            lines += [head, *self.indented(self.block(depth - 1, result, in_loop or head[0] == "f"))]
            if head[0] == "i" and self.random.random() < 0.5:
                lines.append("    " + (self.random.choice(["break", "continue"]) if in_loop else self.leave(result)))
            if head[0] == "i" and self.random.random() < 0.3:
                lines += ["else:", *self.indented(self.block(depth - 1, result, in_loop))]
        return lines

    def leave(self, result):
        return self.fill([{"int": "return N & 1023", "bool": "return T", "None": "return"}[result]], 2)

    @staticmethod
    def indented(lines):
        return ["    " + line for line in lines]

    def function(self, name, result, depth, mark):
        self.local = self.random.choice(self.LOCALS)
        body = ["global level", "block = owner.block", f"{self.local} = 5"]
        body += [*(self.block(depth, result) if depth >= 0 else ()), self.leave(result)]
        return "\n".join([mark, f"def {name}(owner: Owner, a: int, b: int) -> {result}:", *self.indented(body), ""])

    def lone_expression(self, name, mark):
        """Such a function is put in place of its call, and may not use all of its arguments."""
        self.local = "b"
        result = self.fill(["a", "b + 1", "level", "a if b else 3", "noted(b) + a", "queue.pop() + a", "a // b"], 0)
        return f"{mark}\ndef {name}(owner: Owner, a: int, b: int) -> int:\n    return {result}\n"

    def module(self, count):
        text = ""
        for index in range(count):
            self.helpers = {"int": [], "bool": [], "None": []}
            mark = self.random.choice(["@hot", "@hot", ""])
            for result, helpers in self.helpers.items():
                text += self.function(f"_{result.lower()}{index}", result, self.random.choice((-1, 0, 1)), mark)
                helpers.append(f"_{result.lower()}{index}")
            text += self.lone_expression(f"_lone{index}", mark)
            self.helpers["int"].append(f"_lone{index}")
            text += self.function(f"run{index}", "int", self.random.choice((1, 1, 2)), mark)
        return text


@pytest.mark.parametrize("seed", range(int(os.environ.get("PACKAGES", 4))))
def test_random_functions(package, seed):
    package({"__init__.py": PRELUDE + HELPERS + Writer(seed).module(20)}).run("""
        import random
        random.seed(1)
        owner = tcp.Owner(words := bytearray(8))
        for index in range(20):
            for _ in range(20):
                for buffer in (tcp.frame, words):
                    buffer[:] = bytes(random.choice((0, 0, 1, 3, random.getrandbits(8))) for _ in buffer)
                tcp.queue[:] = [random.randint(0, 9) for _ in range(random.randint(1, 7))]
                try:
                    result = getattr(tcp, "run%d" % index)(owner, random.randint(-2, 4), random.randint(-2, 4))
                except (ValueError, IndexError, ZeroDivisionError) as error:
                    result = type(error).__name__
                print(list(map(int, tcp.queue)), end=" ")
                print(index, result, tcp.frame.hex(), words.hex(), int(tcp.level), list(map(int, tcp.log)))
                tcp.log.clear()
    """)
