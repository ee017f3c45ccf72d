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
    while count > 0:
        if uint(target) & 3 or count < 8:
            ptr8(target)[0] = ptr8(source)[0]
            step = 1
        elif uint(source) & 3:  # a Cortex-M0+ faults on an unaligned word
            end = uint(target) + (count & -8)
            while uint(target) < end:
                target[0] = ptr8(source)[0] | ptr8(source)[1] << 8 | ptr8(source)[2] << 16 | ptr8(source)[3] << 24
                target[1] = ptr8(source)[4] | ptr8(source)[5] << 8 | ptr8(source)[6] << 16 | ptr8(source)[7] << 24
                target = ptr32(uint(target) + 8)
                source = ptr32(uint(source) + 8)
            count &= 7
            continue
        elif count < 64:
            target[0] = source[0]
            target[1] = source[1]
            step = 8
        else:
            end = uint(target) + (count & -64)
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
                target = ptr32(uint(target) + 64)
                source = ptr32(uint(source) + 64)
            count &= 63
            continue
        target = ptr32(uint(target) + step)
        source = ptr32(uint(source) + step)
        count -= step
