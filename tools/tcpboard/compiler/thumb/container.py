"""Put other machine code into the viper functions of an .mpy file. The format is that of py/persistentcode.c."""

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
        self.vipers: list[tuple[int, int, int]] = []  # where each starts and where its code ends, and its flags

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

    def function(self) -> None:
        start, head = self.at, self.number()
        self.take(head >> _LENGTH_SHIFT)
        if head & _KIND_BITS == _VIPER:
            self.vipers.append((start, self.at, head & (_KIND_BITS | _HAS_CHILDREN)))
        if head & _KIND_BITS != _BYTECODE:
            self.number()  # a viper function's flags, or where a native one has its prelude
        for _ in range(self.number() if head & _HAS_CHILDREN else 0):
            self.function()


def replace_viper(content: bytes, first_constant: bytes, make: Callable[[int], Sequence[bytes | None]]) -> bytes:
    """`make` is told which constant is the firmware's table, and gives new code or None for each viper function."""
    reader = _Reader(content)
    name_count, constant_count = reader.number(), reader.number()
    for _ in range(name_count):
        reader.name()
    constants = [reader.constant() for _ in range(constant_count)]
    reader.function()
    assert reader.at == len(content) and constants[0] == (_BYTES, first_constant)
    codes = make(constants.index((_FIRMWARE_TABLE, b"")))
    for (start, end, flags), code in reversed(list(zip(reader.vipers, codes, strict=True))):
        if code:
            content = content[:start] + _number(len(code) << _LENGTH_SHIFT | flags) + code + content[end:]
    return content
