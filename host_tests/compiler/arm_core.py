"""Run the build's own machine code on an emulated Cortex-M0, with Python standing in for the firmware.

Objects are the test's own. The core sees each as an address, with the fields that the code reads directly.
"""

import ast
import builtins
import operator
import struct
import textwrap
from array import array

import unicorn
from unicorn import arm_const

from tcpboard.compiler import container, thumb
from tcpboard.compiler.cross import compile_text
from tcpboard.compiler.thumb.tree import Firmware, wrap

ROUTINES, HOME, RAM, RAM_BYTES = 0x1000, 0x1800, 0x20000000, 0x100000
REGISTERS = [getattr(arm_const, f"UC_ARM_REG_R{number}") for number in range(8)]
SP, LR, PC = arm_const.UC_ARM_REG_SP, arm_const.UC_ARM_REG_LR, arm_const.UC_ARM_REG_PC
SINGLETONS = {6: None, 14: False, 30: True}
LOAD_ITEM, INSTANCE_FLAG = 4, 0x200
ARITHMETIC = "or_ xor and_ lshift rshift add sub mul matmul floordiv truediv mod pow".split()
OPERATORS = [
    *(getattr(operator, name) for name in "lt gt eq le ge ne".split()),
    lambda item, whole: item in whole,
    operator.is_,
    isinstance,
    *(getattr(operator, f"i{name.rstrip('_')}") for name in ARITHMETIC),
    *(getattr(operator, name) for name in ARITHMETIC),
]


class Core:
    """`source` has viper functions, as text or trees, and `variables` the other globals. Call one as an attribute."""

    def __init__(self, source, **variables):
        self.core = unicorn.Uc(unicorn.UC_ARCH_ARM, unicorn.UC_MODE_THUMB | unicorn.UC_MODE_MCLASS)
        self.core.ctl_set_cpu_model(arm_const.UC_CPU_ARM_CORTEX_M0)
        self.core.mem_map(ROUTINES, 0x1000)
        self.core.mem_map(RAM, RAM_BYTES)
        self.core.mem_write(ROUTINES, b"\x70\x47" * 0x800)  # bx lr
        self.core.hook_add(unicorn.UC_HOOK_CODE, self.serve, begin=ROUTINES, end=HOME - 1)
        self.free, self.objects, self.addresses, self.names = RAM, dict(SINGLETONS), {}, []
        self.handlers, self.iterators, self.served, self.deepest = [], {}, [], 0
        self.load(ast.parse(textwrap.dedent(source)).body if isinstance(source, str) else source, variables)

    def load(self, body, variables):
        """Do what importing the file and on_board/bind_thumb.py do."""
        names = [node.name for node in body]
        thumb.choose(body, (), names)
        file = thumb.compile_file(body)
        assert all(file.stubs), "a function was left to mpy-cross"
        block, *stubs = map(self.place, container.viper_code(file.finish(compile_text(file.text, "t", "armv6m"))))
        self.firmware = self.store(*SINGLETONS, *range(ROUTINES + 2 * len(SINGLETONS) + 1, ROUTINES + 128, 2))
        context = self.store(0, 0, 0, self.store(0, *[self.firmware] * 40))
        self.function, self.stubs = self.store(0, context), dict(zip(names, stubs))
        table = self.run(block, self.function, 0)
        self.slots = {}
        for at, key in enumerate(file.keys, 2):
            kind, _, text = key.partition(":")
            if kind == "global":
                value = int if text == "__" else variables[text] if text in variables else getattr(builtins, text)
                word = self.slots[text] = self.store(self.word(value))
            elif kind == "firmware":
                word = self.read(self.firmware + 4 * int(text))
            elif kind == "number":
                continue
            elif text == "globals()":
                word = self.store(0, 0, 0, 0)
            else:
                word = 0 if kind == "slots" else self.word(text if kind == "name" else eval(text))
            self.write(table + 4 * at, word)

    def read(self, address):
        return struct.unpack("<I", self.core.mem_read(address, 4))[0]

    def write(self, address, *words):
        self.core.mem_write(address, struct.pack(f"<{len(words)}I", *(word & 0xFFFFFFFF for word in words)))

    def place(self, content):
        address, self.free = self.free, self.free + len(content) // 16 * 16 + 16
        self.core.mem_write(address, bytes(content))
        return address

    def store(self, *words):
        self.write(address := self.place(bytes(4 * len(words))), *words)
        return address

    def word(self, value):
        if value is None or isinstance(value, bool):
            return next(word for word, each in SINGLETONS.items() if each is value)
        if type(value) is int and -(1 << 30) <= value < 1 << 30:
            return (value << 1 | 1) & 0xFFFFFFFF
        if type(value) is str:
            self.names += [value] * (value not in self.names)
            return self.names.index(value) << 3 | 2
        if id(value) not in self.addresses:
            address = self.addresses[id(value)] = self.store(0, 0, 0, 0)
            self.objects[address] = value
            if isinstance(value, type):
                self.write(address + 4, INSTANCE_FLAG * (value.__module__ not in ("builtins", "array")))
            elif isinstance(value, (bytes, bytearray, array)):
                self.write(address, self.word(type(value)), 0, len(value), self.place(bytes(value)))
            else:
                members = [each for pair in getattr(value, "__dict__", {}).items() for each in pair]
                items, count = (value, len(value)) if type(value) is list else (members, len(members) // 2)
                self.write(address, self.word(type(value)), 0, count, self.store(*map(self.word, items)))
        return self.addresses[id(value)]

    def value(self, word):
        """A buffer or a list is first brought up to date with what the code has stored in it."""
        if word & 3:
            return wrap(word) >> 1 if word & 1 else self.names[word >> 3] if word & 7 == 2 else SINGLETONS[word]
        found = self.objects[word]
        if type(found) is bytearray:
            found[:] = self.core.mem_read(self.read(word + 12), len(found))
        elif type(found) is list:
            found[: self.read(word + 8)] = self.values(self.read(word + 12), self.read(word + 8))
        return found

    def values(self, address, count):
        return [self.value(self.read(address + 4 * at)) for at in range(count)]

    def variable(self, name):
        return self.value(self.read(self.slots[name]))

    def run(self, address, *arguments):
        kept = [0x11111111 * number for number in range(4, 8)]
        for register, word in zip(REGISTERS, [*arguments, 0, 0, 0][:4] + kept):
            self.core.reg_write(register, word)
        self.core.reg_write(SP, RAM + RAM_BYTES)
        self.core.reg_write(LR, HOME | 1)
        self.escaped = None
        self.core.emu_start(address | 1, HOME, count=2_000_000)
        if self.escaped:
            raise self.escaped
        assert [*map(self.core.reg_read, (PC, SP, *REGISTERS[4:]))] == [HOME, RAM + RAM_BYTES, *kept]
        assert not self.handlers
        return self.value(self.core.reg_read(REGISTERS[0]))

    def __getattr__(self, name):
        def call(*arguments):
            words = [*map(self.word, arguments)]
            try:
                return self.run(self.stubs[name], self.function, len(words), 0, self.store(*words))
            finally:
                [*map(self.value, words)]

        return call

    def serve(self, core, address, *_):
        routine, stack = Firmware((address - ROUTINES) // 2), core.reg_read(SP)
        self.served.append((routine, RAM + RAM_BYTES - stack))
        arguments = [*map(core.reg_read, REGISTERS[:3])]
        for register in (*REGISTERS[:4], arm_const.UC_ARM_REG_R12):  # as C may
            core.reg_write(register, 0xDEADBEE0)
        try:
            assert stack % 8 == 0
            core.reg_write(REGISTERS[0], (self.carry_out(routine, *arguments) or 0) & 0xFFFFFFFF)
        except Exception as error:
            if not self.handlers or isinstance(error, AssertionError):
                self.escaped = error
                return core.emu_stop()
            buffer, saved = self.handlers.pop()
            self.write(buffer + 4, self.word(error))
            for register, word in (*saved.items(), (REGISTERS[0], 1)):
                core.reg_write(register, word)

    def carry_out(self, routine, a, b, c):
        value, word = self.value, self.word
        match routine:
            case Firmware.FROM_OBJECT:
                return int(value(a))
            case Firmware.TO_OBJECT:
                return word(wrap(a) if b == 2 else a)
            case Firmware.LOAD_ATTRIBUTE:
                return word(getattr(value(a), self.names[b]))
            case Firmware.LOAD_METHOD:
                self.write(c, word(getattr(value(a), self.names[b])), 0)
            case Firmware.STORE_ATTRIBUTE:
                setattr(owner := value(a), self.names[b], value(c))
                del self.addresses[id(owner)]
                self.core.mem_write(a, bytes(self.core.mem_read(word(owner), 16)))
                self.addresses[id(owner)] = a
            case Firmware.SUBSCRIPT:
                return word(value(a)[value(b)]) if c == LOAD_ITEM else operator.setitem(*map(value, (a, b, c)))
            case Firmware.IS_TRUE:
                return bool(value(a))
            case Firmware.UNARY:
                return word((operator.pos, operator.neg, operator.invert)[a](value(b)))
            case Firmware.BINARY:
                return word(OPERATORS[a](value(b), value(c)))
            case Firmware.NEW_TUPLE | Firmware.NEW_LIST:
                return word((tuple if routine == Firmware.NEW_TUPLE else list)(self.values(b, a)))
            case Firmware.NEW_SLICE:
                return word(slice(*map(value, (a, b, c))))
            case Firmware.CALL:
                return word(None if value(a) is int else value(a)(*self.values(c, b)))  # `int` is the stack's probe
            case Firmware.CALL_METHOD:
                return word(value(self.read(c))(*self.values(c + 8, a)))
            case Firmware.ITERATE:
                self.write(b, *[word(iter(value(a)))] * 4)
            case Firmware.NEXT:
                assert len({self.read(a + at) for at in range(0, 16, 4)}) == 1
                return next(map(word, value(self.read(a))), 0)
            case Firmware.UNPACK:
                self.write(c, *map(word, reversed(value(a))))
            case Firmware.PUSH_HANDLER:
                self.write(a, *[0xDEADBEE0] * 18)
                self.handlers.append((a, {each: self.core.reg_read(each) for each in (SP, LR, *REGISTERS[4:])}))
            case Firmware.POP_HANDLER:
                assert self.read(self.handlers.pop()[0] + 17 * 4) == 0xDEADBEE0
            case Firmware.RAISE:
                raise value(a)
            case Firmware.CHECK_ARGUMENTS:
                raise TypeError(f"{a} arguments for {c >> 17}")
            case Firmware.DIVIDE | Firmware.MODULO:
                return divmod(wrap(a), wrap(b))[routine == Firmware.MODULO]
