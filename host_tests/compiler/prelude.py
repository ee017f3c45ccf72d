"""Layouts and globals for the small packages that the tests build."""

PRELUDE = """
import micropython
from .core.hot import hot
from .core.records import bits, fixed, flag, header, new, record, u8, u16, u30, view

@header
class Wire:
    kind = u16(0)
    odd = u16(3)
    nibble = bits(2, 4, 4)
    urgent = flag(2, 0)
    wide = u30(8)

@record
class Block:
    byte = u8(0)
    first = flag(1, 0)
    second = flag(1, 1)
    third = flag(1, 7)
    middle = bits(1, 2, 3)
    half = u16(2)
    word = u30(4)

class Owner:
    other: "Owner | None" = None
    number = 0

    def __init__(self, words: bytearray) -> None:
        self.words = words
        self.block = view(Block, words)

frame = fixed(24)
wire = view(Wire, frame, 2)
state = new(Block)
level = 0
log = []

def noted(value: int) -> int:
    log.append(value)
    return value
"""
