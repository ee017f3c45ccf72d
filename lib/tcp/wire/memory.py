"""Copying, comparing and searching buffers without allocating."""

import micropython
from micropython import const

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from collections.abc import Callable

    from ..core.pointers import object, ptr8, ptr32, uint

NEWLINE = const(10)


@micropython.viper
def _copy_bytes(target: ptr8, source: ptr8, count: int) -> object:
    """Viper spends less on four byte moves than on shifting two words into one."""
    end = uint(target) + (count & -16)
    while uint(target) < end:
        target[0] = source[0]
        target[1] = source[1]
        target[2] = source[2]
        target[3] = source[3]
        target[4] = source[4]
        target[5] = source[5]
        target[6] = source[6]
        target[7] = source[7]
        target[8] = source[8]
        target[9] = source[9]
        target[10] = source[10]
        target[11] = source[11]
        target[12] = source[12]
        target[13] = source[13]
        target[14] = source[14]
        target[15] = source[15]
        target = ptr8(uint(target) + 16)
        source = ptr8(uint(source) + 16)
    end = uint(target) + (count & 15)
    while uint(target) < end:
        target[0] = source[0]
        target = ptr8(uint(target) + 1)
        source = ptr8(uint(source) + 1)


@micropython.viper
def copy(target: ptr32, source: ptr32, target_at: int, source_at: int, count: int) -> object:
    """Copy upward through memory. The pointers come first because two locals get registers."""
    if count <= 0:
        return
    target = ptr32(uint(target) + target_at)
    source = ptr32(uint(source) + source_at)
    if (uint(target) & 3) | (uint(source) & 3) == uint(0):  # a Cortex-M0+ faults on an unaligned word
        end = uint(target) + (count & -32)
        while uint(target) < end:
            target[0] = source[0]
            target[1] = source[1]
            target[2] = source[2]
            target[3] = source[3]
            target[4] = source[4]
            target[5] = source[5]
            target[6] = source[6]
            target[7] = source[7]
            target = ptr32(uint(target) + 32)
            source = ptr32(uint(source) + 32)
        end = uint(target) + (count & 28)
        while uint(target) < end:
            target[0] = source[0]
            target = ptr32(uint(target) + 4)
            source = ptr32(uint(source) + 4)
        count &= 3
    if count > 0:
        _copy_bytes(target, source, count)


@micropython.viper
def same_word(first: ptr32, second: ptr32, first_at: int, second_at: int) -> bool:
    """Compare four aligned bytes."""
    return first[first_at >> 2] == second[second_at >> 2]


@micropython.viper
def copy_word(target: ptr32, source: ptr32, target_at: int, source_at: int) -> object:
    """Copy four aligned bytes."""
    target[target_at >> 2] = source[source_at >> 2]


@micropython.viper
def line_length(text: ptr8, count: int) -> int:
    """Return how many of the first `count` bytes make a line, with its newline if there is one."""
    length = 0
    while length < count:
        length += 1
        if text[length - 1] == NEWLINE:
            break
    return length


# For payload, between buffers that do not overlap. A link may offer a faster one.
bulk_copy: "Callable[[object, object, int, int, int], object]" = copy
