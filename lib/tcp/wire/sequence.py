"""Arithmetic modulo 2^32 on big-endian numbers in buffers (RFC 9293 section 3.4).

A sequence number never becomes a Python int, which on a board would allocate above 2^30. The
results are the same whether a machine word has 32 bits or 64.
"""

import micropython
from micropython import const

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from ..core.pointers import object, ptr8, uint


@micropython.viper
def distance(first: ptr8, second: ptr8, first_at: int, second_at: int) -> int:
    """Return first - second, signed. Beyond +-2^29 it stops growing, and keeps its sign."""
    first = ptr8(uint(first) + first_at)
    second = ptr8(uint(second) + second_at)
    low = (first[2] << 8 | first[3]) - (second[2] << 8 | second[3])
    high = (first[0] << 8 | first[1]) - (second[0] << 8 | second[1]) + (low >> 16)
    high = ((high + 0x8000) & 0xFFFF) - 0x8000
    if (high + 0x2000) >> 14:
        return 0x20000000 if high > 0 else -0x20000000
    return high << 16 | low & 0xFFFF


@micropython.viper
def assign(target: ptr8, source: ptr8, target_at: int, source_at: int, increase: int) -> object:
    """Set target to source + increase."""
    target = ptr8(uint(target) + target_at)
    source = ptr8(uint(source) + source_at)
    increase += source[0] << 24 | source[1] << 16 | source[2] << 8 | source[3]
    target[0] = increase >> 24
    target[1] = increase >> 16
    target[2] = increase >> 8
    target[3] = increase
