"""The viper routines that each IPv6 segment needs. All that they are given is word-aligned."""

import micropython
from micropython import const

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from ..core.pointers import object, ptr32, uint


@micropython.viper
def find_address(table: ptr32, wanted: ptr32, wanted_at: int, stride: int, size: int) -> int:
    """Return where the first entry is that begins with these sixteen bytes, or -1."""
    wanted = ptr32(uint(wanted) + wanted_at)
    start = uint(table)
    end = start + size
    while uint(table) < end:
        if table[3] == wanted[3]:
            if table[2] == wanted[2] and table[1] == wanted[1] and table[0] == wanted[0]:
                return int(uint(table) - start)
        table = ptr32(uint(table) + stride)
    return -1


@micropython.viper
def move_up(target: ptr32, source: ptr32, target_at: int, source_at: int, count: int) -> object:
    """Copy downward through memory, so the target may overlap the source's end. `count` is rounded up to words."""
    count = (count + 3) & -4
    target = ptr32(uint(target) + target_at + count)
    source = ptr32(uint(source) + source_at + count)
    end = uint(source) - (count & -32)
    while uint(source) > end:
        target = ptr32(uint(target) - 32)
        source = ptr32(uint(source) - 32)
        target[7] = source[7]
        target[6] = source[6]
        target[5] = source[5]
        target[4] = source[4]
        target[3] = source[3]
        target[2] = source[2]
        target[1] = source[1]
        target[0] = source[0]
    end = uint(source) - (count & 28)
    while uint(source) > end:
        target = ptr32(uint(target) - 4)
        source = ptr32(uint(source) - 4)
        target[0] = source[0]
