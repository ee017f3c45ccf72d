"""Read the functions of an .mpy file, and give viper ones other code. The format is that of py/persistentcode.c."""

from collections.abc import Callable, Sequence

_HEADER_BYTES = 4
_FIRMWARE_TABLE, _TEXT, _BYTES, _TUPLE = 0, 5, 6, 10  # kinds of constant; those below _TEXT have no contents
_BYTECODE, _VIPER = 0, 2
_KIND_BITS, _HAS_CHILDREN, _LENGTH_SHIFT = 3, 4, 3


def _number(value: int) -> bytes:
    """Seven bits in each byte, the highest first."""
    shifts = range((value.bit_length() - 1) // 7 * 7, 0, -7)
    return bytes([*(value >> shift & 0x7F | 0x80 for shift in shifts), value & 0x7F])


class _Reader:
    def __init__(self, content: bytes) -> None:
        self.content, self.at = content, _HEADER_BYTES
        self.vipers: list[tuple[int, int, int, bytes]] = []  # where each starts and ends, its flags, and its code
        self.outermost: list[bytes] = []  # the code of the functions that the module itself makes
        name_count, constant_count = self.number(), self.number()
        for _ in range(name_count):
            self.name()
        self.constants = [self.constant() for _ in range(constant_count)]
        self.function(0)
        assert self.at == len(content)

    def take(self, count: int) -> bytes:
        self.at += count
        return self.content[self.at - count : self.at]

    def number(self) -> int:
        value = 0
        while (byte := self.take(1)[0]) & 0x80:
            value = (value | byte & 0x7F) << 7
        return value | byte

    def name(self) -> None:
        if not (length := self.number()) & 1:  # or it is one that all firmware has
            self.take((length >> 1) + 1)

    def constant(self) -> tuple[int, bytes]:
        kind = self.take(1)[0]
        length = self.number() if kind >= _TEXT else 0
        if kind == _TUPLE:
            return kind, b"".join(self.constant()[1] for _ in range(length))
        return kind, self.take(length + (kind in (_TEXT, _BYTES)))[:length]

    def function(self, depth: int) -> None:
        start, head = self.at, self.number()
        code = self.take(head >> _LENGTH_SHIFT)
        self.outermost += [code] * (depth == 1)
        if head & _KIND_BITS == _VIPER:
            self.vipers.append((start, self.at, head & (_KIND_BITS | _HAS_CHILDREN), code))
        if head & _KIND_BITS != _BYTECODE:
            self.number()  # a viper function's flags, or where a native one has its prelude
        for _ in range(self.number() if head & _HAS_CHILDREN else 0):
            self.function(depth + 1)


def functions(content: bytes) -> list[bytes]:
    return _Reader(content).outermost


def viper_code(content: bytes) -> list[bytes]:
    return [code for _, _, _, code in _Reader(content).vipers]


def frame_words(bytecode: bytes) -> int:
    """From the signature that bytecode starts with (py/bc.h): a word for each local or operand, three for a handler."""
    state, handlers = bytecode[0] >> 3 & 15, bytecode[0] >> 2 & 1
    at = 0
    while bytecode[at] & 0x80:
        state |= (bytecode[at + 1] & 0x30) << 2 * at
        handlers |= (bytecode[at + 1] & 2) << at
        at += 1
    return state + 1 + 3 * handlers


def replace_viper(content: bytes, first_constant: bytes, make: Callable[[int], Sequence[bytes | None]]) -> bytes:
    """`make` is told which constant is the firmware's table, and gives new code or None for each viper function."""
    reader = _Reader(content)
    assert reader.constants[0] == (_BYTES, first_constant)
    codes = make(reader.constants.index((_FIRMWARE_TABLE, b"")))
    for (start, end, flags, _), code in reversed(list(zip(reader.vipers, codes, strict=True))):
        if code:
            content = content[:start] + _number(len(code) << _LENGTH_SHIFT | flags) + code + content[end:]
    return content
