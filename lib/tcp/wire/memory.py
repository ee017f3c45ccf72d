"""Copying between buffers at any alignment, without allocating."""

import micropython
from micropython import const

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from ..core.pointers import object, ptr8, ptr32, uint


@micropython.viper
def copy(target: ptr32, source: ptr32, target_at: int, source_at: int, count: int) -> object:
    """Copy upward through memory. The pointers come first because two locals get registers."""
    target = ptr32(uint(target) + target_at)
    source = ptr32(uint(source) + source_at)
    last = uint(target) + count
    if count >= 24:
        while uint(target) & 3:
            ptr8(target)[0] = ptr8(source)[0]
            target = ptr32(uint(target) + 1)
            source = ptr32(uint(source) + 1)
            count -= 1
        skew = uint(source) & 3
        if skew:  # a Cortex-M0+ faults on an unaligned word, so each is made from two aligned ones
            end = uint(target) + ((count - 3) & -16)
            down = skew << 3
            up = uint(32) - down
            word = uint(ptr8(source)[0] | ptr8(source)[1] << 8 | ptr8(source)[2] << 16) << down
            word = (word >> 16 & 0xFFFF) << 16 | word & 0xFFFF  # 32 bits, on any machine
            source = ptr32(uint(source) + (4 - int(skew)))
            while uint(target) < end:
                target[0] = word >> down | uint(source[0]) << up
                target[1] = uint(source[0]) >> down | uint(source[1]) << up
                target[2] = uint(source[1]) >> down | uint(source[2]) << up
                word = uint(source[3])
                target[3] = uint(source[2]) >> down | word << up
                target = ptr32(uint(target) + 16)
                source = ptr32(uint(source) + 16)
            source = ptr32(uint(source) + (int(skew) - 4))
        else:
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
    while uint(target) < last:
        ptr8(target)[0] = ptr8(source)[0]
        target = ptr32(uint(target) + 1)
        source = ptr32(uint(source) + 1)
